"""Reading and writing, as network file systems and macOS need it done."""

import contextlib
import errno
import fcntl
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")

_PAUSES = (0.02, 0.1, 0.3, 1.0, 2.0)  # seconds


def patiently(action: Callable[[], Value]) -> Value:
    """NFS answers ESTALE for a moment after another node has replaced a file."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return action()


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = patiently(lambda: os.pwrite(descriptor, rest, offset))  # noqa: B023 (it is called at once)
        rest, offset = rest[written:], offset + written


def make_durable(descriptor: int) -> None:
    """A failure is final: Linux may have dropped the data by then, and would call a second attempt a success."""
    if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync leaves the data in the drive's cache
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):  # not every file system has it
                raise
    os.fsync(descriptor)


def make_names_durable(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some network file systems can't
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            make_durable(descriptor)
        finally:
            os.close(descriptor)
