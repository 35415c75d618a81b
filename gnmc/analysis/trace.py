"""This module defines how an analysis reads what one task has recorded."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar

from gnmc.base.arrays import Array, Floats
from gnmc.base.layout import Layout
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task

_Point = TypeVar("_Point", bound=Point, covariant=True)


class Trace(Protocol[_Point]):
    """A trace gives read access to the series and the attributes that one task has recorded."""

    attributes: Mapping[str, Any]
    series: Mapping[str, Layout]
    steps: int  # warm-up included
    hops: int

    @property
    def task(self) -> Task[_Point]: ...

    def read(self, name: str, start: int, stop: int, stride: int = 1) -> Floats: ...

    def saved_records(self) -> Array:
        """Return the records of the last checkpoint, as the calculation has saved them."""

    def until(self, steps: int) -> "Trace[_Point]":
        """Return the trace as it was after `steps` steps."""


def measured_steps(trace: Trace) -> int:
    """Return the steps after the warm-up. Each replica may have a warm-up of its own."""
    return max(trace.steps - trace.task.walked.walk.warmup, 0)


def run_name(traces: Sequence[Trace]) -> str:
    """Return a name for the random streams of these traces, by which estimates from the same noise are recognised."""
    return " ".join(trace.task.stream[:16] for trace in traces)
