"""Implements the `gnmc` command: its arguments, its display of progress and its exit codes."""

import io
import os
import sys

from gnmc.base.errors import GnmcError


def main() -> None:
    """Run the command line, and turn each expected error into one message and an exit code."""
    # This must precede the import of numpy, whose BLAS would start an idle thread for every core of the node.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    from gnmc.cli.commands import app
    from gnmc.cli.terminal import leave, say, say_error, show_log

    show_log()
    try:
        app(prog_name="gnmc")
    except GnmcError as error:
        say_error(error)
        leave(error.exit_code)
    except MemoryError:
        say("Out of memory. Lower walk.walkers or --cores, or use a smaller lattice.", "Error: ")
        leave(1)
    except OSError as error:
        say(f"{error.filename or 'Output'}: {error.strerror}. Check the disk space and the permissions.", "Error: ")
        leave(1)
