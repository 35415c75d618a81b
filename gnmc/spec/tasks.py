"""A task is one walk: one replica of one point, with its own random stream and its own file."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gnmc.spec.settings import Measure, Point


@dataclass(frozen=True)
class Task:
    point: Point
    replica: int
    added_fermion: bool = False  # the second walk that a point's fermion mass needs

    @property
    def walked(self) -> Point:
        """What the walkers simulate."""
        if not self.added_fermion:
            return self.point
        return replace(self.point, model=self.point.model.with_added_fermion(), measure=Measure(()))

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the walk's course, but for the seed. How long it runs and what it measures do not."""
        point = self.point
        return (
            {f"model.{key}": value for key, value in asdict(point.model).items()}
            | {f"guide.{key}": value for key, value in asdict(point.guide).items()}
            | {f"walk.{key}": getattr(point.walk, key) for key in ("walkers", "beta", "warmup")}
        )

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
        parts = [f"L{model.sites}", f"Nf{model.flavors}", f"g{model.coupling}", f"m{model.mass}" * bool(model.mass)]
        parts += [f"K{walk.walkers}", f"beta{walk.beta}", "plus1" * self.added_fermion, f"r{self.replica}"]
        return "_".join(filter(None, parts)) + ".h5"

    def with_walk(self, **changes: Any) -> "Task":
        return replace(self, point=replace(self.point, walk=replace(self.point.walk, **changes)))

    def __str__(self) -> str:
        return f"{self.point}{' +1 fermion' * self.added_fermion} replica {self.replica}"


def list_tasks(points: Iterable[Point]) -> list[Task]:
    return [
        Task(point, replica, added_fermion)
        for point in points
        for added_fermion in (False, True)[: 1 + ("fermion_mass" in point.measure.observables)]
        for replica in range(point.walk.replicas)
    ]
