"""Reads the checkpoints in the slots of a run file, whether they are compressed (*packed*) or not.

`format.py` defines a checkpoint's shared state, its records and its progress record.
"""

import zlib
from collections.abc import Iterator

import h5py
import numpy as np

from gnmc.base.archive import from_archive, to_archive
from gnmc.base.arrays import Array
from gnmc.storage.damage import parts_of
from gnmc.storage.format import is_intact
from gnmc.storage.packing import deflated, pack_rows, unpack_rows

_BATCH_BYTES = 1 << 27  # records are read and packed in batches of at most about this size


def checkpoints_in(file: h5py.File) -> list[tuple[int, np.void]]:
    """Return the slot and the progress record of each checkpoint whose progress record is intact, newest first."""
    slots = [(slot, record) for slot, record in enumerate(file["checkpoints/progress"][:]) if is_intact(record)]
    return sorted(slots, key=lambda pair: -pair[1]["serial"])


def _packed_in(file: h5py.File, slot: int) -> bytes | None:
    dataset = file["checkpoints"].get(f"packed_{slot}")
    return None if dataset is None else dataset[:].tobytes()


def has_whole_state(file: h5py.File, slot: int, record: np.void) -> bool:
    """Return whether the shared state and the records in a slot match the checksum in its progress record."""
    checksum = zlib.crc32(_packed_in(file, slot) or file["checkpoints/state"][slot].tobytes())
    if (walkers := file["checkpoints"].get("walkers")) is not None:
        for data in parts_of(walkers, range(walkers.shape[1]), slot):
            checksum = zlib.crc32(data, checksum)
    return bool(checksum == record["state_crc"])


def state_in(file: h5py.File, slot: int) -> bytes:
    """Return the shared state in a slot, as the bytes of a NumPy archive."""
    packed = _packed_in(file, slot)
    return zlib.decompress(from_archive(packed)["state"].data) if packed else file["checkpoints/state"][slot].tobytes()


def records_in(file: h5py.File, slot: int, first: int, last: int) -> Iterator[Array]:
    """Yield the records in a slot, from `first` up to but excluding `last`, in batches of rows."""
    if packed := _packed_in(file, slot):
        for name, batch in from_archive(packed).items():
            start, stop = (0, 0) if name == "state" else map(int, name.split("-"))
            if start < last and first < stop:
                yield unpack_rows(batch)[max(first - start, 0) : last - start]
    else:
        walkers = file["checkpoints/walkers"]
        size, last = max(_BATCH_BYTES // walkers.shape[2], 1), min(last, walkers.shape[1])
        yield from (walkers[slot, start : min(start + size, last)] for start in range(first, last, size))


def packed_slot(file: h5py.File, slot: int, count: int) -> bytes:
    """Return the compressed form of a slot that has `count` records.

    It is an archive with the entry `state`, and an entry such as `0-500` for each batch of records.
    """
    parts, start = {"state": deflated(state_in(file, slot))}, 0
    for rows in records_in(file, slot, 0, count):
        parts[f"{start}-{start + len(rows)}"], start = pack_rows(rows), start + len(rows)
    return to_archive(parts)
