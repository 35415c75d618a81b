"""Failures that users see as one message, without a traceback."""


class GnmcError(Exception):
    """The work failed. The message names the cause and the cure."""

    exit_code = 1


class InputError(GnmcError):
    """The request is wrong, and nothing was started or changed."""

    exit_code = 2
