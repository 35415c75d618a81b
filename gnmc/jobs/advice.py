"""What a user should hear before a run begins. None of it stops the run."""

import logging
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from gnmc.base.errors import InputError
from gnmc.base.resources import format_bytes
from gnmc.spec.load import Spec
from gnmc.spec.settings import Point
from gnmc.spec.tasks import FILE_NAME, Task
from gnmc.storage.reader import open_run_file
from gnmc.walk.costs import disk_bytes

log = logging.getLogger("gnmc")

_MOST_MESSAGES = 5


def _scanned_values(name: str) -> dict[str, str]:
    """By symbol, as a file's name has them."""
    match = FILE_NAME.fullmatch(name)
    parts = name[: match.end(3)].split("_") if match else []
    return {found[1]: found[2] for part in parts if (found := re.fullmatch(r"([A-Za-z]+)(.*)", part))}


def _differences(old: dict[str, str], new: dict[str, str]) -> list[str]:
    return [symbol for symbol in old | new if old.get(symbol) != new.get(symbol)]


def _is_asked_for(values: dict[str, str], point: Point) -> bool:
    """As far as that can be told before a run has chosen what the spec leaves out."""
    open_symbols = {"N", *({"walkers": "K"}.get(key, key) for key in point.left_out)}
    return open_symbols.issuperset(_differences(values, _scanned_values(Task(point, 0).file_name)))


def explain_new_runs(spec: Spec, tasks: Sequence[Task], folder: Path) -> None:
    """Where the folder holds a run that the spec no longer asks for, and that differs in one setting or in the walk."""
    new = {str(task.point): task for task in tasks if not task.partner and not (folder / task.file_name).exists()}
    ours = {task.file_name for task in tasks}
    names = [path.name for path in sorted(folder.glob("*_r0.h5")) if path.name not in ours]
    said = 0
    for task in new.values() if names else ():
        values = _scanned_values(task.file_name)
        for name in sorted(names, key=lambda name: not {"K", "beta"} >= {*_differences(_scanned_values(name), values)}):
            stored = _scanned_values(name)
            changed = _differences(stored, values)
            is_near = len(changed) == 1 or set(changed) == {"K", "beta"}
            others = (point for point in spec.points if point.model != task.point.model or not point.left_out)
            if is_near and not any(_is_asked_for(stored, point) for point in others):
                changes = " and ".join(
                    f"{key} = {stored.get(key, 'none')}, not {values.get(key, 'none')}" for key in changed
                )
                level = logging.WARNING if {"K", "beta"} >= set(changed) else logging.INFO
                message = "A new run begins for %s, beside %s, which has %s.%s"
                log.log(level, message, task.point, folder / name, changes, _other_observables(task, folder / name))
                said += 1
                break
        if said == _MOST_MESSAGES:
            return


def _other_observables(task: Task, path: Path) -> str:
    try:
        stored = open_run_file(path, allow_damage=True).task.point
    except InputError:
        return ""
    if stored.model != task.point.model or stored.measure == task.point.measure:
        return ""
    return (
        " The defaults of walkers and beta depend on the observables. "
        f"To go on with that run, restore measure.observables = {list(stored.measure.observables)}."
    )


def warn_of_full_disk(tasks: Sequence[Task], folder: Path) -> None:
    """For the largest new task alone, since a file shrinks when it is finished."""
    new = {id(task.point): task for task in tasks if not (folder / task.file_name).exists()}
    needed, free = max((disk_bytes(task.walked) for task in new.values()), default=0), shutil.disk_usage(folder).free
    if needed > free:
        log.warning("The run may need %s of disk, and %s has %s.", format_bytes(needed), folder, format_bytes(free))
