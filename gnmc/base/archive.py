"""Converts named arrays to and from the bytes of a NumPy `.npz` archive.

Reading an archive never unpickles anything, so it can't execute code.
"""

import io

import numpy as np

from gnmc.base.arrays import Array


def to_archive(arrays: dict[str, Array]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def from_archive(data: bytes) -> dict[str, Array]:
    with np.load(io.BytesIO(data)) as archive:
        return dict(archive)
