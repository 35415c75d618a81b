"""Runs one task from its last checkpoint until it is finished or is asked to stop.

All ranks of the task's team run this code together. The first of them makes the decisions and writes the file. The task
advances in *blocks* of steps, and can be saved only between blocks.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from gnmc.analysis.solution import Solution
from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.errors import Stopped
from gnmc.base.threads import Interruptible
from gnmc.jobs.check import checker_of, make_check
from gnmc.jobs.checkpointer import Checkpointer, Departure
from gnmc.jobs.effort import further_task
from gnmc.jobs.status import TaskStatus
from gnmc.solvers.contract import Calculation, solver_of
from gnmc.solvers.target import CHECK_RATIO
from gnmc.solvers.team import Team
from gnmc.spec.tasks import Task

log = logging.getLogger("gnmc")

# A verdict says what follows a block. "save" writes a checkpoint and goes on, and "measure" also ends the warm-up.
Verdict = Literal["go on", "save", "measure", "stop", "finish"]


@dataclass(frozen=True)
class Surroundings:
    """The resources and signals that the worker pool provides to one running task."""

    folder: Path
    checkpoint_seconds: float
    should_stop: Callable[[], bool]  # whether to save and stop after the current block
    interrupt: Ints  # its one entry becomes nonzero if the current block must be abandoned
    threads: Callable[[], int]  # the number of threads that the task may use at the moment
    team: Team


def run_task(status: TaskStatus, surroundings: Surroundings) -> None:
    """Run a task to its end, with any further steps or parts that its diagnostics ask for, and keep `status` current.

    If the task is asked to stop before that, it is saved, and `Stopped` is raised.
    """

    def should_give_up() -> bool:
        """Return whether to stop waiting for the current call.

        A member of a larger team never does, since it would leave the others waiting. It relies on the kernels to
        notice the interrupt.
        """
        return bool(surroundings.interrupt[0]) and surroundings.team.size == 1

    while True:
        with Checkpointer(status.task, surroundings.folder) as file, Interruptible(should_give_up) as work:
            departure = surroundings.team.on_first(lambda: file.depart(surroundings.should_stop))
            further = departure and _TaskRun(status, surroundings, file, departure, work).walk()
        if not further:
            return
        walk = further.walked.walk
        status.task, status.expected_steps = further, walk.warmup + walk.steps if walk.steps else status.expected_steps


class _TaskRun:
    """One uninterrupted stretch of work on a task, from its `Departure` until it finishes or stops.

    `state` and `records` are a copy of the calculation at the end of the last complete block, and are what a checkpoint
    saves. Each rank holds only its own records, which are the rows from `bounds[rank]` to `bounds[rank + 1]` of the
    checkpoint.
    """

    def __init__(
        self, status: TaskStatus, surroundings: Surroundings, file: Checkpointer, start: Departure, work: Interruptible
    ) -> None:
        self.status, self.surroundings, self.file, self.team = status, surroundings, file, surroundings.team
        self.task, self.progress, self.work, self.cpu_mark = start.task, start.progress, work, time.thread_time()
        self.solver, self.began, self.said = solver_of(self.task.walked), time.monotonic(), set[str]()
        self.solution: Solution | None = None
        self.has_ended = False  # whether the calculation has marked a block as its last
        self.pace_mark: tuple[float, int] | None = None  # the time and step from which the pace is measured
        self.target, self.cost = self.solver.target(self.task.walked), self.solver.cost(self.task.walked)
        self.block_steps = self.cost.block_steps
        self.calculation = work(self._new_calculation)
        rows = {} if start.state else work(self.calculation.begin)
        self._take_snapshot()
        self.bounds = np.cumsum([0, *self.team.gather(len(self.records))])
        if start.state:
            self.calculation.restore(start.state, self._fetch_records())
            self._take_snapshot()
        self.team.on_first(lambda: file.open(rows, self.state, (int(self.bounds[-1]), self.records.shape[1])))
        self._save()
        self.saved_at = self.looked_at = time.monotonic()
        status.steps = status.first_step = self.progress.steps
        status.expected_steps -= status.task.walked.walk.warmup - self.task.walked.walk.warmup

    @property
    def last_step(self) -> float:
        """The step at which the task ends at the latest, including the warm-up. It is infinite without `steps`."""
        walk = self.task.walked.walk
        return walk.warmup + walk.steps if walk.steps else math.inf

    def _new_calculation(self) -> Calculation:
        return self.solver.calculation(
            self.task.walked, self.task.seed_sequence, self.team, self.surroundings.interrupt
        )

    def walk(self) -> Task | None:
        """Make the task's steps, and return any task that must follow them."""
        verdict = self._confer(range(0), {})
        while True:
            if verdict == "finish":
                return self._finish()
            if verdict != "go on":
                self._save()
            if verdict == "stop":
                raise Stopped
            if verdict == "measure":
                self._end_warmup()
            block_end = (self.progress.steps // self.block_steps + 1) * self.block_steps
            steps = range(self.progress.steps, int(min(block_end, self.last_step)))
            verdict = self._confer(steps, self._make_block(steps))

    def _finish(self) -> Task | None:
        """End the task with its cross-check, unless its diagnostics ask for more steps or for a next part."""
        further = None
        if self.task.walked.is_monte_carlo:
            self._save()  # the analysis and the cross-check may take a while, and may be stopped
            further = self.team.on_first(self._conclude)
        if not further or further.part > self.task.part:
            self.progress = replace(self.progress, finished=True)
            self._save()
        return further

    def _conclude(self) -> Task | None:
        """Return the longer task or the next part that the warnings ask for, or None if the task is complete.

        In the latter case, replica 0 also makes the cross-check. Only the team's first rank calls this.
        """
        point, trace, further = self.task.walked, self.file.writer.view(self.progress.steps, self.progress.hops), None
        if point.may_raise:
            warnings = self.work(lambda: self.solver.analyse(point, [trace])).warnings
            if further := further_task(self.task, warnings):
                changes = further.raised if further.part > self.task.part else {"steps": further.point.walk.steps}
                key, value = next(iter(changes.items()))
                log.info("%s goes on with %s = %.12g. %s", self.status.task, key, value, warnings[0].cause)
        if further and further.part > self.task.part:
            self.file.hand_over(further)
        checker = None if further or self.task.replica else checker_of(self.task, self.progress.steps)
        if checker and not self.file.has_check_by(checker):
            threads, should_stop = self.surroundings.threads(), self.surroundings.should_stop
            check, seconds = self.work(lambda: make_check(checker, threads, should_stop))
            self.file.add_check(check)
            self.cpu_mark -= seconds
        return further

    def _make_block(self, steps: range) -> dict[str, Floats]:
        """Advance the calculation by these steps, and return the rows that they add to each series."""
        try:
            block = self.work(lambda: self.calculation.advance(len(steps), self.surroundings.threads()))
        except Stopped:  # there is no time to finish the block, so save the state from its start
            self._save()
            raise
        self.solution, self.has_ended = block.solution, block.is_last
        if block.steps_left is not None:
            self.status.expected_steps, self.status.is_foreseen = steps.stop + block.steps_left, True
        self._count(steps.stop, block.hops, block.helper_seconds)
        # The state after an incomplete block is not kept. A longer run would make that block in one piece, so an
        # extension of this run must repeat the block to give the same result.
        if steps.stop % self.block_steps == 0:
            self._take_snapshot()
        return block.rows

    def _confer(self, steps: range, rows: dict[str, Floats]) -> Verdict:
        """Store the last block's rows, and return what to do next. The first rank decides, and all get its verdict."""
        should_stop = any(self.team.gather(self.surroundings.should_stop()))

        def decide() -> Verdict:
            self.file.append(steps, rows)
            try:
                if self.has_ended or self.progress.steps >= self.last_step or self._has_reached_target():
                    return "finish"
            except Stopped:  # a resumed run begins by repeating this check of the target
                return "stop"
            if should_stop:
                return "stop"
            if self._has_settled():
                return "measure"
            if self.cost.saves_every_block and steps:
                return "save"
            last_look, self.looked_at = self.looked_at, time.monotonic()
            if 2 * self.looked_at - last_look < self.saved_at + self.surroundings.checkpoint_seconds:
                return "go on"  # the next checkpoint is not due even after another block as long as the last
            self.saved_at = self.looked_at
            return "save"

        return self.team.on_first(decide)

    def _has_reached_target(self) -> bool:
        """Return whether the task may end because of its target errors, which are checked only at certain steps.

        A check also updates the expected number of steps, and logs any advice that has not been given yet.
        """
        walk, steps = self.task.walked.walk, self.progress.steps
        target, trace = self.target, self.file.writer.view(steps, self.progress.hops)
        if not (target and walk.has_target and (outlook := self.work(lambda: target.check(trace)))):
            return False
        needed = (steps - walk.warmup) * max(outlook.excess**2, CHECK_RATIO)
        self.status.expected_steps = walk.warmup + min(needed, walk.steps or math.inf)
        self.status.is_foreseen, advice = True, {text: text for text in outlook.advice}
        if walk.steps and needed > 2 * walk.steps:
            advice["steps"] = f"the target error needs about {float(f'{needed:.2g}'):.0f} steps. Raise walk.steps."
        for topic in sorted(advice.keys() - self.said):
            log.warning("%s: %s", self.status.task, advice[topic])
        self.said |= advice.keys()
        return outlook.is_reached

    def _count(self, steps: int, hops: int = 0, helper_seconds: float = 0.0) -> None:
        """Advance `progress` to `steps`, and add the hops and the CPU time of all ranks since the last call."""
        last_mark, self.cpu_mark = self.cpu_mark, time.thread_time() + self.work.cpu_seconds
        hops, seconds = np.sum(self.team.gather((hops, helper_seconds + self.cpu_mark - last_mark)), axis=0).tolist()
        done = self.progress
        self.progress = replace(done, steps=steps, hops=done.hops + int(hops), cpu_seconds=done.cpu_seconds + seconds)
        self._clock(steps)

    def _clock(self, steps: int) -> None:
        """Update the steps, time and pace in the status. The pace omits the warm-up, whose steps have other costs."""
        status, now = self.status, time.monotonic()
        status.steps, status.seconds = steps, now - self.began
        if steps <= self.task.walked.walk.warmup or not self.pace_mark:
            self.pace_mark = now, steps
        elif steps > self.pace_mark[1]:
            status.pace = (now - self.pace_mark[0]) / (steps - self.pace_mark[1])
            status.is_foreseen |= not self.task.walked.walk.has_target

    def _take_snapshot(self) -> None:
        """Copy the calculation's state into `state` and `records`, for the next checkpoint."""
        state, self.records = self.calculation.save()
        self.state = {"step": np.array(self.progress.steps), **state, "hops": np.array(self.progress.hops)}

    def _fetch_records(self) -> Array:
        """Return this rank's records of the stored checkpoint.

        The first rank reads and sends the records of one rank at a time, so that it holds only those and its own.
        """
        own = self.records
        for rank, (first, last) in enumerate(zip(self.bounds, self.bounds[1:], strict=False)):
            part = self.team.agree(lambda: own if self.team.rank else self.file.records(first, last))  # noqa: B023
            if rank == 0:
                own = part
            elif self.team.rank in (0, rank):
                self.team.trade(*(({}, {0: own}) if self.team.rank else ({rank: part}, {})))
        return own

    def _all_records(self) -> Iterator[Array]:
        """Yield the records of each rank in turn. The first rank calls this, and receives them from the others."""
        yield self.records
        for rank in range(1, self.team.size):
            part = np.empty((self.bounds[rank + 1] - self.bounds[rank], self.records.shape[1]), np.uint8)
            self.team.trade({}, {rank: part})
            yield part

    def _save(self) -> None:
        """Write a checkpoint. Every rank must call this, and sends its records to the first, which writes the file."""
        self._count(self.progress.steps)

        def write() -> None:
            records = self._all_records()
            try:
                is_urgent = bool(self.surroundings.interrupt[0])
                self.file.save(self.progress, self.state, records, self.records.shape[1], is_urgent, self.solution)
            finally:
                for _ in records:  # receive the rest even after a failure, since their senders are waiting
                    pass

        self.team.agree(write if self.team.rank == 0 else lambda: self.team.trade({0: self.records}, {}))

    def _has_settled(self) -> bool:
        """Return whether a warm-up whose length the spec leaves open can end at this step."""
        steps, point = self.progress.steps, self.task.walked
        is_open = point.fixed_warmup is None and steps < point.walk.warmup and steps % self.block_steps == 0
        return is_open and self.solver.has_settled(self.file.writer.view(steps, self.progress.hops))

    def _end_warmup(self) -> None:
        """Fix the length of the warm-up at the current step, and rebuild the calculation with that length."""
        steps = self.progress.steps
        self.team.on_first(lambda: self.file.end_warmup(steps))
        self.status.expected_steps -= self.task.walked.walk.warmup - steps
        self.task = self.task.with_walk(warmup=steps)
        del self.calculation  # there may not be enough memory for two
        self.calculation = self._new_calculation()
        self.calculation.restore(self.state, self.records)
