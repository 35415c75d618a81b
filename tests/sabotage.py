"""Runs the CLI on a system that fails in a chosen way: python sabotage.py HOW ARGUMENTS..."""

import errno
import fcntl
import io
import itertools
import os
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np

from gnmc.base import resources
from gnmc.cli import main, progress
from gnmc.jobs import scheduler, stop
from gnmc.solvers.walkers import costs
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


def signal_at(number, steps):
    """Gets the signal on saving that many steps. One sent from outside may come blocks later."""
    checkpoint = writer.RunWriter.checkpoint

    def then_signal(self, progress, *more):
        checkpoint(self, progress, *more)
        if progress.steps >= int(steps):
            writer.RunWriter.checkpoint = checkpoint
            os.kill(os.getpid(), int(number))
            time.sleep(0.1)  # for the main thread to handle it

    writer.RunWriter.checkpoint = then_signal


def killed_while_packing():
    """Dies when the packed file is complete, but still a hidden draft."""
    publish = writer.RunWriter._publish

    def die_if_packed(self):
        if "checkpoints/walkers" not in self._offsets:
            os.kill(os.getpid(), signal.SIGKILL)
        publish(self)

    writer.RunWriter._publish = die_if_packed


def little_room(size):
    """No file can grow beyond that many bytes, as on a disk that fills up."""
    sys.dont_write_bytecode = True  # Python would keep a truncated .pyc, and break all later imports of that module
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), int(size)))


def no_flock():
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    fcntl.flock = unsupported


def on_host(name):
    """A node whose flock is invisible to the others."""
    fcntl.flock = lambda *arguments: None
    lock.socket.gethostname = lambda: name
    lock.PULSE_SECONDS, lock.SILENCE_SECONDS = 0.1, 2.5


def stuck_flock():
    """NFSv3 keeps the lock of a client that has died."""

    def held(*arguments):
        raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")

    fcntl.flock = held


def mandatory_flock():
    """Under SMB, a locked file refuses every other descriptor, even its holder's."""
    locked, open_descriptor, open_stream = set(), os.open, io.open

    def guarded(function):
        def call(path, *arguments, **options):
            if not isinstance(path, int) and os.path.exists(path) and os.stat(path).st_ino in locked:
                raise PermissionError(errno.EACCES, "Permission denied")
            return function(path, *arguments, **options)

        return call

    fcntl.flock = lambda file, how: locked.add(os.fstat(file if isinstance(file, int) else file.fileno()).st_ino)
    os.open, io.open = guarded(open_descriptor), guarded(open_stream)


def eager_ranks():
    """Shares populations that are far too small to gain from it."""
    costs._RANK_SECONDS, scheduler._WORTH_REGROUPING = 1e-9, 0.0


def other_rounding():
    """A rank on another kind of node, whose linear algebra comes to other results."""
    eager_ranks()
    solve, eigh = np.linalg.solve, np.linalg.eigh
    np.linalg.solve = lambda matrix, vector: solve(matrix, vector) * (1 + 1e-9)
    np.linalg.eigh = lambda matrix: eigh(matrix * (1 + 1e-9))


def killed_while_syncing():
    """After a SIGTERM."""
    on_signal = stop.StopRequest._on_signal

    def then_slow(self, *arguments):
        os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
        on_signal(self, *arguments)

    stop.StopRequest._on_signal = then_slow


def foreign_numba():
    import numba.extending

    del numba.extending.register_model


def in_cgroup(folder):
    resources.CGROUP_ROOT, resources.CGROUP_MEMBERSHIP = Path(folder), Path(folder, "membership")


def no_mpi():
    sys.modules["mpi4py"] = None


def chatty():
    progress._FIRST_LINE_SECONDS = 0.4


def one_core():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def apply(sabotage):
    writer._FIRST_CAPACITY = 500  # so that short runs outgrow their file too
    how, *details = sabotage.split("=")
    globals()[how](*details)


if __name__ == "__main__":
    apply(sys.argv.pop(1))
    main()
