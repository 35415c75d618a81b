"""Results go to standard output, and all else to standard error. Nothing is read as markup."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from rich.console import Console
from rich.text import Text


def console(stream: TextIO) -> Console:
    """Logs and pipes get no escape codes, and no tables squeezed to 80 columns."""
    is_terminal = stream.isatty()
    return Console(
        file=stream,
        force_terminal=is_terminal,
        width=None if is_terminal else 400,
        markup=False,
        highlight=False,
        emoji=False,
    )


def say(message: str, label: str = "") -> None:
    with contextlib.suppress(OSError):  # a full disk under the log must not end the run
        console(sys.stderr).print(Text.assemble((label, "bold red"), message), soft_wrap=True)


def print_tables(tables: Iterable[Any]) -> None:
    output = console(sys.stdout)
    with output.capture() as captured:
        for table in tables:
            output.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


def show_log() -> None:
    log = logging.getLogger("gnmc")
    log.setLevel(logging.DEBUG if os.environ.get("GNMC_DEBUG") else logging.INFO)
    log.handlers = [_Handler()]
