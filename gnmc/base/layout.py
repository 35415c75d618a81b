"""The layout of a recorded series, as data. A run file stores it, so that reading the file needs no solver's code."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cadence:
    """When a series gains a row. By default it gains one with each step."""

    every: int = 1  # steps from one row to the next
    start: int = 0  # the step from which they are counted
    stop: int | None = None  # the step after which no more rows come
    initial_rows: int = 0  # written before the first step
    growth: int = 0  # if not 0, an interval is at least the steps so far divided by this
    rows_per_octave: int = 0  # if not 0, the interval doubles whenever it fits twice this often into the steps so far

    def interval_after(self, counted: int) -> int:
        """Return the steps to the next row, when so many have passed since `start`."""
        if self.growth:
            return max(self.every, counted // self.growth)
        if self.rows_per_octave:
            return self.every << max((counted // (self.every * self.rows_per_octave)).bit_length() - 1, 0)
        return self.every

    def _counted(self, steps: int) -> int:
        return max((steps if self.stop is None else min(steps, self.stop)) - self.start, 0)

    def ends(self, steps: int) -> Iterator[int]:
        """Yield the steps, up to `steps`, after which a row is written."""
        counted, last = 0, self._counted(steps)
        while (counted := counted + self.interval_after(counted)) <= last:
            yield self.start + counted

    def rows_after(self, steps: int) -> int:
        if self.growth or self.rows_per_octave:
            return self.initial_rows + sum(1 for _ in self.ends(steps))
        return self.initial_rows + self._counted(steps) // self.every


EACH_STEP = Cadence()


@dataclass(frozen=True)
class Layout:
    """The layout of one series. Its rows lie along a first axis, which the cadence describes."""

    axes: Mapping[str, int] = field(default_factory=dict)  # the name and the length of each axis of a row
    cadence: Cadence = EACH_STEP
    names: tuple[str, ...] = ()  # of the entries along the last axis, where they have any

    @property
    def row_shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    def shape_after(self, steps: int) -> tuple[int, ...]:
        return self.cadence.rows_after(steps), *self.row_shape

    @staticmethod
    def from_json(entry: Mapping[str, Any]) -> "Layout":
        """Reverse `dataclasses.asdict`, after a round trip through JSON."""
        return Layout(entry["axes"], Cadence(**entry["cadence"]), tuple(entry["names"]))


def bytes_after(series: Mapping[str, Layout], steps: int) -> int:
    """Return the size of all these series after so many steps."""
    return 8 * sum(math.prod(layout.shape_after(steps)) for layout in series.values())
