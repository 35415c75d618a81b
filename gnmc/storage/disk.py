"""Low-level file operations that allow for the peculiarities of network file systems and of macOS."""

import contextlib
import errno
import fcntl
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")

_PAUSES = (0.02, 0.1, 0.3, 1.0, 2.0)  # the seconds to wait before each further attempt


def patiently(action: Callable[[], Value]) -> Value:
    """Call `action` and return its result, retrying for a few seconds while it fails with ESTALE.

    NFS reports that error, a stale file handle, for a moment after another node has replaced a file.
    """
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return action()


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    """Write all of `data` at an offset in the file, even if the system accepts only some of it in each call."""
    rest = memoryview(data)
    while rest:
        written = patiently(lambda: os.pwrite(descriptor, rest, offset))  # noqa: B023 (it is called at once)
        rest, offset = rest[written:], offset + written


def make_durable(descriptor: int) -> None:
    """Wait until the data that were written to a file have reached the disk.

    A failure must not be retried. Linux may have dropped the data by then, and would report a second attempt as a
    success.
    """
    if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync leaves the data in the drive's cache
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):  # not every file system has it
                raise
    os.fsync(descriptor)


def make_names_durable(folder: Path) -> None:
    """Flush a folder's entries to the disk, so that the renaming of a file survives a crash."""
    with contextlib.suppress(OSError):  # some network file systems can't sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            make_durable(descriptor)
        finally:
            os.close(descriptor)
