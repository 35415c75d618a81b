"""Decides what a run has to do, and refuses it before anything is started or changed."""

from pathlib import Path

from gnmc.base.errors import GnmcError, InputError
from gnmc.base.resources import format_bytes, usable_memory
from gnmc.spec.load import Spec
from gnmc.spec.tasks import Task, list_tasks
from gnmc.storage.folder import shared_seed
from gnmc.storage.reader import RunFile, open_run_file
from gnmc.walk.costs import memory_bytes


def checked_tasks(spec: Spec) -> list[Task]:
    """The spec's tasks, if walkers can solve them in this machine's memory."""
    spec.require_sign_free()
    largest = max(spec.points, key=memory_bytes)
    if memory_bytes(largest) > usable_memory():
        raise spec.entries.refuse(
            "walkers",
            f"{largest} needs {format_bytes(memory_bytes(largest))} of memory, and there is only "
            f"{format_bytes(usable_memory())}. Lower walk.walkers, or use a larger machine.",
        )
    return list_tasks(spec.points)


def stored_file(task: Task, folder: Path) -> RunFile | None:
    """The task's file, if there is one and it can be continued."""
    path = folder / task.file_name
    if not path.exists():
        return None
    file = open_run_file(path)
    stored, seed = file.task, task.point.walk.seed
    differences = [
        f"{key} = {old}, not {task.settings[key]}" for key, old in stored.settings.items() if old != task.settings[key]
    ]
    if seed not in (None, stored.point.walk.seed):
        differences.append(f"walk.seed = {stored.point.walk.seed}, not {seed}")
    if file.forward_plan != task.walked.forward_plan:
        differences.append(f"measure.observables = {list(stored.point.measure.observables)}")
    if (stored.replica, stored.added_fermion) != (task.replica, task.added_fermion):
        differences.append("it is a renamed copy of another task")
    if differences:
        raise InputError(
            f"{path} holds a run with different settings: {'; '.join(differences)}. "
            "Choose another folder with -o, or restore those settings."
        )
    return file


def continuation(task: Task, stored: RunFile | None) -> Task:
    """Stored steps are never given up, so a spec that asks for fewer asks for those."""
    walk = task.point.walk
    return task.with_walk(steps=max(walk.steps, stored.steps - walk.warmup)) if stored and walk.steps else task


def is_done(task: Task, stored: RunFile | None) -> bool:
    return bool(stored and stored.finished and stored.task == continuation(task, stored))


def plan_run(spec: Spec, folder: Path, index: int | None) -> tuple[list[Task], list[Task]]:
    """The tasks that were asked for, each with its seed, and those of them that have work left. Makes the folder."""
    tasks = checked_tasks(spec)
    if index is not None:
        if not 0 <= index < len(tasks):
            raise InputError(
                f"--task can't be {index}: the spec has the tasks 0 to {len(tasks) - 1}. gnmc check lists them."
            )
        tasks = [tasks[index]]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder with -o.")
    files = [stored_file(task, folder) for task in tasks]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if tasks[0].point.walk.seed is None:
            seed = None if all(files) else shared_seed(folder)
            tasks = [
                task.with_walk(seed=file.task.point.walk.seed if file else seed)
                for task, file in zip(tasks, files, strict=True)
            ]
    except OSError as error:
        raise GnmcError(
            f"Can't write to {folder} ({error.strerror}). Make room, or choose another folder with -o."
        ) from None
    return tasks, [task for task, file in zip(tasks, files, strict=True) if not is_done(task, file)]
