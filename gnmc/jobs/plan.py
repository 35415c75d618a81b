"""Decides what a run has to do, and refuses it before anything is started or changed."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gnmc.base.errors import GnmcError, InputError, Stopped
from gnmc.base.resources import PROCESS_BYTES, format_bytes, usable_memory
from gnmc.exact.size import has_room
from gnmc.jobs.choices import with_choices
from gnmc.jobs.crew import compile_unless_stopped
from gnmc.jobs.selection import Selection, selected_tasks
from gnmc.jobs.status import TaskStatus
from gnmc.spec.defaults import measured_walkers
from gnmc.spec.load import Spec
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task, list_tasks
from gnmc.storage.folder import shared_seed
from gnmc.storage.reader import RunFile, open_run_file
from gnmc.walk.costs import memory_bytes


def checked_tasks(
    spec: Spec,
    memory: int | None = None,
    ranks: int = 1,
    folder: Path | None = None,
    selection: Selection | None = None,
    should_stop: Callable[[], bool] = lambda: False,
) -> list[Task]:
    """The tasks that were asked for, if walkers can solve them on that many ranks, each with that memory."""
    _require_sign_free(spec)
    tasks, memory = list_tasks(spec.points), memory or usable_memory()
    if selection is not None:
        tasks = [tasks[index] for index in selected_tasks(selection, len(tasks))]

    def variance_of(point: Point) -> float:
        if "walkers" in point.left_out:  # refuse what can't fit, before anything is measured
            point = replace(point, walk=replace(point.walk, walkers=measured_walkers(point.model, 0, point.measure)))
        _require_memory(spec, point, memory, ranks)
        if should_stop() or not compile_unless_stopped(should_stop):
            raise Stopped
        from gnmc.walk.pilot import expected_variance  # imports numba

        return expected_variance(point.model)

    tasks = with_choices(tasks, folder or spec.default_folder, variance_of)
    for point in {id(task.point): task.point for task in tasks}.values():
        _require_memory(spec, point, memory, ranks)
    return tasks


def _require_sign_free(spec: Spec) -> None:
    for point in (point for point in spec.points if not point.model.is_sign_free):
        model = point.model
        parities = {count % 2 for count in model.particles if 0 < count < model.sites}
        cure = '"auto"' if len(parities) > 1 else f'"{"periodic" if 1 in parities else "antiperiodic"}" or "auto"'
        cure += ", or solve it with gnmc exact" if has_room(model, point.measure.observables) else ""
        raise spec.entries.refuse(
            "boundary",
            f'boundary = "{model.boundary}" has a sign problem at {model}, so walkers can\'t solve it. '
            f"Use boundary = {cure}.",
        )


def _require_memory(spec: Spec, point: Point, memory: int, ranks: int) -> None:
    if (needed := PROCESS_BYTES + memory_bytes(point, ranks)) > memory:
        each = f" on each of {ranks} ranks" * (ranks > 1)
        raise spec.entries.refuse(
            "walkers",
            f"{point} needs {format_bytes(needed)} of memory{each}, and there is only "
            f"{format_bytes(memory)}. Lower walk.walkers, ask for more memory, or use more nodes with --mpi.",
        )


def _under_its_stored_name(task: Task, folder: Path) -> Task:
    """A filling is in a file's name only if it was scanned, but a point may join a scan or leave it."""
    renamed = replace(task, names_filling=not task.names_filling)
    if not (folder / renamed.file_name).exists() or (task.names_filling and (folder / task.file_name).exists()):
        return task
    stored = open_run_file(folder / renamed.file_name, allow_damage=True)
    return renamed if stored.task.point.model.particles == task.point.model.particles else task


def _shown(task: Task, key: str) -> str:
    value = task.settings.get(key, "none")
    return "(left out)" if value is None else f"{value!s:.200}"


def stored_file(task: Task, folder: Path) -> RunFile | None:
    """The task's file, if there is one and it can be continued."""
    path = folder / task.file_name
    if not path.exists():
        return None
    file = open_run_file(path, allow_damage=True)
    stored, seed = file.task, task.point.walk.seed
    differences = [
        f"{key} = {_shown(stored, key)}, not {_shown(task, key)}"
        for key in stored.settings | task.settings
        if stored.settings.get(key) != task.settings.get(key)
    ]
    if seed not in (None, stored.point.walk.seed):
        differences.append(f"walk.seed = {stored.point.walk.seed}, not {seed}")
    if file.forward_plan != continuation(task, file).walked.forward_plan:
        differences.append(f"measure.observables = {list(stored.point.measure.observables)}")
    if (stored.replica, stored.partner) != (task.replica, task.partner):
        differences.append("it is a renamed copy of another task")
    if differences:
        raise InputError(
            f"{path} holds a run with different settings: {'; '.join(differences)}. "
            "Choose another folder with -o, or restore those settings."
        )
    return file


def continuation(task: Task, stored: RunFile | None) -> Task:
    """Stored steps are never given up, so a spec that asks for fewer asks for those. The method stays, too."""
    if stored is None:
        return task
    task = replace(
        task, point=replace(task.point, revision=stored.task.point.revision, left_out=stored.task.point.left_out)
    )
    task = task.with_walk(warmup=stored.task.point.walk.warmup)
    walk = task.point.walk
    return task.with_walk(steps=max(walk.steps, stored.steps - walk.warmup)) if walk.steps else task


def is_done(task: Task, stored: RunFile | None) -> bool:
    return bool(stored and stored.finished and not stored.damage and stored.task == continuation(task, stored))


def plan_run(tasks: list[Task], folder: Path) -> tuple[list[Task], list[TaskStatus]]:
    """The tasks, each with its seed, and those of them that have work left. Makes the folder."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder with -o.")
    tasks = [_under_its_stored_name(task, folder) for task in tasks]
    files = [stored_file(task, folder) for task in tasks]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if tasks and tasks[0].point.walk.seed is None:
            seed = None if all(files) else shared_seed(folder)
            tasks = [
                task.with_walk(seed=file.task.point.walk.seed if file else seed)
                for task, file in zip(tasks, files, strict=True)
            ]
    except OSError as error:
        raise GnmcError(
            f"Can't write to {folder} ({error.strerror}). Make room, or choose another folder with -o."
        ) from None
    pending = ((task, file) for task, file in zip(tasks, files, strict=True) if not is_done(task, file))
    return tasks, [TaskStatus(continuation(task, file), steps=file.steps if file else 0) for task, file in pending]
