"""Creates an empty run file, in which every dataset is already allocated."""

import io
import math
import os
from typing import Any

import h5py

from gnmc.storage.disk import write_at
from gnmc.storage.format import PIECE_BYTES, SLOTS, progress_type


class _Notebook(io.RawIOBase):
    """A file in memory that records what HDF5 writes, as pairs of an offset and bytes.

    HDF5 handles a full disk badly, so it never writes to the real file. `write_skeleton` copies these bytes there.
    """

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = 0
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, bytes(data)))
        self._position += len(self.pieces[-1][1])
        self.size = max(self.size, self._position)
        return len(self.pieces[-1][1])

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer with what was written at this position, and with zeros where nothing was.

        HDF5 reads back attributes that are too large for its cache.
        """
        start, stop = self._position, self._position + len(buffer)
        contents = bytearray(len(buffer))
        for offset, data in self.pieces:
            first, last = max(start, offset), min(stop, offset + len(data))
            if first < last:
                contents[first - start : last - start] = data[first - offset : last - offset]
        memoryview(buffer)[:] = contents
        self._position = stop
        return len(contents)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def write_skeleton(
    descriptor: int, attributes: dict[str, Any], traces: dict[str, tuple[int, ...]], states: dict[str, tuple[int, ...]]
) -> dict[str, int]:
    """Write an empty run file to `descriptor`, and return the offset in bytes of each of its datasets.

    `traces` and `states` give the shapes of the datasets in the groups `trace` and `checkpoints`. The datasets for
    checksums and progress records are added here.
    """
    datasets: dict[str, tuple[tuple[int, ...], Any]] = {"checkpoints/progress": ((SLOTS,), progress_type(len(traces)))}
    datasets |= {f"checksums/{name}": ((8 * math.prod(shape) // PIECE_BYTES,), "<u4") for name, shape in traces.items()}
    datasets |= {f"checkpoints/{name}": (shape, "u1") for name, shape in states.items()}
    datasets |= {f"trace/{name}": (shape, "<f8") for name, shape in traces.items()}
    notebook = _Notebook()
    with h5py.File(notebook, "w", libver=("v108", "v108")) as file:  # headers have checksums from HDF5 1.8 on
        file.attrs.update(attributes)
        offsets = {name: _allocate(file, name, *layout) for name, layout in datasets.items()}
    for offset, data in notebook.pieces:
        write_at(descriptor, data, offset)
    os.ftruncate(descriptor, notebook.size)
    return offsets


def _allocate(file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any) -> int:
    """Create a contiguous dataset without writing any values, and return its offset, which is 0 if it is empty."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return file.create_dataset(name, shape, dtype, dcpl=properties).id.get_offset() or 0
