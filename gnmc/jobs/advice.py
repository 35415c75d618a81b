"""Logs advice before a run begins: on cheaper methods, on similar stored runs, and on disk space.

None of this advice stops the run.
"""

import heapq
import itertools
import logging
import shutil
from collections.abc import Sequence

from gnmc.base.layout import bytes_after
from gnmc.base.resources import format_bytes
from gnmc.jobs.stored import Folder
from gnmc.solvers.contract import solver_of
from gnmc.spec.choice import contenders, expected_seconds
from gnmc.spec.load import Spec
from gnmc.spec.settings import METHODS, Point
from gnmc.spec.tasks import Task
from gnmc.storage.format import SLOTS

log = logging.getLogger("gnmc")

_MOST_POINTS = 20  # at most this many new points are compared with stored runs, or checked for disk space
# Costs are compared on at most 8 models of a scan, and another method is recommended if it is 10 times cheaper.
_SAMPLED_MODELS, _WORTH_ADVICE = 8, 10


def disk_bytes(point: Point) -> int:
    """Estimate the most disk space that one task needs.

    That is twice the size of its file, since a file is rewritten beside its old version. A run that has a target error
    and no `steps` is taken to have the default length.
    """
    steps = point.walk.warmup + (point.walk.steps or point.default_steps(point.model, point.measure))
    return 2 * (bytes_after(point.series(), steps) + SLOTS * solver_of(point).cost(point).checkpoint_bytes + 30_000)


def _cheaper_method(spec: Spec, tasks: Sequence[Task]) -> str | None:
    """Return the method that would do these tasks ten times cheaper, if any. A long scan is judged by a sample."""
    models = list(dict.fromkeys(task.point.model for task in tasks))
    options = [spec.options[model].all() for model in models[:: -(-len(models) // _SAMPLED_MODELS)]]
    own = tasks[0].point.method
    seconds = sum(expected_seconds(one[own]) for one in options if own in one)
    best, limit = None, seconds / _WORTH_ADVICE
    for method in METHODS:
        if method != own and all(method in contenders(one) for one in options):
            needed = expected_seconds((point for one in options for point in one[method]), limit)
            best, limit = (method, needed) if needed < limit else (best, limit)
    return best


def _gains(kind: type[Point], point: Point) -> list[str]:
    """Return the observables that another kind of point gives far cheaper than this one does."""
    own = point.advantages(point.model, point.measure)
    return [name for name in kind.advantages(point.model, point.measure) if name not in own or kind.gain > point.gain]


def advise_on_method(spec: Spec, tasks: Sequence[Task]) -> None:
    """Say in one line if another method would be ten times cheaper, for the whole spec or for some observables."""
    if spec.is_auto or not tasks:
        return
    if method := _cheaper_method(spec, tasks):
        log.info('method = "%s" would be at least ten times cheaper for this spec.', method)
        return
    for method, kind in sorted(METHODS.items(), key=lambda item: -item[1].gain):
        able = (point for point in spec.points if not kind.objection(point.model, point.measure.observables))
        if names := dict.fromkeys(name for point in able for name in _gains(kind, point)):
            log.info('method = "%s" would give %s at least ten times cheaper.', method, " and ".join(names))
            return


def advise(spec: Spec, tasks: Sequence[Task], folder: Folder) -> None:
    """Tell the user if a new point differs only slightly from a stored run, or if the disk may be too small."""
    fresh = (task for task in tasks if not (task.partner or task.part or task.file_name in folder.names))
    new, asked = {task.point_name: task.point for task in fresh}, {task.file_name for task in tasks}
    for point in itertools.islice(new.values(), _MOST_POINTS if folder.names else 0):
        others = [*folder.tasks_near(point.model), *itertools.chain(*folder.strangers.values())]
        near = [one for one in others if one.file_name not in asked and _is_near_match(one.point, point, spec)]
        if near:
            _explain(point, min(near, key=lambda one: (one.point.model != point.model, one.file_name)), folder)
    # Only the largest single task is compared with the free space, since a file shrinks when it is finished.
    largest = heapq.nlargest(
        _MOST_POINTS, new.values(), key=lambda point: solver_of(point).cost(point).checkpoint_bytes
    )
    needed, free = max(map(disk_bytes, largest), default=0), shutil.disk_usage(folder.path).free
    if needed > free:
        log.warning(
            "The run may need %s of disk, and %s has %s.", format_bytes(needed), folder.path, format_bytes(free)
        )


def _differences(stored: Point, point: Point) -> dict[str, tuple[str, str]]:
    """Return the settings in which two points differ, as a mapping from each symbol to its stored and its new value."""
    old, new = ({"method": one.method} | one.model.labels() | one.labels() for one in (stored, point))
    pairs = {symbol: (old.get(symbol) or "none", new.get(symbol) or "none") for symbol in old | new}
    return {symbol: pair for symbol, pair in pairs.items() if pair[0] != pair[1]}


def _is_near_match(stored: Point, point: Point, spec: Spec) -> bool:
    """Return whether a stored point is so like a new one that the user may have meant to resume it.

    The two must differ in just one setting, or only in the method's own keys, such as the number of walkers. And the
    spec must no longer ask for the stored point.
    """
    changed = _differences(stored, point).keys()
    if not changed or (len(changed) > 1 and not changed <= {*point.symbols.values()}):
        return False
    others = (
        one for one in spec.points if one.model == stored.model and (one.model != point.model or not one.left_out)
    )
    return not any(_differences(stored, one).keys() <= {one.symbols.get(key) for key in one.left_out} for one in others)


def _explain(point: Point, stored: Task, folder: Folder) -> None:
    """Log that a new run begins beside a stored one, and how they differ. It is a warning if the model is the same."""
    changes = " and ".join(f"{key} = {old}, not {now}" for key, (old, now) in _differences(stored.point, point).items())
    message = f"A new run begins for {point}, beside {folder.path / stored.file_name}, which has {changes}."
    is_same_model = stored.point.model == point.model
    if is_same_model and stored.point.measure != point.measure:
        restore = f"restore measure.observables = {list(stored.point.measure.observables)}"
        message += f" The defaults depend on the observables. To go on with that run, {restore}."
    log.log(logging.WARNING if is_same_model else logging.INFO, "%s", message)
