"""The constants and records of the run file's format, which docs/format.md describes.

A *trace* is the dataset of one recorded series. Its bytes are divided into *pieces* of `PIECE_BYTES`, each with a
CRC-32 checksum. The incomplete piece at its end is the *tail*.

A file has `SLOTS` *slots*, each of which holds one checkpoint. A checkpoint has three components:

- The *shared state* is an archive of arrays that all ranks of the task have in common.
- The *records* are rows of bytes, such as one for each walker or Markov chain, which ranks may divide among them.
- The *progress record* holds the number of steps, and the checksums that cover the checkpoint and the tails.

All datasets are allocated when the file is made. After that, rows and checkpoints are written straight to their
offsets. HDF5's own metadata therefore never changes, so a kill can't leave it half written, and a reader can't find it
so.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT_NAME = "gnmc run"
FORMAT_VERSION = 4

PIECE_BYTES = 1 << 14  # each checksum of a trace covers this many bytes
SLOTS = 4


def progress_type(series: int) -> np.dtype[Any]:
    """Return the NumPy type of a progress record, for a file with this number of series.

    `serial` numbers the checkpoints in the order of writing, from 1, and is 0 in an unused slot. The checksums cover
    the shared state with the records, the file's attributes, the tail of each trace, and the progress record itself.
    """
    counts = [("steps", "<i8"), ("hops", "<i8"), ("cpu_seconds", "<f8"), ("finished", "<i8"), ("serial", "<i8")]
    return np.dtype(
        [*counts, ("state_crc", "<u4"), ("settings_crc", "<u4"), ("tail_crcs", "<u4", (series,)), ("crc", "<u4")]
    )


@dataclass(frozen=True)
class Progress:
    """The work that a task has done up to a checkpoint."""

    steps: int = 0  # warm-up included
    hops: int = 0
    cpu_seconds: float = 0.0
    finished: bool = False


def progress_of(record: np.void) -> Progress:
    return Progress(int(record["steps"]), int(record["hops"]), float(record["cpu_seconds"]), bool(record["finished"]))


def is_intact(record: np.void) -> bool:
    """Return whether a progress record has been written, and matches its own checksum."""
    return bool(record["serial"] > 0 and record["crc"] == zlib.crc32(record.tobytes()[:-4]))


def attributes_crc(attributes: Mapping[str, Any], names: Iterable[str] | None = None) -> int:
    """Return the checksum of the named attributes. By default those are all but `versions`."""
    names = sorted(set(attributes) - {"versions"}) if names is None else names
    return zlib.crc32(json.dumps([str(attributes[name]) for name in names]).encode())
