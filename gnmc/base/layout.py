"""Describes the shape of a recorded series, and the steps at which it gains a row.

A run file stores this description, so that the file can be read without any solver's code.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cadence:
    """The schedule on which a series gains rows. By default it gains one after each step.

    The interval between rows is `every` steps, unless `growth` or `rows_per_octave` lengthens it as the run goes on.
    Below, n is the number of steps since `start`.
    """

    every: int = 1  # the number of steps from one row to the next
    start: int = 0  # the step from which the intervals are counted
    stop: int | None = None  # the step after which no more rows come
    initial_rows: int = 0  # the number of rows that are written before the first step
    growth: int = 0  # if not 0, the interval is at least n // growth
    rows_per_octave: int = 0  # if not 0, the interval doubles whenever n reaches 2 × rows_per_octave intervals

    def interval_after(self, counted: int) -> int:
        """Return the number of steps to the next row, from a row that lies `counted` steps after `start`."""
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
        """Return the number of rows that the series has after the first `steps` steps."""
        if self.growth or self.rows_per_octave:
            return self.initial_rows + sum(1 for _ in self.ends(steps))
        return self.initial_rows + self._counted(steps) // self.every


EACH_STEP = Cadence()


@dataclass(frozen=True)
class Layout:
    """The layout of one series. Its rows lie along a first axis, which the cadence describes."""

    axes: Mapping[str, int] = field(default_factory=dict)  # the name and the length of each axis of a row
    cadence: Cadence = EACH_STEP
    names: tuple[str, ...] = ()  # the names of the entries along the last axis, if they have names

    @property
    def row_shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    def shape_after(self, steps: int) -> tuple[int, ...]:
        return self.cadence.rows_after(steps), *self.row_shape

    @staticmethod
    def from_json(entry: Mapping[str, Any]) -> "Layout":
        """Rebuild a layout from the output of `dataclasses.asdict`, after that has been stored as JSON."""
        return Layout(entry["axes"], Cadence(**entry["cadence"]), tuple(entry["names"]))


def bytes_after(series: Mapping[str, Layout], steps: int) -> int:
    """Return the total size in bytes of these series after the first `steps` steps."""
    return 8 * sum(math.prod(layout.shape_after(steps)) for layout in series.values())
