"""The tables of the moment, and the scratch space of one thread."""

from collections.abc import Callable

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.base.errors import Stopped
from gnmc.solvers.worldlines.settings import WorldLinePoint
from gnmc.solvers.worldlines.updates.kinks import LAST_KINK, Lines
from gnmc.solvers.worldlines.updates.layout import HOPS, VARIATES, Lattice, Schedule, Tally, Vertices, make_scratch
from gnmc.solvers.worldlines.updates.segments import flip_segments
from gnmc.solvers.worldlines.updates.sweep import DONE, INTERRUPTED, NO_ROOM, make_sweeps


def hops_in(tally: Tally) -> Ints:
    return tally.strips[..., HOPS].sum(axis=1).astype(np.int64)


class Workshop:
    def __init__(self, point: WorldLinePoint, lattice: Lattice, tables: Vertices, schedule: Schedule) -> None:
        self.point, self.lattice, self.tables, self.schedule = point, lattice, tables, schedule
        self._room = 0

    def _make_room(self, room: int) -> None:
        self._room, self._kinks = room, np.empty(room, np.int64)
        self.scratch = make_scratch(self.lattice, self.schedule.slices, room)

    def with_room(self, lines: Lines, update: Callable[[Lines], int]) -> Lines:
        """`update` changes a copy, and returns its number of kinks. If the scratch proves too small, it starts again
        with more, so its size decides nothing."""
        likely = self.schedule.beta * self.tables.rate + self.lattice.sites * (self.lattice.flavors + 4) + 4 * VARIATES
        if self._room < (room := int(1.2 * (len(lines.kinks) + likely))):
            self._make_room(room + room // 4)
        while True:
            new = Lines(lines.start.copy(), self._kinks, lines.random.copy())
            new.kinks[: len(lines.kinks)], new.kinks[len(lines.kinks)] = lines.kinks, LAST_KINK
            if (outcome := update(new)) == INTERRUPTED:
                raise Stopped
            if outcome != NO_ROOM:
                return new._replace(kinks=new.kinks[:outcome].copy())
            self._make_room(2 * self._room)

    def sweep(self, lines: Lines, tally: Tally, shorter: Schedule | None = None) -> Lines:
        """Make a sweep for each row of the tally. A schedule with a shorter time may replace the workshop's own."""

        def update(new: Lines) -> int:
            for sums in (tally.strips, tally.hops, tally.green, tally.lifetimes, tally.worms):
                sums.fill(0)
            outcome = make_sweeps(self.lattice, self.tables, shorter or self.schedule, new, self.scratch, tally)
            return int(hops_in(tally)[-1]) if outcome == DONE else outcome

        return self.with_room(lines, update)

    def update_locally(self, lines: Lines, beta: float, rounds: int) -> tuple[Lines, float]:
        """Return a path after so many rounds of the update in `updates/segments.py`, and its mean potential energy."""
        potential = np.zeros(1)
        lines = self.with_room(
            lines, lambda new: flip_segments(self.lattice, beta, new, self.scratch, rounds, potential)
        )
        return lines, float(potential[0])
