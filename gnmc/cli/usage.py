"""Escapes control characters in typer's usage errors, which quote the user's arguments.

Older versions of typer print those characters as they are, so that an argument could send commands to the terminal.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from typer.core import TyperGroup

from gnmc.base.text import printable


@contextmanager
def _printable_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the class of usage errors lives in click or in typer, depending on the version
        if isinstance(message := vars(error).get("message"), str):
            vars(error)["message"] = printable(message)
        raise


class CommandGroup(TyperGroup):
    """The group of all commands. It parses its own options in `make_context`, and those of a command in `invoke`."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _printable_errors():
            return super().make_context(*arguments, **options)

    def invoke(self, *arguments: Any, **options: Any) -> Any:
        with _printable_errors():
            return super().invoke(*arguments, **options)
