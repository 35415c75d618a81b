"""The exceptions that gnmc raises. The command line prints each as one message, without a traceback."""

from gnmc.base.text import printable


class GnmcError(Exception):
    """The requested work has failed. This is also the base class of gnmc's other exceptions.

    The message names the cause, and says what to do about it. In `str(error)`, control characters are escaped and very
    long lines are shortened, so that it is safe to print.

    Attributes
    ----------
    exit_code : int
        The code with which the command line exits after this error. It is 1, unless a subclass sets another.
    """

    exit_code = 1

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(GnmcError):
    """A spec, an argument or an input file is invalid, and nothing was started or changed.

    Attributes
    ----------
    exit_code : int
        The code with which the command line exits after this error, which is 2.
    """

    exit_code = 2


class Stopped(GnmcError):
    """A signal or the time limit has ended the run early.

    The work so far is saved, and the same call or command resumes the run.

    Parameters
    ----------
    message : str, optional
        The text of the exception. The default says that the work is saved, and how to resume.

    Attributes
    ----------
    exit_code : int
        The code with which the command line exits, which is 75. A batch script can test for it, and requeue its job.
    """

    exit_code = 75

    def __init__(self, message: str = "Stopped early, with all work saved. The same command resumes.") -> None:
        super().__init__(message)
