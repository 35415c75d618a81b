"""Manages the run file of a running task: it takes the lock, finds where to resume, and writes rows and checkpoints."""

import json
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnmc.analysis.cross_check import Check
from gnmc.analysis.solution import Solution
from gnmc.base.archive import from_archive, to_archive
from gnmc.base.arrays import Array, Floats
from gnmc.base.log import log
from gnmc.jobs.continuation import (
    can_grow,
    continuation,
    is_done,
    must_start_again,
    needs_next_part,
    require_same_settings,
    whole_steps,
)
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task
from gnmc.storage.format import Progress, progress_of
from gnmc.storage.header import attributes_of, spec_attributes
from gnmc.storage.lock import TaskLock
from gnmc.storage.opening import read_from
from gnmc.storage.reader import RunFile, last_good_slot, open_run_file
from gnmc.storage.slots import records_in, state_in
from gnmc.storage.versions import continued_versions, current_versions, version_changes
from gnmc.storage.writer import RunWriter, writing


@dataclass(frozen=True)
class Departure:
    """The state from which a task starts or resumes. If `state` is None, the task starts from the beginning.

    `task` is the task as it continues, after it has been merged with the settings in its stored file.
    """

    task: Task
    progress: Progress
    state: dict[str, Array] | None


class Checkpointer(ExitStack):
    """A context through which the first rank of a team reads and writes its task's file.

    Call `depart` first, then `open`, and then `append` and `save` as the task goes on. Leaving the context closes the
    file and releases the lock.
    """

    def __init__(self, task: Task, folder: Path) -> None:
        super().__init__()
        self._task, self._path = task, folder / task.file_name
        self._slot: int | None = None  # the slot of the checkpoint from which the task resumes
        self._versions = current_versions(task.walked.libraries)
        self._solution: dict[str, str] = {}  # the attribute `solution`, which is kept until there is a better one
        self._check: dict[str, str] = {}  # the attribute `cross_check` of the stored file
        self._added: dict[str, str | int] = {}  # attributes that the next checkpoint adds

    def depart(self, should_stop: Callable[[], bool]) -> Departure | None:
        """Take the lock, and return the state to start from, or None if there are no steps to make in this file.

        A damaged file resumes from its last intact checkpoint. A Monte Carlo file that the current code can't extend is
        closed, in the sense of `continuation.py`.
        """
        with writing(self._path):
            self._lock = self.enter_context(TaskLock(self._path, should_stop))
        stored = None
        if self._path.exists():
            stored = require_same_settings(self._task, open_run_file(self._path, allow_damage=True))
        if is_done(self._task, stored):
            return None
        if stored and self._task.walked.is_monte_carlo and not can_grow(stored):
            self._close(stored)
            return None
        self._task = task = continuation(self._task, stored)
        if stored and "solution" in stored.attributes:
            self._solution = {"solution": stored.attributes["solution"]}
        if stored and "cross_check" in stored.attributes:
            self._check = {"cross_check": stored.attributes["cross_check"]}
        if stored and not task.walked.is_monte_carlo and must_start_again(task, stored):
            return Departure(task, Progress(), None)
        self._slot = slot = last_good_slot(stored) if stored else None
        if slot is None:
            departure = Departure(task, Progress(), None)
        else:
            record, state = read_from(
                self._path, lambda file: (file["checkpoints/progress"][slot], from_archive(state_in(file, slot)))
            )
            # The state is that at the end of the last complete block. If the run ended within a block, that block is
            # repeated, so that the result equals that of a longer run, which makes the block in one piece.
            progress = Progress(int(state["step"]), int(state["hops"]), progress_of(record).cpu_seconds)
            departure = Departure(task, progress, state)
        if stored and (stored.damage or slot is None):
            damage = ", and ".join(map(str, stored.damage)) or "none of its states is whole"
            log.warning("%s: %s. Going back to step %d.", self._path, damage, departure.progress.steps)
        if stored and departure.progress.steps:
            self._continue_versions(stored.attributes.get("versions"), departure.progress.steps)
        return departure

    def _close(self, stored: RunFile) -> None:
        """Rewrite a file that can't be extended as a finished one, with its undamaged steps and an empty checkpoint."""
        kept, has_next_part = stored.until(whole_steps(stored)), needs_next_part(self._task, stored)
        if stored.damage:
            log.warning("%s: %s. Keeping %d steps.", self._path, ", and ".join(map(str, stored.damage)), kept.steps)
        if has_next_part and not stored.has_next_part:
            log.info("%s was begun by another algorithm. Its steps count, and a new file gets the rest.", self._path)
        changed = spec_attributes(continuation(self._task, stored)) | {
            "algorithm": 0,
            "has_next_part": int(has_next_part),
        }
        shapes: dict[str, tuple[int, ...]] = {"state": (1,), "walkers": (1, 1)}
        writer = RunWriter(self._path, {**stored.attributes, **changed}, shapes, self._lock)
        self.callback(writer.close)
        with writing(self._path):
            writer.take_over(kept.steps, None)
            progress = Progress(kept.steps, kept.hops, stored.cpu_seconds, finished=True)
            writer.checkpoint(progress, bytes(1), [np.zeros((1, 1), np.uint8)], is_urgent=False)

    def _continue_versions(self, stored: object, step: int) -> None:
        """Update the history of software versions for a run that resumes at `step`, and warn if any has changed."""
        self._versions = continued_versions(stored, step, self._task.walked.libraries)
        if changes := version_changes(stored, self._task.walked.libraries):
            log.warning(
                "%s was written with %s. The run goes on from step %d, but may not equal an unbroken one bit for bit.",
                self._path,
                ", ".join(changes),
                step,
            )

    def records(self, first: int, last: int) -> Array:
        """Return the records from `first` up to but excluding `last`, of the checkpoint that `depart` has chosen."""
        slot = self._slot
        assert slot is not None
        return read_from(self._path, lambda file: np.concatenate([*records_in(file, slot, first, last)]))

    def open(self, rows: dict[str, Floats], state: dict[str, Array], record_shape: tuple[int, int]) -> None:
        """Start writing: with the stored steps if the task resumes, and otherwise with the initial `rows`.

        `state` is the shared state, and `record_shape` gives the number of records on all ranks and the bytes of each.
        """
        shapes = {"state": (len(to_archive(state)),), "walkers": record_shape}
        attributes = attributes_of(self._task, self._versions) | self._solution | self._check
        self.writer = RunWriter(self._path, attributes, shapes, self._lock)
        self.callback(self.writer.close)
        with writing(self._path):
            if self._slot is None:
                self.writer.begin(rows)
            else:
                self.writer.take_over(int(state["step"]), self._slot)

    def append(self, steps: range, rows: dict[str, Floats]) -> None:
        with writing(self._path):
            self.writer.append(steps, rows)

    def end_warmup(self, steps: int) -> None:
        """Record in the file that the warm-up has ended after `steps` steps. Call this just after a checkpoint."""
        self._task = self._task.with_walk(warmup=steps)
        with writing(self._path):
            self.writer.redescribe(attributes_of(self._task, self._versions), steps)

    def has_check_by(self, checker: Point) -> bool:
        """Return whether the file already has a cross-check with this point's method and observables."""
        stored = Check.from_json(self._check["cross_check"]) if self._check else None
        return stored is not None and (stored.method, stored.observables) == (
            checker.method,
            checker.measure.observables,
        )

    def add_check(self, check: Check) -> None:
        """Store a cross-check with the next checkpoint."""
        self._added["cross_check"] = check.to_json()

    def hand_over(self, successor: Task) -> None:
        """Record with the next checkpoint that the part `successor`, with its raised settings, supersedes this one."""
        self._added |= {"has_next_part": 1, "next_raised": json.dumps(successor.raised)}

    def _is_improved_by(self, solution: Solution) -> bool:
        if not self._solution:
            return True
        return solution.energy_per_flavor.error < Solution.from_json(self._solution["solution"]).energy_per_flavor.error

    def save(
        self,
        progress: Progress,
        state: dict[str, Array],
        records: Iterable[Array],
        width: int,
        is_urgent: bool,
        solution: Solution | None,
    ) -> None:
        """Write a checkpoint, whose records have `width` bytes each, together with any new attributes.

        A `solution` replaces the stored one if the task is finished, or if its energy has a smaller error.
        `RunWriter.checkpoint` explains `is_urgent`.
        """
        added, self._added = self._added, {}
        if solution and (progress.finished or self._is_improved_by(solution)):
            self._solution = {"solution": solution.to_json()}
            added |= self._solution
        with writing(self._path):
            self.writer.amend(width, progress.steps, added, keeps_states=self._task.walked.is_monte_carlo)
            self.writer.checkpoint(progress, to_archive(state), records, is_urgent)
