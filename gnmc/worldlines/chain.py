"""One Markov chain: its world lines, its random stream, and its sums since the last bin or review."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.errors import Stopped
from gnmc.worldlines.measurements import empty_tally, series_of
from gnmc.worldlines.settings import ENERGY, REVIEW_STEPS, WorldLinePoint, bin_length
from gnmc.worldlines.updates.kinks import LAST_KINK, Lines
from gnmc.worldlines.updates.layout import HOPS, VARIATES, Lattice, Schedule, Tally, Vertices, make_scratch
from gnmc.worldlines.updates.sweep import INTERRUPTED, NO_ROOM, make_sweeps

_MOST_TALLIED = 1 << 19  # occupations in the snapshots of one call


class Workshop:
    """The tables of the moment, and the scratch space of one thread."""

    def __init__(self, point: WorldLinePoint, lattice: Lattice, tables: Vertices, schedule: Schedule) -> None:
        self.point, self.lattice, self.tables, self.schedule = point, lattice, tables, schedule
        self._room = 0

    def _make_room(self, room: int) -> None:
        self._room, self._kinks = room, np.empty(room, np.int64)
        self._scratch = make_scratch(self.lattice, self.schedule.slices, room)

    def sweep(self, lines: Lines, tally: Tally) -> Lines:
        """If the scratch proves too small, it starts again with more, so its size decides nothing."""
        model = self.point.model
        likely = self.schedule.beta * self.tables.rate + model.sites * (model.flavors + 4) + 4 * VARIATES
        if self._room < (room := int(1.2 * (len(lines.kinks) + likely))):
            self._make_room(room + room // 4)
        while True:
            new = Lines(lines.start.copy(), self._kinks, lines.random.copy())
            new.kinks[: len(lines.kinks)], new.kinks[len(lines.kinks)] = lines.kinks, LAST_KINK
            outcome = make_sweeps(self.lattice, self.tables, self.schedule, new, self._scratch, tally)
            if outcome == INTERRUPTED:
                raise Stopped
            if outcome != NO_ROOM:
                return new._replace(kinks=new.kinks[: hops_in(tally)[-1]].copy())
            self._make_room(2 * self._room)
            for sums in tally:
                sums.fill(0)


def hops_in(tally: Tally) -> Ints:
    return tally.strips[..., HOPS].sum(axis=1).astype(np.int64)


@dataclass
class Progress:
    energies: list[Floats] = field(default_factory=list)
    means: list[dict[str, Floats]] = field(default_factory=list)  # of the bins or reviews that have ended
    hops: int = 0


@dataclass
class Chain:
    lines: Lines
    sums: dict[str, Floats]

    def advance(self, workshop: Workshop, steps: range) -> Progress:
        """They must lie all within the warm-up, or all after it."""
        point, schedule, progress = workshop.point, workshop.schedule, Progress()
        is_measuring, most = (
            steps.start >= point.walk.warmup,
            max(_MOST_TALLIED // (schedule.slices * self.lines.start.size), 1),
        )
        for first in steps[::most]:
            tally = empty_tally(point, schedule, min(most, steps.stop - first), is_measuring)
            self.lines = workshop.sweep(self.lines, tally)
            series = series_of(point, schedule.beta, tally, is_measuring)
            progress.energies.append(series["totals"][:, ENERGY])
            progress.hops += int(hops_in(tally).sum())
            progress.means += self._add(series, first - point.walk.warmup if is_measuring else first, is_measuring)
        return progress

    def _add(self, series: dict[str, Floats], done: int, is_measuring: bool) -> Iterator[dict[str, Floats]]:
        first, count = 0, len(series["totals"])
        while first < count:
            length = bin_length(done + first) if is_measuring else REVIEW_STEPS
            last = min(first + length - (done + first) % length, count)
            for name, values in series.items():
                self.sums[name] += values[first:last].sum(axis=0)
            if (done + last) % length == 0:
                yield {name: self.sums[name] / length for name in series}
                self.clear()
            first = last

    def clear(self) -> None:
        for sums in self.sums.values():
            sums.fill(0)

    def write(self, record: Array) -> None:
        """Into a row of zeros."""
        parts = (
            np.array([len(self.lines.kinks)]),
            self.lines.random,
            *self.sums.values(),
            self.lines.kinks,
            self.lines.start,
        )
        offset = 0
        for part in parts:
            record[offset : offset + part.nbytes], offset = part.reshape(-1).view(np.uint8), offset + part.nbytes

    def read(self, record: Array) -> None:
        self.lines, offset = self.lines._replace(kinks=np.empty(record[:8].view(np.int64)[0], np.int64)), 8
        for part in (self.lines.random, *self.sums.values(), self.lines.kinks, self.lines.start):
            part.reshape(-1).view(np.uint8)[:], offset = record[offset : offset + part.nbytes], offset + part.nbytes

    @property
    def record_bytes(self) -> int:
        return 8 + sum(part.nbytes for part in (*self.lines, *self.sums.values()))
