"""The layout of a run file, which docs/format.md describes.

All datasets are allocated when the file is made. After that, rows and checkpoints are written straight to their
offsets, so HDF5's own metadata never changes, and neither a kill nor a reader can catch it half written.
"""

import io
import zlib
from dataclasses import astuple, dataclass

import numpy as np
from pydantic import TypeAdapter

from gnmc.base.arrays import Array
from gnmc.physics.observables import ForwardPlan
from gnmc.spec.settings import Point

FORMAT_NAME = "gnmc run"
FORMAT_VERSION = 1

POINT = TypeAdapter(Point)
FORWARD_PLAN: TypeAdapter[ForwardPlan | None] = TypeAdapter(ForwardPlan | None)

PROGRESS = np.dtype(
    [
        ("steps", "<i8"),
        ("hops", "<i8"),
        ("cpu_seconds", "<f8"),
        ("finished", "<i8"),
        ("serial", "<i8"),
        ("state_crc", "<u4"),
        ("crc", "<u4"),
    ]
)


@dataclass(frozen=True)
class Progress:
    steps: int = 0  # warm-up included
    hops: int = 0
    cpu_seconds: float = 0.0
    finished: bool = False


def progress_record(progress: Progress, serial: int, state: bytes) -> bytes:
    record = np.array((*astuple(progress), serial, zlib.crc32(state), 0), PROGRESS)
    record["crc"] = zlib.crc32(record.tobytes()[:-4])
    return record.tobytes()


def is_intact(record: np.void) -> bool:
    return bool(record["serial"] > 0 and record["crc"] == zlib.crc32(record.tobytes()[:-4]))


def pack_state(state: dict[str, Array]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **state)  # type: ignore[arg-type]
    return buffer.getvalue()


def unpack_state(data: bytes) -> dict[str, Array]:
    with np.load(io.BytesIO(data)) as archive:
        return dict(archive)


def trace_shapes(point: Point, parameters: int, steps: int) -> dict[str, tuple[int, ...]]:
    """The datasets under /trace, with their shapes after `steps` steps."""
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("energy", "variance", "log_weight"), (steps,))
    shapes["parameters"] = (1 + point.updates_in(steps), parameters)
    if plan := point.forward_plan:
        shapes["observables"] = (point.epochs_in(steps), len(plan.projections), plan.columns)
    return shapes
