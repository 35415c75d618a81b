"""Runs the CLI on a system that fails in a chosen way: python sabotage.py HOW ARGUMENTS..."""

import errno
import fcntl
import itertools
import os
import signal
import sys
from pathlib import Path

from gnmc.base import resources
from gnmc.cli import main
from gnmc.storage import lock, writer


def tear_write(number):
    """Dies halfway through that write."""
    calls, write = itertools.count(1), os.pwrite

    def torn(descriptor, data, offset):
        if next(calls) == int(number):
            write(descriptor, data[: len(data) // 2], offset)
            os.kill(os.getpid(), signal.SIGKILL)
        return write(descriptor, data, offset)

    os.pwrite = torn


def no_flock():
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    fcntl.flock = unsupported


def on_host(name):
    """A node whose flock is invisible to the others."""
    fcntl.flock = lambda *arguments: None
    lock.socket.gethostname = lambda: name
    lock.SILENCE_SECONDS = 3.0


def in_cgroup(folder):
    resources.CGROUP_ROOT, resources.CGROUP_MEMBERSHIP = Path(folder), Path(folder, "membership")


def no_mpi():
    sys.modules["mpi4py"] = None


if __name__ == "__main__":
    writer._FIRST_CAPACITY = 500  # so that short runs outgrow their file too
    how, *details = sys.argv.pop(1).split("=")
    globals()[how](*details)
    main()
