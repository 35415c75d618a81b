"""Runs one task from its last checkpoint to its goal, or until it is asked to stop. All ranks of its team do."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from gnmc.analysis.settling import has_settled
from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.errors import Stopped
from gnmc.jobs.keeper import Departure, Keeper
from gnmc.jobs.status import TaskStatus
from gnmc.jobs.target import Target
from gnmc.spec.settings import Point
from gnmc.walk.population import Population
from gnmc.walk.team import Team

Verdict = Literal["go on", "save", "measure", "stop", "finish"]


@dataclass(frozen=True)
class Surroundings:
    folder: Path
    checkpoint_seconds: float
    should_stop: Callable[[], bool]
    interrupt: Ints
    threads: Callable[[], int]
    team: Team


def run_task(status: TaskStatus, surroundings: Surroundings) -> None:
    """Returns when the task is finished, and raises `Stopped` if it was saved before that."""
    with Keeper(status.task, surroundings.folder) as keeper:
        if departure := surroundings.team.on_first(lambda: keeper.depart(surroundings.should_stop)):
            _TaskRun(status, surroundings, keeper, departure).walk()


class _TaskRun:
    def __init__(self, status: TaskStatus, surroundings: Surroundings, keeper: Keeper, departure: Departure) -> None:
        self.status, self.surroundings, self.keeper, self.team = status, surroundings, keeper, surroundings.team
        self.task, self.progress, self.cpu_mark = departure.task, departure.progress, time.thread_time()
        self.began = time.monotonic()
        self.pace_mark: tuple[float, int] | None = None
        walk, self.target = self.point.walk, Target(self.point, status)
        self.bounds = self.team.bounds(walk.walkers)
        self.population = self._new_population()
        if departure.state:
            self.population.restore(departure.state, self._fetch_records())
        else:
            self.population.begin()
        self._take_snapshot()
        shape = walk.walkers, self.records.shape[1]
        self.team.on_first(lambda: keeper.open(self.population.parameter_names, self.state, shape))
        self._save()
        self.saved_at = self.looked_at = time.monotonic()
        status.steps = status.first_step = self.progress.steps
        status.expected_steps -= status.task.point.walk.warmup - walk.warmup

    @property
    def point(self) -> Point:
        return self.task.walked

    @property
    def last_step(self) -> float:
        walk = self.point.walk
        return walk.warmup + walk.steps if walk.steps else math.inf

    def _new_population(self) -> Population:
        return Population(self.point, self.task.seed_sequence, self.team, self.surroundings.interrupt)

    def walk(self) -> None:
        rows = None
        while True:
            verdict = self._confer(rows)
            if verdict != "go on":
                self.progress = replace(self.progress, finished=verdict == "finish")
                self._save()
            if verdict == "finish":
                return
            if verdict == "stop":
                raise Stopped
            if verdict == "measure":
                self._end_warmup()
            rows = self._make_block()

    def _make_block(self) -> dict[str, Floats]:
        population = self.population
        try:
            block = population.advance(
                int(min(population.block_steps, self.last_step - population.step)), self.surroundings.threads()
            )
        except Stopped:  # there is no time to finish the block, and the snapshot is from its start
            self._save()
            raise
        self._count(population.step, block.hops, block.helper_seconds)
        # A longer run would not end a block anywhere else. To agree with it, an extension repeats this one.
        if population.step % population.block_steps == 0:
            self._take_snapshot()
        return block.rows

    def _confer(self, rows: dict[str, Floats] | None) -> Verdict:
        """Stores the last block's rows, and decides what comes next."""
        should_stop = any(self.team.gather(self.surroundings.should_stop()))

        def decide() -> Verdict:
            if rows:
                self.keeper.append(self.progress.steps - len(rows["energy"]), rows)
            steps = self.progress.steps
            if steps >= self.last_step or self.target.is_reached(self.keeper.writer.view(steps, self.progress.hops)):
                return "finish"
            if should_stop:
                return "stop"
            if self._has_settled():
                return "measure"
            last_look, self.looked_at = self.looked_at, time.monotonic()
            if 2 * self.looked_at - last_look < self.saved_at + self.surroundings.checkpoint_seconds:
                return "go on"  # even after another block like the last
            self.saved_at = self.looked_at
            return "save"

        return self.team.on_first(decide)

    def _count(self, steps: int, hops: int = 0, helper_seconds: float = 0.0) -> None:
        last_mark, self.cpu_mark = self.cpu_mark, time.thread_time()
        hops, seconds = map(
            sum, zip(*self.team.gather((hops, helper_seconds + self.cpu_mark - last_mark)), strict=True)
        )
        done = self.progress
        self.progress = replace(done, steps=steps, hops=done.hops + hops, cpu_seconds=done.cpu_seconds + seconds)
        self._clock(steps)

    def _clock(self, steps: int) -> None:
        """The pace leaves out the warm-up, whose steps have other costs."""
        status, now = self.status, time.monotonic()
        status.steps, status.seconds = steps, now - self.began
        if steps <= self.point.walk.warmup or not self.pace_mark:
            self.pace_mark = now, steps
        elif steps > self.pace_mark[1]:
            status.pace = (now - self.pace_mark[0]) / (steps - self.pace_mark[1])
            status.is_foreseen |= not self.point.walk.has_target

    def _take_snapshot(self) -> None:
        self.state = self.population.state() | {"hops": np.array(self.progress.hops)}
        self.records = self.population.records()

    def _fetch_records(self) -> Array:
        """The first rank reads each rank's walkers in turn, so that it never holds more than two shares."""
        own = self.population.records()
        for rank, (first, last) in enumerate(zip(self.bounds, self.bounds[1:], strict=False)):
            part = self.team.agree(lambda: own if self.team.rank else self.keeper.records(first, last))  # noqa: B023
            if rank == 0:
                own = part
            elif self.team.rank in (0, rank):
                self.team.trade(*(({}, {0: own}) if self.team.rank else ({rank: part}, {})))
        return own

    def _all_records(self) -> Iterator[Array]:
        yield self.records
        for rank in range(1, self.team.size):
            part = np.empty((self.bounds[rank + 1] - self.bounds[rank], self.records.shape[1]), np.uint8)
            self.team.trade({}, {rank: part})
            yield part

    def _save(self) -> None:
        self._count(self.progress.steps)

        def write() -> None:
            records = self._all_records()
            try:
                self.keeper.save(self.progress, self.state, records, bool(self.surroundings.interrupt[0]))
            finally:
                for _ in records:  # the others are waiting to send theirs
                    pass

        self.team.agree(write if self.team.rank == 0 else lambda: self.team.trade({0: self.records}, {}))

    def _has_settled(self) -> bool:
        steps, point = self.progress.steps, self.point
        is_open = point.fixed_warmup is None and steps < point.walk.warmup and steps % self.population.block_steps == 0
        return is_open and has_settled(self.keeper.writer.view(steps))

    def _end_warmup(self) -> None:
        steps = self.progress.steps
        self.team.on_first(lambda: self.keeper.end_warmup(steps))
        self.status.expected_steps -= self.point.walk.warmup - steps
        self.task = self.task.with_walk(warmup=steps)
        del self.population  # there may be no room for two
        self.population = self._new_population()
        self.population.restore(self.state, self.records)
