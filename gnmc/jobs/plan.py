"""This module decides what a run has to do. It refuses an impossible run before anything is started or changed."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

from gnmc.base.errors import GnmcError, InputError, Stopped
from gnmc.base.resources import PROCESS_BYTES, format_bytes, usable_memory
from gnmc.jobs.continuation import continuation, is_done
from gnmc.jobs.pool import compile_unless_stopped
from gnmc.jobs.status import TaskStatus
from gnmc.jobs.stored import Folder
from gnmc.observables.lookup import partners_for
from gnmc.physics.partners import PARTNERS
from gnmc.solvers.contract import solver_of
from gnmc.spec.choice import cheapest, has_other_ring
from gnmc.spec.load import Spec
from gnmc.spec.settings import METHODS, Point
from gnmc.spec.tasks import Task, list_tasks
from gnmc.spec.values import plain
from gnmc.storage.folder import shared_seed

Selection: TypeAlias = int | str | Iterable[int]


def selected_tasks(selection: Selection, count: int) -> list[int]:
    """Return the indices that a selection names, among `count` tasks.

    A selection is a number, a range such as 3-7, a share such as 2/10, or a list of these. The share 2/10 is every
    tenth task from task 2 on. A share may be empty, as in a job array that has more jobs than tasks.
    """
    parts = plain(selection)
    if isinstance(parts, dict):  # a very long range
        parts = f"{parts['start']}-{parts['stop']}"
    parts = parts if isinstance(parts, list) else str(parts).split(",")
    chosen: set[int] = set()
    for part in parts or [""]:
        found = re.fullmatch(r"(\d{1,9})(?:\.0)?(?:([-/])(\d{1,9}))?", str(part).replace(" ", ""))
        first, kind, last = (int(found[1]), found[2], int(found[3] or found[1])) if found else (1, None, 0)
        if kind == "/" and first < last:
            chosen.update(range(first, count, last))
        elif kind != "/" and first <= last < count:
            chosen.update(range(first, last + 1))
        else:
            raise InputError(
                f"--task can't be {part}: the spec has the tasks 0 to {count - 1}, which gnmc check lists. Give one, a "
                "range like 0-9, or a share like 2/10, which is every tenth task from task 2 on."
            )
    return sorted(chosen)


def checked_tasks(
    spec: Spec,
    memory: int | None = None,
    ranks: int = 1,
    folder: Folder | None = None,
    selection: Selection | None = None,
    should_stop: Callable[[], bool] = lambda: False,
) -> list[Task]:
    """Return the selected tasks, with any keys that the spec leaves out filled in.

    The spec is refused unless they can run on `ranks` ranks with `memory` bytes each.
    """
    folder = folder or Folder(spec.default_folder, spec.models)
    spec = _with_stored_choices(spec, folder) if spec.is_auto else spec
    _require_able_method(spec)
    _require_sign_free(spec)
    tasks, memory = list_tasks(spec.points), memory or usable_memory()
    _require_own_rings(spec, tasks)
    if selection is not None:
        tasks = [tasks[index] for index in selected_tasks(selection, len(tasks))]

    def before_measuring(smallest: Point) -> None:
        _require_memory(spec, smallest, memory, ranks)
        if should_stop() or not compile_unless_stopped([smallest], should_stop):
            raise Stopped

    points = {id(task.point): task.point for task in tasks}
    for key, point in points.items():
        if point.left_out:
            points[key] = solver_of(point).choose(point, folder.begun_for(point), before_measuring)
        _require_memory(spec, points[key], memory, ranks)
    return [replace(task, point=points[id(task.point)]) for task in tasks]


def _with_stored_choices(spec: Spec, folder: Folder) -> Spec:
    """Let each model keep the method that auto chose when its run began, if that can still take it."""
    points = []
    for model, group in itertools.groupby(spec.points, lambda point: point.model):
        chosen, stored = list(group), folder.methods_of(model)
        if stored and chosen[0].method not in stored:
            options = {method: own for method, own in spec.options[model].all().items() if method in stored}
            chosen = options.get(cheapest(options) or "", chosen)
        points += chosen
    return replace(spec, points=tuple(points))


def _require_own_rings(spec: Spec, tasks: Iterable[Task]) -> None:
    """Refuse a spec if a partner has a sign problem with the stated boundary, and no other method can solve it."""
    for task in tasks:
        if task.partner and not task.delegate and has_other_ring(task.point, task.partner):
            raise spec.entries.refuse(
                "boundary",
                f"With {PARTNERS[task.partner]}, {task.point.model} has a sign problem, and it is too large for "
                'diagonalization and for DMRG. Use boundary = "auto", which gives each filling its sign-free ring.',
            )


def _require_able_method(spec: Spec) -> None:
    for key, cause in filter(None, (point.objection(point.model, point.measure.observables) for point in spec.points)):
        cure = f'Set method = "{able[0]}"' if (able := spec.able_methods) else "No other method takes this spec either"
        raise spec.entries.refuse(key, f"{cause}. {cure}.")
    for fault in filter(None, (point.unfit_setting() for point in spec.points)):
        raise spec.entries.refuse(*fault)


def _require_sign_free(spec: Spec) -> None:
    for point in (point for point in spec.points if point.is_monte_carlo and not point.model.is_sign_free):
        model = point.model
        parities = {count % 2 for count in model.mobile_fillings}
        cure = '"auto"' if len(parities) > 1 else f'"{"periodic" if 1 in parities else "antiperiodic"}" or "auto"'
        others = " or ".join(f'"{name}"' for name in spec.able_methods if not METHODS[name].is_monte_carlo)
        cure += f", or set method = {others}" if others else ""
        raise spec.entries.refuse(
            "boundary",
            f'boundary = "{model.boundary}" has a sign problem at {model}, so Monte Carlo can\'t solve it. '
            f"Use boundary = {cure}.",
        )


def _require_memory(spec: Spec, point: Point, memory: int, ranks: int) -> None:
    if (needed := PROCESS_BYTES + solver_of(point).cost(point, ranks).memory_bytes) > memory:
        each = f" on each of {ranks} ranks" * (ranks > 1)
        key = point.width_key
        raise spec.entries.refuse(
            key.partition(".")[2],
            f"{point} needs {format_bytes(needed)} of memory{each}, and there is only "
            f"{format_bytes(memory)}. Lower {key}, ask for more memory, or use more nodes with --mpi.",
        )


def _kept_partners(task: Task, stored: Folder) -> list[Task]:
    """Return the partners for the differences that a stored solution has, and that the spec no longer asks for."""
    if task.partner or task.point.is_monte_carlo:
        return []
    kept, model = continuation(task, stored.file_of(task)).point, task.point.model
    asked = partners_for(model, task.point.differences)
    partners = (partner for partner in partners_for(model, kept.differences) if partner not in asked)
    return [stored.placed(replace(task, point=kept, partner=partner, stored_name="")) for partner in partners]


def plan_run(tasks: list[Task], stored: Folder) -> tuple[list[Task], list[TaskStatus]]:
    """Make the run's folder. Return all tasks with their seeds, and the status of those that have work left."""
    if (folder := stored.path).exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder with -o.")
    tasks = [one for task in map(stored.placed, tasks) for one in (task, *_kept_partners(task, stored))]
    files = list(map(stored.file_of, tasks))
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
    parts = [part for task in tasks for part in stored.with_later_parts(task)]
    pending = [
        TaskStatus(continuation(task, file), steps=file.steps if file else 0)
        for task, file in parts
        if not is_done(task, file)
    ]
    return [task for task, _ in parts], pending
