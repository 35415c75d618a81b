"""Opens a run file for reading, without a lock and even while it is being written.

A read that the file system fails is reported differently from a file whose contents are damaged.
"""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import h5py

from gnmc.base.errors import InputError
from gnmc.storage.disk import patiently

Value = TypeVar("Value")

RESTORE = "Restore it from a copy, or move it away to run its task anew."
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP, _ENTRY_BYTES = b"GCOL\x01\0\0\0", 16


class ForeignFileError(InputError):
    """The file is not a run file of gnmc, or its header is too damaged to tell."""


class _Watched(io.RawIOBase):
    """A wrapper around an open file, through which HDF5 reads it.

    It keeps the system's error from a failed read in `failure`, since HDF5 would report that as a damaged file. It also
    checks each global heap before HDF5 parses it.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            start, count = self._stream.tell(), self._stream.readinto(buffer)
            if bytes(buffer[: len(_HEAP)]) == _HEAP:
                _check_heap(self._stream, start)
            return count
        except OSError as error:
            self.failure = error
            raise


def _check_heap(stream: Any, start: int) -> None:
    """Raise ValueError if the HDF5 global heap at the offset `start` has an entry of an impossible size.

    The texts of attributes are stored in such a heap, which has no checksum. HDF5 steps through it by the sizes of its
    entries, and would loop for ever on an entry of size 0.
    """

    def entry_at(offset: int) -> tuple[int, int]:
        stream.seek(start + offset)
        header = stream.read(_ENTRY_BYTES)
        return int.from_bytes(header[:2], "little"), int.from_bytes(header[8:], "little")

    end, offset = entry_at(0)[1], _ENTRY_BYTES
    while offset + _ENTRY_BYTES <= end:
        index, size = entry_at(offset)
        # The entry with index 0 is the free space, whose size includes its header. Others are padded to 8 bytes.
        size = _ENTRY_BYTES + -(-size // 8) * 8 if index else size
        offset += size
        if size < _ENTRY_BYTES or offset > end:
            raise ValueError("a damaged heap")


def read_from(path: Path, action: Callable[[h5py.File], Value]) -> Value:
    """Open an HDF5 file for reading, and return the result of `action` on it.

    A file that is not HDF5 raises ForeignFileError, and one that is damaged or can't be read raises InputError. After a
    stale NFS handle, `action` is called again.
    """

    def attempt() -> Value:
        with path.open("rb") as stream:
            if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
                raise ForeignFileError(
                    f"{path} is not HDF5, or its header is damaged. Give a run's folder or a file in one."
                )
            watched = _Watched(stream)
            try:
                with h5py.File(watched) as file:  # HDF5 takes no lock on a Python file object
                    return action(file)
            except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError, SystemError):
                raise watched.failure or InputError(f"{path} is truncated or damaged. {RESTORE}") from None

    try:
        return patiently(attempt)
    except OSError as error:
        cure = (
            "Give a run's folder or a file in one." if not path.is_file() else "Check its file system, and try again."
        )
        raise InputError(f"{path}: can't read it ({error.strerror}). {cure}") from None
