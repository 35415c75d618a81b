"""The layout of a run file, which docs/format.md describes.

All datasets are allocated when the file is made. After that, rows and checkpoints are written straight to their
offsets, so HDF5's own metadata never changes, and neither a kill nor a reader can catch it half written.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

FORMAT_NAME = "gnmc run"
FORMAT_VERSION = 3

PIECE_BYTES = 1 << 14  # of a trace, under one checksum
SLOTS = 4

# Format 2 has fixed lists of these.
_SERIES = "energy", "variance", "log_weight", "parameters", "observables", "slow", "families", "trial", "detours"
_SETTINGS = "spec", "revision", "left_out", "replica", "added_fermion", "partner", "parameter_names", "forward_plan"


def progress_type(series: int) -> np.dtype[Any]:
    counts = [("steps", "<i8"), ("hops", "<i8"), ("cpu_seconds", "<f8"), ("finished", "<i8"), ("serial", "<i8")]
    return np.dtype(
        [*counts, ("state_crc", "<u4"), ("settings_crc", "<u4"), ("tail_crcs", "<u4", (series,)), ("crc", "<u4")]
    )


def tail_crcs(file: h5py.File, record: np.void) -> dict[str, int]:
    """Of the last piece of each series."""
    names = _SERIES if file.attrs["format_version"] == 2 else sorted(file["trace"])
    return dict(zip(names, record["tail_crcs"], strict=True))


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


def settings_crc(attributes: Mapping[str, Any]) -> int:
    names = _SETTINGS if attributes["format_version"] == 2 else sorted(set(attributes) - {"versions"})
    return zlib.crc32(json.dumps([str(attributes[name]) for name in names]).encode())
