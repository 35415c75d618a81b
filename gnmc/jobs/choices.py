"""Chooses the walkers and the β that a spec leaves out: those of its stored run, or else from a measured Var ω."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from gnmc.spec.defaults import measured_beta, measured_walkers, usual_warmup, warmup_range
from gnmc.spec.settings import Point
from gnmc.spec.tasks import FILE_NAME, Task
from gnmc.storage.reader import open_run_file


def with_choices(tasks: list[Task], folder: Path, variance_of: Callable[[Point], float]) -> list[Task]:
    files: dict[str, dict[tuple[int, float], list[Path]]] = {}
    for path in sorted(folder.glob("*.h5")) if any(task.point.left_out for task in tasks) else ():
        if match := FILE_NAME.fullmatch(path.name):
            files.setdefault(match[1], {}).setdefault((int(match[2]), float(match[3])), []).append(path)

    def resolve(point: Point) -> Point:
        match = FILE_NAME.fullmatch(Task(point, 0).file_name)
        for stored in _stored_runs(point, files.get(match[1] if match else "", {})):
            return _with(point, stored.walk.walkers, stored.walk.beta, stored.left_out)
        walkers, beta, left_out = point.walk.walkers, point.walk.beta, point.left_out
        if "walkers" in left_out:
            walkers = measured_walkers(point.model, variance_of(point), point.measure)
        if "beta" in left_out:
            beta = measured_beta(point.model, variance_of(point), point.measure)
        return _with(point, walkers, beta, left_out)

    points = {id(task.point): task.point for task in tasks}
    chosen = {key: resolve(point) if point.left_out else point for key, point in points.items()}
    return [replace(task, point=chosen[id(task.point)]) for task in tasks]


def _stored_runs(point: Point, files: dict[tuple[int, float], list[Path]]) -> Iterator[Point]:
    """Those that this spec has begun, in this version or in one that had only the usual values."""
    usual = {"walkers": point.walk.walkers, "beta": point.walk.beta}
    for values, paths in sorted(files.items(), key=lambda pair: pair[0] != tuple(usual.values())):
        different = {key for key, value in zip(usual, values, strict=True) if value != usual[key]}
        if different <= set(point.left_out):
            runs = (open_run_file(path, allow_damage=True).task.point for path in paths)
            stored = next((run for run in runs if run.model == point.model), None)
            if stored and different <= set(stored.left_out):
                yield stored


def _with(point: Point, walkers: int, beta: float, chosen: tuple[str, ...]) -> Point:
    warmup, left_out = point.walk.warmup, tuple(key for key in point.left_out if key in chosen)
    if "warmup" in point.left_out:
        most = warmup_range(point.model, walkers, beta)[-1]
        warmup = most if "warmup" in chosen else usual_warmup(point.model, walkers, beta)
    return replace(point, walk=replace(point.walk, walkers=walkers, beta=beta, warmup=warmup), left_out=left_out)
