"""Finds the stored files of a spec's tasks in a folder.

A file's attributes decide which task it belongs to. Its name is only a hint, since the user may have renamed it.
"""

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from gnmc.base.errors import InputError
from gnmc.jobs.continuation import needs_next_part, require_same_settings, whole_steps
from gnmc.jobs.effort import next_part
from gnmc.physics.model import Model
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task, model_name
from gnmc.storage.reader import RunFile, open_run_file, task_of


class Folder:
    """The run files that a folder held when a run was planned.

    The folder is listed once. A file is opened only if it may belong to a task in question, and the result is cached.
    """

    def __init__(self, path: Path, models: Iterable[Model] = ()) -> None:
        """List the folder. A file that is named after one of the spec's `models` is opened only for that model."""
        self.path, self._models = path, models
        self.names = dict.fromkeys(sorted(one.name for one in path.glob("[!.]*.h5")))
        self._sorted = list(self.names)
        self.open = cache(lambda name: open_run_file(path / name, allow_damage=True))
        self._task_of = cache(self._read_task)

    def _read_task(self, name: str) -> Task | None:
        try:
            return task_of(self.path / name)
        except InputError:  # it is reported if a task needs its name
            return None

    def _named_after(self, model: Model) -> Iterator[str]:
        """Yield the file names that begin with this model's name, with or without its filling."""
        for start in (f"{model_name(model, names_filling)}_" for names_filling in (False, True)):
            yield from self._sorted[
                bisect.bisect(self._sorted, start) : bisect.bisect(self._sorted, f"{start}\U0010ffff")
            ]

    @cached_property
    def strangers(self) -> dict[Model, list[Task]]:
        """Return, by model, the tasks of the files that are named after none of the spec's models."""
        expected = {name for model in self._models for name in self._named_after(model)} if self.names else set()
        found: dict[Model, list[Task]] = {}
        for task in filter(None, (self._task_of(name) for name in self.names if name not in expected)):
            found.setdefault(task.point.model, []).append(task)
        return found

    def tasks_near(self, model: Model) -> list[Task]:
        """Return the stored tasks of this model, and of any other model whose file names begin in the same way."""
        return [*filter(None, map(self._task_of, self._named_after(model))), *self.strangers.get(model, [])]

    def methods_of(self, model: Model) -> set[str]:
        """Return the methods by which runs of this model have begun."""
        return {task.point.method for task in self.tasks_near(model) if task.point.model == model}

    def begun_for(self, point: Point) -> Point | None:
        """Return a stored point from which this one can take the values of its `left_out` keys, or None.

        Those are the keys that the spec leaves to the run, such as the number of walkers. The stored point must have
        the same model and method, and may differ only in keys that both points leave out. One that does not differ at
        all is preferred, since its values may have been given explicitly.
        """
        fitting = []
        for stored in (task.point for task in self.tasks_near(point.model)):
            if (stored.model, stored.method) == (point.model, point.method):
                different = {key for key in point.symbols if getattr(stored.walk, key) != getattr(point.walk, key)}
                if different <= set(point.left_out) & set(stored.left_out):
                    fitting.append((bool(different), stored))
        return min(fitting, key=lambda pair: pair[0])[1] if fitting else None

    def placed(self, task: Task) -> Task:
        """Return the task with the name of its stored file, if that is not the usual name."""
        if task.file_name in self.names or not self.names:
            return task
        for stored in self.tasks_near(task.point.model):
            is_same_walk = (stored.replica, stored.partner, stored.part) == (task.replica, task.partner, task.part)
            is_same_walk &= bool(stored.delegate) == bool(task.delegate)
            if (
                is_same_walk
                and task.point.walk.seed in (None, stored.point.walk.seed)
                and stored.settings == task.settings
            ):
                return replace(task, stored_name=stored.stored_name, delegate=stored.delegate)
        return task

    def file_of(self, task: Task) -> RunFile | None:
        """Return the task's file, or None if it has none. A file with other settings raises InputError."""
        return require_same_settings(task, self.open(task.file_name)) if task.file_name in self.names else None

    def with_later_parts(self, task: Task) -> Iterator[tuple[Task, RunFile | None]]:
        """Yield the task and each later part that continues it, each with its file, or with None if it has none yet."""
        while (file := self.file_of(task)) and needs_next_part(task, file):
            yield task, file
            task = self.placed(following(task, file))
        yield task, file


def following(task: Task, file: RunFile) -> Task:
    """Return the task's next part, which continues it after this file."""
    if file.next_raised:
        return next_part(task, file.next_raised)
    earlier_steps = task.earlier_steps + max(whole_steps(file) - file.task.walked.walk.warmup, 0)
    return replace(task, part=task.part + 1, earlier_steps=earlier_steps, stored_name="")
