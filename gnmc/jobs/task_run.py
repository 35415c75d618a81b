"""Runs one task from its last checkpoint to its goal, or until it is asked to stop."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gnmc.analysis.energy import analyse_energy
from gnmc.analysis.warnings import has_reliable_error
from gnmc.base.errors import GnmcError, Stopped
from gnmc.jobs.plan import continuation, is_done, stored_file
from gnmc.jobs.status import TaskStatus
from gnmc.storage.format import Progress, pack_state, unpack_state
from gnmc.storage.lock import TaskLock
from gnmc.storage.reader import RunFile, read_checkpoint
from gnmc.storage.writer import RunWriter
from gnmc.walk.population import Population

_FIRST_CHECK = 1000  # measured steps before the error is first compared with its target
_CHECK_RATIO = 1.15


@dataclass(frozen=True)
class Surroundings:
    folder: Path
    checkpoint_seconds: float
    should_stop: Callable[[], bool]
    threads: Callable[[], int]


def run_task(status: TaskStatus, surroundings: Surroundings) -> None:
    """Returns when the task is finished, and raises `Stopped` if it was saved before that."""
    path = surroundings.folder / status.task.file_name
    try:
        with TaskLock(path, surroundings.should_stop) as lock:
            stored = stored_file(status.task, surroundings.folder)  # another job may have worked on it meanwhile
            if not is_done(status.task, stored):
                run = _TaskRun(status, surroundings, stored, lock)
                with contextlib.closing(run.writer):
                    run.walk()
    except OSError as error:
        raise GnmcError(
            f"Can't write {path}: {error.strerror}. Its last checkpoint is whole. Free some disk space or mend the "
            "folder, and the same command resumes."
        ) from None


class _TaskRun:
    def __init__(self, status: TaskStatus, surroundings: Surroundings, stored: RunFile | None, lock: TaskLock) -> None:
        task = continuation(status.task, stored)
        self.status, self.surroundings, self.lock = status, surroundings, lock
        self.point, self.cpu_mark = task.walked, time.thread_time()
        self.population = Population(self.point, task.seed_sequence)
        walk = self.point.walk
        self.last_step = walk.warmup + walk.steps if walk.steps else math.inf
        self.progress, self.hops = Progress(), 0
        if stored:
            self.progress, self.state = read_checkpoint(stored.path)
            state = unpack_state(self.state)
            self.population.restore(state)
            self.hops = int(state["hops"])
        else:
            self.state = self._snapshot()
        self.progress = replace(self.progress, finished=False)
        start = None if stored else self.population.factors.parameters
        self.writer = RunWriter(
            surroundings.folder / task.file_name,
            task,
            self.population.parameter_names,
            self.progress,
            self.state,
            start,
        )
        status.steps = status.first_step = self.progress.steps

    def walk(self) -> None:
        saved_at, block_seconds = time.monotonic(), 0.0
        while not self._has_reached_goal():
            if self.surroundings.should_stop():
                self._save()
                raise Stopped
            began = time.monotonic()
            if began + block_seconds >= saved_at + self.surroundings.checkpoint_seconds:
                self._save()
                saved_at = began
            self._advance()
            block_seconds = time.monotonic() - began
        self.progress = replace(self.progress, finished=True)
        self._save()

    def _advance(self) -> None:
        population, step = self.population, self.population.step
        steps = int(min(population.block_steps, self.last_step - step))
        if steps < population.block_steps:
            # A longer run would not end a block here. To agree with it, an extension repeats this one from its start.
            self.state = self._snapshot()
        block = population.advance(steps, self.surroundings.threads())
        self.writer.append(step, block.rows._asdict())
        self.hops += block.hops
        cpu_seconds = self.progress.cpu_seconds + block.helper_seconds
        self.progress = Progress(population.step, self.hops, cpu_seconds)
        self.status.steps = population.step

    def _snapshot(self) -> bytes:
        return pack_state(self.population.state() | {"hops": np.array(self.hops)})

    def _save(self) -> None:
        if self.population.step % self.population.block_steps == 0:
            self.state = self._snapshot()
        now = time.thread_time()
        self.progress = replace(self.progress, cpu_seconds=self.progress.cpu_seconds + now - self.cpu_mark)
        self.cpu_mark = now
        self.lock.verify()
        self.writer.checkpoint(self.progress, self.state)

    def _has_reached_goal(self) -> bool:
        walk, steps = self.point.walk, self.progress.steps
        if steps >= self.last_step:
            return True
        # Checks fall on steps that depend on neither the target nor a clock, so resumed and tightened runs agree.
        measured, block = steps - walk.warmup, self.population.block_steps
        if not walk.target_error or steps % block or _checks_within(measured) == _checks_within(measured - block):
            return False
        energy = analyse_energy(self.point, [self.writer.view(steps)])
        excess = energy.corrected.error / (walk.target_error * math.sqrt(walk.replicas))
        self.status.expected_steps = min(walk.warmup + measured * max(excess**2, _CHECK_RATIO), self.last_step)
        # A run whose error never becomes reliable must still end. It then carries a warning.
        return excess <= 1 and (has_reliable_error(energy) or (excess < 0.1 and measured > 100 * _FIRST_CHECK))


def _checks_within(measured: int) -> int:
    return 0 if measured < _FIRST_CHECK else 1 + int(math.log(measured / _FIRST_CHECK, _CHECK_RATIO))
