"""Prints results to standard output, and everything else to standard error. No text is interpreted as markup."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn, TextIO

from rich import box, table
from rich.console import Console
from rich.text import Text

from gnmc.base.errors import GnmcError, Stopped
from gnmc.base.text import one_line, printable

if TYPE_CHECKING:
    from gnmc.report.tables import Table


def console(stream: TextIO) -> Console:
    """Return a console for the stream. A log or a pipe gets no escape codes, and no limit on the width of tables."""
    width = None if (is_terminal := stream.isatty()) else 10_000
    return Console(file=stream, force_terminal=is_terminal, width=width, markup=False, highlight=False, emoji=False)


def say(message: str, label: str = "") -> None:
    """Print a message to standard error, after a label such as "Error: ", with its control characters escaped."""
    with contextlib.suppress(OSError):  # a full disk under the log must not end the run
        text = Text.assemble((label, "bold red"), printable(message))
        console(sys.stderr).print(text, soft_wrap=not sys.stderr.isatty())


def say_error(error: GnmcError) -> None:
    say(str(error), "" if isinstance(error, Stopped) else "Error: ")


def leave(code: int, is_spokesman: bool = True) -> NoReturn:
    """End the process with an exit code.

    Under MPI only one rank, the spokesman, ends with that code, and the others end with 0. A rank that can't shut down
    normally ends with the code in any case.
    """
    if any(thread.daemon for thread in threading.enumerate()):
        os._exit(code)  # a compilation is still going, and would crash the interpreter's shutdown
    sys.exit(code if is_spokesman else 0)


def _grid(data: "Table") -> table.Table:
    grid = table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in data.columns:
        grid.add_column(Text(name), justify="right")
    for row in data.rows:
        grid.add_row(*map(Text, row))
    return grid


def _stacked(data: "Table") -> Text:
    """Return a table that is too wide for the terminal as a text with one line for each cell.

    Lines break only between words, so that no number is ever split.
    """
    cells = ([f"{name}: {cell}" for name, cell in zip(data.columns, row, strict=True) if cell] for row in data.rows)
    return Text("".join("\n" + "\n".join(lines) + "\n" for lines in cells))


def _as_plain_text(data: "Table") -> "Table":
    """Escape every text of a table, since labels may come from a run file that someone else has made."""
    rows = [list(map(one_line, row)) for row in data.rows]
    return replace(data, title=one_line(data.title), columns=list(map(one_line, data.columns)), rows=rows)


def print_tables(tables: Iterable["Table"]) -> None:
    """Print tables to standard output, each as a grid if it fits the width, and otherwise with a line for each cell."""
    output = console(sys.stdout)
    with output.capture() as captured:
        for data in map(_as_plain_text, tables):
            width = sum(max(map(len, column)) + 2 for column in zip(data.columns, *data.rows, strict=True))
            if not data.columns:
                output.print(Text(data.title))
                continue
            output.print(Text(data.title, "bold"))
            output.print(_grid(data) if width <= output.width else _stacked(data))
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


def show_log() -> None:
    """Send gnmc's log to standard error. Debugging messages are included if GNMC_DEBUG is set in the environment."""
    log = logging.getLogger("gnmc")
    log.setLevel(logging.DEBUG if os.environ.get("GNMC_DEBUG") else logging.INFO)
    log.handlers = [_Handler()]
