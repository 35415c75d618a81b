"""A task is one walk: one replica of one point, with its own random stream and its own file."""

import hashlib
import itertools
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gnmc.spec.settings import Measure, Point

_LONGEST_FILLING = 60  # characters in a file's name


@dataclass(frozen=True)
class Task:
    point: Point
    replica: int
    added_fermion: bool = False  # the second walk that a point's fermion mass needs
    names_filling: bool = field(default=False, compare=False)  # as it must where a spec scans fillings

    @property
    def walked(self) -> Point:
        """What the walkers simulate."""
        if not self.added_fermion:
            return self.point
        return replace(self.point, model=self.point.model.with_added_fermion(), measure=Measure(()))

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the walk's course, but for the seed. How long it runs and what it measures do not."""
        tables = self.point.as_tables()
        tables["walk"] = {key: tables["walk"][key] for key in ("walkers", "beta")} | {"warmup": self.point.fixed_warmup}
        return {f"{table}.{key}": value for table in ("model", "guide", "walk") for key, value in tables[table].items()}

    @property
    def stream(self) -> str:
        """Names the random stream. It does not depend on the task's place in a scan."""
        identity = [self.settings, self.point.walk.seed, self.replica, self.added_fermion]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    @property
    def seed_sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int(self.stream, 16))

    @property
    def file_name(self) -> str:
        """Holds each key that a spec can scan, with all its digits."""
        model, walk = self.point.model, self.point.walk
        parts = [f"L{model.sites}", f"Nf{model.flavors}"]
        parts += [f"{symbol}{getattr(model, key)}" for key, symbol in model.symbols.items()]
        parts += [f"m{model.mass}" * bool(model.mass), f"N{_filling_name(model.particles)}" * self.names_filling]
        parts += [f"K{walk.walkers}", f"beta{walk.beta}", "plus1" * self.added_fermion, f"r{self.replica}"]
        return "_".join(filter(None, parts)) + ".h5"

    def with_walk(self, **changes: Any) -> "Task":
        return replace(self, point=replace(self.point, walk=replace(self.point.walk, **changes)))

    def __str__(self) -> str:
        return f"{self.point}{' +1 fermion' * self.added_fermion} replica {self.replica}"


def _filling_name(particles: tuple[int, ...]) -> str:
    """As in 5+4x3, for one flavour of 5 particles and three of 4."""
    runs = [(count, len(list(equal))) for count, equal in itertools.groupby(particles)]
    name = "+".join(f"{count}x{repeats}" if repeats > 1 else str(count) for count, repeats in runs)
    return name if len(name) <= _LONGEST_FILLING else hashlib.sha256(name.encode()).hexdigest()[:16]


def list_tasks(points: Iterable[Point]) -> list[Task]:
    tasks = [
        Task(point, replica, added_fermion)
        for point in points
        for added_fermion in (False, True)[: 1 + ("fermion_mass" in point.measure.observables)]
        for replica in range(point.walk.replicas)
    ]
    if len({task.file_name for task in tasks}) < len(tasks):
        return [replace(task, names_filling=True) for task in tasks]
    return tasks
