"""A task is one walk: one replica of one point, with its own random stream and its own file."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from gnmc.physics.differences import ITSELF, PARTNERS, coefficients, partners_for, share_of_error, sign_free_partner
from gnmc.spec.schema import DEFAULT_METHOD
from gnmc.spec.settings import Measure, Point

_LONGEST_FILLING = 60  # characters in a file's name
FILE_NAME = re.compile(rf"(L\d+_Nf\d+_.*?)(?:_(?:{'|'.join(PARTNERS)}))?_r\d+\.h5")  # what `Task.file_name` makes

_Point = TypeVar("_Point", bound=Point, covariant=True)


def scanned_values(file_name: str) -> dict[str, str]:
    """By symbol, as a file's name has them."""
    match = FILE_NAME.fullmatch(file_name)
    return dict(re.findall(r"(?:^|_)(Nf(?=\d+_)|N|[A-Za-z]+)([^_]*)", match[1])) if match else {}


@dataclass(frozen=True)
class Task(Generic[_Point]):
    point: _Point
    replica: int
    partner: str = ITSELF  # or one of the other models that a difference of energies needs
    names_filling: bool = field(default=False, compare=False)  # as it must where a spec scans fillings

    @property
    def added_fermion(self) -> bool:
        return self.partner == "plus1"

    @cached_property
    def walked(self) -> _Point:
        """What is simulated, with this walk's own part of the target errors."""
        point, walk, differences = self.point, self.point.walk, self.point.differences
        if self.partner:
            point = replace(point, model=sign_free_partner(point.model, self.partner), measure=Measure(()))
        shares = [
            target * share_of_error(self.point.model, name, self.partner) / point.model.flavors
            for name, target in walk.targets.items()
            if name in differences and self.partner in coefficients(self.point.model, name)
        ]
        direct = {name: target for name, target in walk.targets.items() if name not in differences and not self.partner}
        walk = replace(walk, target_error=min(filter(None, [walk.target_error, *shares]), default=None), targets=direct)
        return replace(
            point,
            walk=walk
            if walk.steps or walk.has_target
            else replace(walk, steps=point.default_steps(point.model, point.measure)),
        )

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the walk's course, but for the seed. How long it runs and what it measures do not."""
        point, tables = self.point, self.point.as_tables()
        del tables["measure"]
        tables["walk"] = {key: tables["walk"][key] for key in point.symbols} | {"warmup": point.fixed_warmup}
        tables["walk"] |= {} if point.method == DEFAULT_METHOD else {"method": point.method}
        return {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}

    @cached_property
    def stream(self) -> str:
        """Names the random stream. It does not depend on the task's place in a scan."""
        partner = {ITSELF: False, "plus1": True}.get(self.partner, self.partner)  # as format 1 has them
        identity = [self.settings, self.point.walk.seed, self.replica, partner]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    @property
    def seed_sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int(self.stream, 16))

    @property
    def file_name(self) -> str:
        return "_".join(filter(None, [self.point_name, self.partner, f"r{self.replica}"])) + ".h5"

    @cached_property
    def point_name(self) -> str:
        """The start of the file's name. It holds each key that a spec can scan, with all its digits."""
        model = self.point.model
        parts = [f"L{model.sites}", f"Nf{model.flavors}"]
        parts += [f"{symbol}{getattr(model, key)}" for key, symbol in model.symbols.items()]
        parts += [f"m{model.mass}" * bool(model.mass), f"N{_filling_name(model.particles)}" * self.names_filling]
        parts += [f"T{model.temperature}"] if model.temperature else []
        parts += [f"mu{model.chemical_potential}"] if model.is_grand_canonical else []
        parts += [f"{symbol}{value}" for symbol, value in self.point.own_values.items()]
        parts += ["" if self.point.method == DEFAULT_METHOD else self.point.method]
        return "_".join(filter(None, parts))

    def with_walk(self, **changes: Any) -> "Task[_Point]":
        return replace(self, point=replace(self.point, walk=replace(self.point.walk, **changes)))

    def __str__(self) -> str:
        return f"{self.point}{f' with {PARTNERS[self.partner]},' if self.partner else ''} replica {self.replica}"


def _filling_name(particles: tuple[int, ...]) -> str:
    """As in 5+4x3, for one flavour of 5 particles and three of 4."""
    runs = [(count, len(list(equal))) for count, equal in itertools.groupby(particles)]
    name = "+".join(f"{count}x{repeats}" if repeats > 1 else str(count) for count, repeats in runs)
    return name if len(name) <= _LONGEST_FILLING else hashlib.sha256(name.encode()).hexdigest()[:16]


def list_tasks(points: Iterable[Point]) -> list[Task]:
    tasks = [
        Task(point, replica, partner)
        for point in points
        for partner in (ITSELF, *partners_for(point.model, point.differences))
        for replica in range(point.walk.replicas)
    ]
    if len({task.file_name for task in tasks}) < len(tasks):
        return [replace(task, names_filling=True) for task in tasks]
    return tasks
