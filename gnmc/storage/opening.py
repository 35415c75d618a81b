"""Opens a run file, also while it is written and without any lock, and tells a failing disk from a damaged file."""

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


class ForeignFileError(InputError):
    """Not a file of ours."""


class _Watched(io.RawIOBase):
    """Remembers what the system said of a read that failed, which HDF5 would report as damage."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except OSError as error:
            self.failure = error
            raise


def read_from(path: Path, action: Callable[[h5py.File], Value]) -> Value:
    def attempt() -> Value:
        with path.open("rb") as stream:
            if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
                raise ForeignFileError(
                    f"{path} is not a gnmc run file: it is not HDF5. Give a run's folder or a file in one."
                )
            watched = _Watched(stream)
            try:
                with h5py.File(watched) as file:  # through a Python file, HDF5 takes no lock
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
