"""What a folder already holds of a task, and whether that can be continued."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from gnmc.base.errors import InputError
from gnmc.spec.settings import Point
from gnmc.spec.tasks import FILE_NAME, Task, scanned_values
from gnmc.storage.lock import has_draft
from gnmc.storage.reader import RunFile, open_run_file


class Folder:
    """As it was when a run was planned. It lists itself once, and reads a file at most once."""

    def __init__(self, path: Path) -> None:
        self.path, self.open = path, cache(lambda name: open_run_file(path / name, allow_damage=True))
        self.names = {
            one.name: scanned_values(one.name) for one in sorted(path.glob("*.h5")) if FILE_NAME.fullmatch(one.name)
        }

    def differences(self, name: str, point: Point) -> dict[str, tuple[str, str]]:
        """By symbol, between a file's name and the point's. Fillings stand in names only where they are scanned."""
        old, new = self.names[name], scanned_values(Task(point, 0).file_name)
        pairs = {symbol: (old.get(symbol, "none"), new.get(symbol, "none")) for symbol in old | new if symbol != "N"}
        return {symbol: pair for symbol, pair in pairs.items() if pair[0] != pair[1]}

    def begun_for(self, point: Point) -> Point | None:
        """A run of this point that has chosen what it leaves out. One with the very values of the point comes first,
        since a gnmc that could not choose has begun those."""
        keys, model = {symbol: key for key, symbol in point.symbols.items()}, Task(point, 0).file_name.split("_")[:3]
        near = [name for name in self.names if name.split("_")[:3] == model]
        for name in sorted(near, key=lambda name: bool(self.differences(name, point))):
            different = {keys.get(symbol) for symbol in self.differences(name, point)}
            if different <= set(point.left_out):
                stored = self.open(name).task.point
                if stored.model == point.model and different <= set(stored.left_out):
                    return stored
        return None

    def under_its_stored_name(self, task: Task) -> Task:
        """A filling is in a file's name only if it was scanned, but a point may join a scan or leave it."""
        renamed = replace(task, names_filling=not task.names_filling)
        if renamed.file_name not in self.names or (task.names_filling and task.file_name in self.names):
            return task
        return (
            renamed if self.open(renamed.file_name).task.point.model.particles == task.point.model.particles else task
        )

    def file_of(self, task: Task) -> RunFile | None:
        return continuable(task, self.open(task.file_name)) if task.file_name in self.names else None


def _shown(task: Task, key: str) -> str:
    value = task.settings.get(key, "none")
    return "(left out)" if value is None else f"{value!s:.200}"


def continuable(task: Task, file: RunFile) -> RunFile:
    """Refuses a file with other settings."""
    stored, seed = file.task, task.point.walk.seed
    differences = [
        f"{key} = {_shown(stored, key)}, not {_shown(task, key)}"
        for key in stored.settings | task.settings
        if stored.settings.get(key) != task.settings.get(key)
    ]
    if seed not in (None, stored.point.walk.seed):
        differences.append(f"walk.seed = {stored.point.walk.seed}, not {seed}")
    if stored.walked.layout() != continuation(task, file).walked.layout():
        measure = stored.point.as_tables()["measure"]
        differences += [
            f"measure.{key} = {list(value) if isinstance(value, tuple) else value}" for key, value in measure.items()
        ]
    if (stored.replica, stored.partner) != (task.replica, task.partner):
        differences.append("it is a renamed copy of another task")
    if differences:
        raise InputError(
            f"{file.path} holds a run with different settings: {'; '.join(differences)}. "
            "Choose another folder with -o, or restore those settings."
        )
    return file


def continuation(task: Task, stored: RunFile | None) -> Task:
    """Stored steps are never given up, so a spec that asks for fewer asks for those. The method stays, too."""
    if stored is None:
        return task
    old = stored.task.point
    task = replace(task, point=replace(task.point, revision=old.revision, left_out=old.left_out))
    task = task.with_walk(warmup=old.walk.warmup)
    walk = task.point.walk
    return task.with_walk(steps=max(walk.steps, stored.steps - walk.warmup)) if walk.steps else task


def is_done(task: Task, stored: RunFile | None) -> bool:
    """Tell whether a run has nothing to do for this task: no steps to make, and nothing to mend, pack or clear away."""
    if stored is None or not stored.finished:
        return False
    needs_care = stored.damage or stored.awaits_packing or has_draft(stored.path)
    return not needs_care and stored.task == continuation(task, stored)
