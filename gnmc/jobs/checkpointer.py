"""A task's file, as the first rank of its team keeps it: the lock, where to go on from, rows and checkpoints."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.log import log
from gnmc.jobs.stored import continuable, continuation, is_done
from gnmc.spec.tasks import Task
from gnmc.storage.format import Progress, progress_of
from gnmc.storage.lock import TaskLock
from gnmc.storage.opening import read_from
from gnmc.storage.packing import from_archive, to_archive
from gnmc.storage.reader import last_good_slot, open_run_file
from gnmc.storage.slots import records_in, state_in
from gnmc.storage.versions import continued_versions, current_versions, version_changes
from gnmc.storage.writer import RunWriter, writing


@dataclass(frozen=True)
class Departure:
    """Where a task goes on from. Without a state, it begins."""

    task: Task
    progress: Progress
    state: dict[str, Array] | None


class Checkpointer(ExitStack):
    def __init__(self, task: Task, folder: Path) -> None:
        super().__init__()
        self._task, self._path = task, folder / task.file_name
        self._slot: int | None = None
        self._versions = current_versions()

    def depart(self, should_stop: Callable[[], bool]) -> Departure | None:
        """Takes the lock. Returns None if another job has finished the task meanwhile."""
        with writing(self._path):
            self._lock = self.enter_context(TaskLock(self._path, should_stop))
        stored = continuable(self._task, open_run_file(self._path, allow_damage=True)) if self._path.exists() else None
        if is_done(self._task, stored):
            return None
        self._task = task = continuation(self._task, stored)
        self._slot = slot = last_good_slot(stored) if stored else None
        if slot is None:
            self._task = replace(task, point=replace(task.point, revision=type(task.point).revision))
            departure = Departure(self._task, Progress(), None)
        else:
            record, state = read_from(
                self._path, lambda file: (file["checkpoints/progress"][slot], from_archive(state_in(file, slot)))
            )
            # A run that ended within a block repeats that block, as a longer one would have made it in one piece.
            progress = Progress(int(state["step"]), int(state["hops"]), progress_of(record).cpu_seconds)
            departure = Departure(task, progress, state)
        if stored and (stored.damage or slot is None):
            damage = ", and ".join(map(str, stored.damage)) or "none of its states is whole"
            log.warning("%s: %s. Going back to step %d.", self._path, damage, departure.progress.steps)
        if stored and departure.progress.steps:
            self._continue_versions(stored.attributes.get("versions"), departure.progress.steps)
        return departure

    def _continue_versions(self, stored: object, step: int) -> None:
        self._versions = continued_versions(stored, step)
        if changes := version_changes(stored):
            log.warning(
                "%s was written with %s. The run goes on from step %d, but may not equal an unbroken one bit for bit.",
                self._path,
                ", ".join(changes),
                step,
            )

    def records(self, first: int, last: int) -> Array:
        slot = self._slot
        assert slot is not None
        return read_from(self._path, lambda file: np.concatenate([*records_in(file, slot, first, last)]))

    def open(self, rows: dict[str, Floats], state: dict[str, Array], record_shape: tuple[int, int]) -> None:
        shapes = {"state": (len(to_archive(state)),), "walkers": record_shape}
        self.writer = RunWriter(self._path, self._task, shapes, self._lock, self._versions)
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
        with writing(self._path):
            self.writer.end_warmup(steps)

    def save(
        self, progress: Progress, state: dict[str, Array], records: Iterable[Array], width: int, is_urgent: bool
    ) -> None:
        with writing(self._path):
            self.writer.widen_records(width, progress.steps)
            self.writer.checkpoint(progress, to_archive(state), records, is_urgent)
