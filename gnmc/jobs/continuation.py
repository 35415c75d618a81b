"""Decides how a task continues from its stored file.

Usually the same file is extended. If the current algorithm can't resume from the file's checkpoints, the file is
*closed*: it is marked as finished with the steps that it has. The task's next *part* then makes the remaining steps in
a new file, and the parts are analysed like replicas. A task also gets a next part if it raises its number of walkers or
its projection time, as `effort.py` describes.
"""

import json
import math
from dataclasses import replace

from gnmc.analysis.trace import measured_steps
from gnmc.base.errors import InputError
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task
from gnmc.storage.lock import has_draft
from gnmc.storage.reader import RunFile


def _shown(task: Task, key: str) -> str:
    value = task.settings.get(key, "none")
    return "(left out)" if value is None else f"{value!s:.200}"


def _as_of_today(task: Task) -> Point:
    """Return the point that the task simulates, with the current code's constants instead of those in its file."""
    return replace(task, stored_plan=None).walked


def require_same_settings(task: Task, file: RunFile) -> RunFile:
    """Return the file, or raise InputError if its settings, seed or recorded series differ from the task's."""
    stored, seed = file.task, task.point.walk.seed
    differences = [
        f"{key} = {_shown(stored, key)}, not {_shown(task, key)}"
        for key in stored.settings | task.settings
        if stored.settings.get(key) != task.settings.get(key)
    ]
    if seed not in (None, stored.point.walk.seed):
        differences.append(f"walk.seed = {stored.point.walk.seed}, not {seed}")
    if _as_of_today(stored).measurements() != continuation(task, file).walked.measurements():
        measure = stored.point.as_tables()["measure"]
        differences += [
            f"measure.{key} = {list(value) if isinstance(value, tuple) else value}" for key, value in measure.items()
        ]
    if (stored.replica, stored.partner, stored.part) != (task.replica, task.partner, task.part):
        differences.append("it is a renamed copy of another task")
    if differences:
        raise InputError(
            f"{file.path} holds a run with different settings: {'; '.join(differences)}. "
            "Choose another folder with -o, or restore those settings."
        )
    return file


def can_grow(file: RunFile) -> bool:
    """Return whether the current code can extend this file.

    The file must have no next part, and its algorithm, plan and series must be those that the code would use now.
    """
    point = _as_of_today(file.task)
    if file.has_next_part or file.attributes["algorithm"] != point.algorithm:
        return False
    return file.task.stored_plan == json.loads(json.dumps(point.plan_record())) and file.series == point.series()


def must_start_again(task: Task, file: RunFile) -> bool:
    """Return whether a deterministic task can't go on from its checkpoints, as when it has gained an observable."""
    new, old = task.walked, _as_of_today(file.task)
    return not can_grow(file) or new.measure != old.measure or new.plan_record() != old.plan_record()


def whole_steps(file: RunFile) -> int:
    """Return the number of steps before the first damage, including the warm-up. Without damage, that is all steps."""
    return file.damage[0].steps.start if file.damage else file.steps


def needs_next_part(task: Task, file: RunFile) -> bool:
    """Return whether the task continues in a further file.

    It does if the file already has a next part, or if a Monte Carlo task needs more steps and its file can't be
    extended.
    """
    if file.has_next_part:
        return True
    if not task.walked.is_monte_carlo:
        return False
    old, new = file.task.walked.walk, task.walked.walk
    measured = whole_steps(file) - old.warmup
    if new.steps and measured >= new.steps:
        return False
    has_same_target = new.has_target and (old.target_error, old.targets) == (new.target_error, new.targets)
    has_met_target = has_same_target and file.finished and not file.damage and measured != old.steps
    return not (has_met_target or can_grow(file))


def continuation(task: Task, stored: RunFile | None) -> Task:
    """Return the task merged with its stored file, so that no stored work is discarded.

    If the spec asks for fewer steps than the file has, the task keeps the file's. A deterministic task likewise keeps
    the file's observables and targets. A Monte Carlo task also takes the length of its warm-up from the file.
    """
    if stored is None:
        return task
    old = stored.task.point
    if not task.walked.is_monte_carlo:
        if not task.delegate:
            task = replace(task, point=replace(task.point, measure=task.point.measure | old.measure))
            task = task.with_walk(targets=old.walk.targets | task.point.walk.targets)
        return replace(task, point=old) if task.partner and task.walked == stored.task.walked else task
    # If the user fixed the length of the stored run, leaving `steps` out later does not let the run raise its own
    # settings. The exception is a stored run that is shorter than the default length.
    is_short = (old.walk.steps or math.inf) < (task.point.walk.steps or math.inf)
    may_raise = task.point.may_raise if old.may_raise or is_short else ()
    point = replace(task.point, left_out=old.left_out, may_raise=may_raise)
    task = replace(task, point=point).with_walk(warmup=old.walk.warmup)
    walk, measured = task.point.walk, task.earlier_steps + measured_steps(stored)
    doubled = old.walk.steps or 0 if may_raise and old.may_raise else 0
    return task.with_walk(steps=max(walk.steps, measured, doubled)) if walk.steps else task


def is_done(task: Task, stored: RunFile | None) -> bool:
    """Return whether the task has no steps left to make, and its file needs no repair, compression or cleaning up."""
    if stored is None or not stored.finished:
        return False
    if stored.damage or stored.awaits_packing or has_draft(stored.path):
        return False
    return stored.task == continuation(task, stored) and stored.has_next_part == needs_next_part(task, stored)
