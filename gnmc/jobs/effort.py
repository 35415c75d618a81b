"""This module decides how a task goes on, if its spec leaves `steps` out and it ends with warnings.

It first doubles its steps, up to eight times the default. If a warning then still asks for more walkers or for a longer
projection time, the task's next part starts afresh with four times as much of that, and may double its steps once. So a
run makes at most sixteen times the work of its default.
"""

from collections.abc import Sequence
from dataclasses import replace

from gnmc.base.diagnostic import STEPS, Diagnostic
from gnmc.jobs.check import SPARE_BYTES, checker_of
from gnmc.solvers.contract import solver_of
from gnmc.spec.tasks import Task

MOST_STEPS, _MOST_RAISED_STEPS = 8, 2  # the caps on the steps, over the default, before and after a key is raised
# Steps are not doubled for a warning that advises more than this many times the cap. A warning's advice is up to this
# many times the steps that would just clear it.
_HOPELESS = 9


def _is_left_to_the_check(task: Task, warnings: Sequence[Diagnostic]) -> bool:
    """Return whether slow or competing states hold the run up, and an exact cross-check is going to give all values."""
    point = task.walked
    if not any(one.is_inherent for one in warnings):
        return False
    checker = checker_of(task, point.walk.warmup + (point.walk.steps or 0))
    return checker is not None and checker.is_exact and checker.measure.observables == point.own_observables


def _with_more_steps(task: Task, warnings: Sequence[Diagnostic]) -> Task | None:
    """Return the task with twice its steps, or None if that would not help or would exceed the cap."""
    point = task.walked
    if point.walk.has_target or not point.walk.steps:
        return None
    cap = point.default_steps(point.model, point.measure) * (_MOST_RAISED_STEPS if task.raised else MOST_STEPS)
    asked = (one.remedy for one in warnings if one.remedy.needs_steps)
    may_help = any(remedy.increase[0] != STEPS or (remedy.at_least or 0) <= _HOPELESS * cap for remedy in asked)
    steps = 2 * (task.earlier_steps + point.walk.steps)
    return task.with_walk(steps=steps) if may_help and steps <= cap else None


def next_part(task: Task, raised: dict[str, float]) -> Task:
    """Return the part that starts afresh, with these values for some keys of [walk]."""
    point = task.point
    is_open = STEPS in point.may_raise and not point.walk.has_target
    task = task.with_walk(steps=point.default_steps(point.model, point.measure)) if is_open else task
    return replace(task, part=task.part + 1, earlier_steps=0, raised=raised, stored_name="", stored_plan=None)


def _with_raised_key(task: Task, warnings: Sequence[Diagnostic]) -> Task | None:
    """Return the task's next part with a key raised as a warning asks, or None if no key may or can be raised."""
    point = task.walked
    for remedy in () if task.raised else (one.remedy for one in warnings):
        for key in sorted(set(remedy.increase) & set(point.may_raise) - {STEPS}):
            name = key.removeprefix("walk.")
            given = getattr(point.walk, name)
            value = 4 * given if given else remedy.at_least
            successor = next_part(task, {name: value, "warmup": 2 * point.walk.warmup} if value else {})
            if value and solver_of(point).cost(successor.walked).memory_bytes <= SPARE_BYTES:
                return successor
    return None


def further_task(task: Task, warnings: Sequence[Diagnostic]) -> Task | None:
    """Return the task with more steps, or its next part, if that may lift a warning. Otherwise the task is finished."""
    if _is_left_to_the_check(task, warnings):
        return None
    return _with_more_steps(task, warnings) or _with_raised_key(task, warnings)
