"""The layout of a run file, which docs/format.md describes.

All datasets are allocated when the file is made. After that, rows and checkpoints are written straight to their
offsets, so HDF5's own metadata never changes, and neither a kill nor a reader can catch it half written.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnmc.base.arrays import Array
from gnmc.spec.settings import Point

FORMAT_NAME = "gnmc run"
FORMAT_VERSION = 3

TRACES = ("energy", "variance", "log_weight", "parameters", "observables", "slow", "families", "trial", "detours")
PIECE_BYTES = 1 << 14  # of a trace, under one checksum
RECENT_SLOTS, MILESTONE_SLOTS = (0, 1), (2, 3)
SLOTS = len(RECENT_SLOTS + MILESTONE_SLOTS)

PROGRESS = np.dtype(
    [
        ("steps", "<i8"),
        ("hops", "<i8"),
        ("cpu_seconds", "<f8"),
        ("finished", "<i8"),
        ("serial", "<i8"),
        ("state_crc", "<u4"),
        ("settings_crc", "<u4"),
        ("tail_crcs", "<u4", (len(TRACES),)),
        ("crc", "<u4"),
    ]
)
_SETTINGS = ("spec", "revision", "left_out", "replica", "added_fermion", "partner", "parameter_names", "forward_plan")


@dataclass(frozen=True)
class Progress:
    steps: int = 0  # warm-up included
    hops: int = 0
    cpu_seconds: float = 0.0
    finished: bool = False


def progress_of(record: np.void) -> Progress:
    return Progress(int(record["steps"]), int(record["hops"]), float(record["cpu_seconds"]), bool(record["finished"]))


def sealed(record: Array) -> bytes:
    record["crc"] = zlib.crc32(record.tobytes()[:-4])
    return record.tobytes()


def is_intact(record: np.void) -> bool:
    return bool(record["serial"] > 0 and record["crc"] == zlib.crc32(record.tobytes()[:-4]))


def settings_crc(attributes: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps([str(attributes[name]) for name in _SETTINGS]).encode())


def trace_shapes(point: Point, parameters: int, steps: int) -> dict[str, tuple[int, ...]]:
    """The datasets under /trace, with their shapes after `steps` steps."""
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("energy", "variance", "log_weight"), (steps,))
    shapes["parameters"] = (1 + point.updates_in(steps), parameters)
    if plan := point.forward_plan:
        shapes["observables"] = (point.epochs_in(steps), len(plan.projections), plan.columns)
    if plan and plan.tiers:
        shapes["slow"] = (point.epochs_in(steps), 3, plan.columns)
    if plan and plan.green_distances:
        shapes["detours"] = (point.detours_in(steps), *plan.detour_shape)
    if point.most_families > 1:
        shapes["families"] = (len(point.reviews_in(steps)), point.most_families, 2)
    if point.has_trial:
        shapes["trial"] = (steps, 2)
    return shapes
