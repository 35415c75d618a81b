"""One Markov chain: its world lines, its random stream, and its sums since the last bin or review."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.solvers.worldlines.ladder import Ladder
from gnmc.solvers.worldlines.measurements import empty_tally, series_of
from gnmc.solvers.worldlines.measuring.runner import MeasuringWorms
from gnmc.solvers.worldlines.paths import path_plan
from gnmc.solvers.worldlines.replicas import Replicas, ReplicaWorkshop
from gnmc.solvers.worldlines.settings import ENERGY, REVIEW_STEPS, bin_length
from gnmc.solvers.worldlines.updates.kinks import Lines
from gnmc.solvers.worldlines.updates.layout import POTENTIAL, Tally
from gnmc.solvers.worldlines.workshop import Workshop, hops_in

_MOST_TALLIED = 1 << 19  # numbers that one call tallies, such as the occupations in its snapshots


@dataclass
class Progress:
    energies: list[Floats] = field(default_factory=list)
    snapshots: list[Floats] = field(default_factory=list)
    means: list[dict[str, Floats]] = field(default_factory=list)  # of the bins or reviews that have ended
    hops: int = 0


@dataclass
class Chain:
    lines: Lines
    sums: dict[str, Floats]
    replicas: Replicas | None = None
    rungs: list[Lines] = field(default_factory=list)  # of its ladder. Their random streams are not used.

    def advance(
        self,
        workshop: Workshop,
        glued: ReplicaWorkshop | None,
        ladder: Ladder | None,
        worms: MeasuringWorms | None,
        steps: range,
    ) -> Progress:
        """They must lie all within the warm-up, or all after it."""
        point, schedule, progress = workshop.point, workshop.schedule, Progress()
        is_measuring = steps.start >= point.walk.warmup
        samples = schedule.slices + (len(path_plan(point, schedule.beta).ticks) if is_measuring else 0)
        tallied = samples * self.lines.start.size + (worms.numbers_in_a_sweep if worms else 0)
        tallied += point.model.sites**2 if "density_pairs" in self.sums else 0
        most = 1 if glued else max(_MOST_TALLIED // tallied, 1)
        for first in steps[::most]:
            tally = empty_tally(point, schedule, min(most, steps.stop - first), is_measuring)
            if ladder or worms:
                self._sweep_one_by_one(workshop, ladder, worms, tally, first)
            else:
                self.lines = workshop.sweep(self.lines, tally)
            series = series_of(point, schedule.beta, tally, is_measuring) | (worms.take_series() if worms else {})
            if glued:
                series["gluings"] = self._advance_replicas(glued, first == point.walk.warmup)[None]
            progress.energies.append(series["totals"][:, ENERGY])
            progress.snapshots += [series.pop("snapshots")] if "snapshots" in series else []
            progress.hops += int(hops_in(tally).sum())
            progress.means += self._add(series, first - point.walk.warmup if is_measuring else first, is_measuring)
        return progress

    def _sweep_one_by_one(
        self, workshop: Workshop, ladder: Ladder | None, worms: MeasuringWorms | None, tally: Tally, first_step: int
    ) -> None:
        """Make the sweeps, each after any measuring worms and before the step of any ladder."""
        for sweep in range(len(tally.strips)):
            row = Tally(*(part[sweep : sweep + 1] for part in tally))._replace(path_ticks=tally.path_ticks)
            self.lines = workshop.sweep(worms.run(self.lines) if worms else self.lines, row)
            if ladder:
                potential = float(row.strips[..., POTENTIAL].mean())
                self.rungs, self.lines = ladder.advanced(self.rungs, self.lines, potential, first_step + sweep)

    def _advance_replicas(self, workshop: ReplicaWorkshop, is_first: bool) -> Floats:
        assert self.replicas
        self.replicas.lines = self.replicas.lines._replace(random=self.lines.random)
        if is_first:
            self.replicas.begin(workshop, self.lines)
        counts = self.replicas.advance(workshop)
        self.lines = self.lines._replace(random=self.replicas.lines.random)
        return counts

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

    def _parts(self) -> list[Array]:
        """Return the arrays of its record that follow the numbers of kinks."""
        others = (self.replicas.block, self.replicas.counts, *self.replicas.lines[1::-1]) if self.replicas else ()
        rungs = (part for rung in self.rungs for part in (rung.kinks, rung.start))
        return [self.lines.random, *self.sums.values(), self.lines.kinks, self.lines.start, *others, *rungs]

    def _kink_counts(self) -> Ints:
        glued = len(self.replicas.lines.kinks) if self.replicas else 0
        return np.array([len(self.lines.kinks), glued, *(len(rung.kinks) for rung in self.rungs)], np.int64)

    def write(self, record: Array) -> None:
        """Into a row of zeros."""
        offset = 0
        for part in (self._kink_counts(), *self._parts()):
            record[offset : offset + part.nbytes], offset = part.reshape(-1).view(np.uint8), offset + part.nbytes

    def read(self, record: Array, rungs: int) -> None:
        """Restore the chain from a record that was written with that many rungs."""
        offset = 8 * (2 + rungs)
        own, glued, *on_rungs = record[:offset].view(np.int64)
        self.rungs = [Lines(self.lines.start.copy(), np.empty(count, np.int64), np.zeros(0)) for count in on_rungs]
        self.lines = self.lines._replace(kinks=np.empty(own, np.int64))
        if self.replicas:
            self.replicas.lines = self.replicas.lines._replace(kinks=np.empty(glued, np.int64))
        for part in self._parts():
            part.reshape(-1).view(np.uint8)[:], offset = record[offset : offset + part.nbytes], offset + part.nbytes

    @property
    def record_bytes(self) -> int:
        return self._kink_counts().nbytes + sum(part.nbytes for part in self._parts())
