"""The layout of a run file, which docs/format.md describes.

All datasets are allocated when the file is made. After that, rows and checkpoints are written straight to their
offsets, so HDF5's own metadata never changes, and neither a kill nor a reader can catch it half written.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT_NAME = "gnmc run"
FORMAT_VERSION = 4

PIECE_BYTES = 1 << 14  # of a trace, under one checksum
SLOTS = 4


def progress_type(series: int) -> np.dtype[Any]:
    counts = [("steps", "<i8"), ("hops", "<i8"), ("cpu_seconds", "<f8"), ("finished", "<i8"), ("serial", "<i8")]
    return np.dtype(
        [*counts, ("state_crc", "<u4"), ("settings_crc", "<u4"), ("tail_crcs", "<u4", (series,)), ("crc", "<u4")]
    )


@dataclass(frozen=True)
class Progress:
    steps: int = 0  # warm-up included
    hops: int = 0
    cpu_seconds: float = 0.0
    finished: bool = False


def progress_of(record: np.void) -> Progress:
    return Progress(int(record["steps"]), int(record["hops"]), float(record["cpu_seconds"]), bool(record["finished"]))


def is_intact(record: np.void) -> bool:
    return bool(record["serial"] > 0 and record["crc"] == zlib.crc32(record.tobytes()[:-4]))


def attributes_crc(attributes: Mapping[str, Any], names: Iterable[str] | None = None) -> int:
    """Return the checksum of the named attributes. By default those are all but `versions`."""
    names = sorted(set(attributes) - {"versions"}) if names is None else names
    return zlib.crc32(json.dumps([str(attributes[name]) for name in names]).encode())
