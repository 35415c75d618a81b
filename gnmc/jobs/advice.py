"""What a user should hear before a run begins. None of it stops the run."""

import heapq
import itertools
import logging
import math
import shutil
from collections.abc import Iterator, Sequence

from gnmc.base.errors import InputError
from gnmc.base.resources import format_bytes
from gnmc.jobs.stored import Folder
from gnmc.solver.interface import solver_of
from gnmc.spec.load import Spec
from gnmc.spec.settings import METHODS, Point
from gnmc.spec.tasks import Task
from gnmc.storage.format import SLOTS
from gnmc.storage.writer import shapes_after

log = logging.getLogger("gnmc")

_MOST_POINTS = 20  # that are explained


def disk_bytes(point: Point) -> int:
    """The most that a task's file takes, when it is laid out anew beside its old self. With a target error and no
    `steps`, that is for the default length."""
    shapes = shapes_after(
        point, point.walk.warmup + (point.walk.steps or point.default_steps(point.model, point.measure))
    )
    return 2 * (
        8 * sum(map(math.prod, shapes.values())) + SLOTS * solver_of(point).cost(point).checkpoint_bytes + 30_000
    )


def advise_on_method(spec: Spec) -> None:
    for method, kind in METHODS.items():
        others = (
            point
            for point in spec.points
            if point.method != method and not kind.objection(point.model, point.measure.observables)
        )
        if names := dict.fromkeys(name for point in others for name in kind.advantages(point.model, point.measure)):
            log.info('method = "%s" would give %s at least ten times cheaper.', method, " and ".join(names))


def advise(spec: Spec, tasks: Sequence[Task], folder: Folder) -> None:
    new = {task.point_name: task.point for task in tasks if not task.partner and task.file_name not in folder.names}
    unasked = folder.names.keys() - {task.file_name for task in tasks}
    for point in itertools.islice(new.values(), _MOST_POINTS):
        if near := min(_near_matches(point, spec, unasked, folder), default=None):
            is_other_model, name = near
            changes = (f"{key} = {old}, not {now}" for key, (old, now) in folder.differences(name, point).items())
            message = f"A new run begins for {point}, beside {folder.path / name}, which has {' and '.join(changes)}."
            log.log(logging.INFO if is_other_model else logging.WARNING, "%s%s", message, _cause(point, folder, name))
    # The largest alone, since a file shrinks when it is finished.
    largest = heapq.nlargest(
        _MOST_POINTS, new.values(), key=lambda point: solver_of(point).cost(point).checkpoint_bytes
    )
    needed, free = max(map(disk_bytes, largest), default=0), shutil.disk_usage(folder.path).free
    if needed > free:
        log.warning(
            "The run may need %s of disk, and %s has %s.", format_bytes(needed), folder.path, format_bytes(free)
        )


def _near_matches(point: Point, spec: Spec, unasked: set[str], folder: Folder) -> Iterator[tuple[bool, str]]:
    """Runs that the spec no longer asks for, and that differ in one key of the model, or only in the method's own."""

    def is_asked_for(name: str, other: Point) -> bool:
        return {other.symbols.get(key) for key in other.left_out}.issuperset(folder.differences(name, other))

    others = [other for other in spec.points if other.model != point.model or not other.left_out] if unasked else []
    for name in unasked:
        changed = folder.differences(name, point).keys()
        is_other_model = not changed <= {*point.symbols.values()}
        if changed and (len(changed) == 1 or not is_other_model) and not any(is_asked_for(name, one) for one in others):
            yield is_other_model, name


def _cause(point: Point, folder: Folder, name: str) -> str:
    try:
        stored = folder.open(name).task.point
    except InputError:
        return ""
    if stored.model != point.model or stored.measure == point.measure:
        return ""
    restore = f"restore measure.observables = {list(stored.measure.observables)}"
    return f" The defaults depend on the observables. To go on with that run, {restore}."
