"""Failures that users see as one message, without a traceback."""

from gnmc.base.text import printable


class GnmcError(Exception):
    """The work failed. The message names the cause and the cure."""

    exit_code = 1

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(GnmcError):
    """The request is wrong, and nothing was started or changed."""

    exit_code = 2


class Stopped(GnmcError):
    """A signal or the time limit ended the run early. Its work is saved."""

    exit_code = 75

    def __init__(self, message: str = "Stopped early, with all work saved. The same command resumes.") -> None:
        super().__init__(message)
