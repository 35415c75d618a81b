"""Divides points into *tasks*. A task is one replica of a point or of one of its partners.

Each task has its own stream of random numbers and its own run file. `physics/partners.py` defines the partners.
"""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from gnmc.observables.lookup import coefficients, partners_for, share_of_error
from gnmc.physics.model import Model
from gnmc.physics.partners import ITSELF, PARTNERS, THERMAL_PARTNERS, partner_model, sign_free_partner
from gnmc.spec.choice import delegate_for, has_other_ring
from gnmc.spec.schema import DEFAULT_METHOD
from gnmc.spec.settings import Measure, Point, plain_point

_LONGEST_FILLING = 60  # characters in a file's name
FILE_NAME = re.compile(r"L\d+_Nf\d+_.*_r\d+(_part\d+)?\.h5")  # what `Task.file_name` makes

_Point = TypeVar("_Point", bound=Point, covariant=True)


@dataclass(frozen=True)
class Task(Generic[_Point]):
    """One replica of a point or of one of its partners.

    `point` is the point as the spec states it, also for a partner. `walked` is the point that the solver is given.
    """

    point: _Point
    replica: int
    partner: str = ITSELF  # the name of the partner that the task solves, or ITSELF for the point's own model
    part: int = 0  # above 0 if this continues a task that can't go on in its earlier file
    earlier_steps: int = 0  # the steps that earlier parts have measured, which count toward `walk.steps`
    delegate: str = ""  # the deterministic method of a partner that has a sign problem on the stated ring
    raised: Mapping[str, float] = field(default_factory=dict)  # the keys of [walk] that this part has raised by itself
    # The file's name includes the numbers of particles if this is true, as it must where a spec scans them.
    names_filling: bool = field(default=False, compare=False)
    stored_name: str = field(default="", compare=False)  # the name of an existing file, which a user may have renamed
    stored_plan: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    @property
    def added_fermion(self) -> bool:
        return self.partner == "plus1"

    @cached_property
    def walked(self) -> _Point:
        """The point that the solver is given, with this task's share of the steps and of the target errors.

        For a partner it has the partner's model and no observables. A target for a difference of energies becomes a
        target for E₀/Nf in each task that contributes to that difference.
        """
        point = self.point if self.partner else replace(self.point, stored_plan=self.stored_plan)
        walk, differences = point.walk, point.differences
        if self.partner:
            model = (sign_free_partner if point.is_monte_carlo else partner_model)(point.model, self.partner)
            point = replace(point, model=model, measure=Measure(()), stored_plan=self.stored_plan)
        shares = [
            target * share_of_error(self.point.model, name, self.partner) / point.model.flavors
            for name, target in walk.targets.items()
            if name in differences and self.partner in coefficients(self.point.model, name)
        ]
        direct = {name: target for name, target in walk.targets.items() if name not in differences and not self.partner}
        of_energy = None if self.partner in THERMAL_PARTNERS else walk.target_error
        walk = replace(walk, target_error=min(filter(None, [of_energy, *shares]), default=None), targets=direct)
        if self.delegate:
            delegated = plain_point(self.delegate, partner_model(self.point.model, self.partner), walk.target_error)
            return cast(_Point, replace(delegated, stored_plan=self.stored_plan))
        if self.raised:
            changes: dict[str, Any] = dict(self.raised)
            point, walk = replace(point, left_out=()), replace(walk, **changes)
        steps = walk.steps or (None if walk.has_target else point.default_steps(point.model, point.measure))
        return replace(point, walk=replace(walk, steps=steps and max(steps - self.earlier_steps, 1)))

    @property
    def settings(self) -> dict[str, Any]:
        """All settings that determine the course of the run, apart from the seed, by `table.key`.

        The length of the run and its observables are not among them.
        """
        point, tables = self.point, self.point.as_tables()
        del tables["measure"]
        tables["walk"] = {key: tables["walk"][key] for key in point.symbols} | {"warmup": point.fixed_warmup}
        tables["walk"] |= {} if point.method == DEFAULT_METHOD else {"method": point.method}
        return {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}

    @cached_property
    def stream(self) -> str:
        """The hash that identifies and seeds the task's random numbers. It is independent of the rest of the scan."""
        # These two partners enter the hash as booleans, so that the seeds of stored runs keep their random numbers.
        partner = {ITSELF: False, "plus1": True}.get(self.partner, self.partner)
        identity = [
            self.settings,
            self.point.walk.seed,
            self.replica,
            partner,
            *filter(None, [self.part, self.delegate]),
        ]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    @property
    def seed_sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int(self.stream, 16))

    @property
    def file_name(self) -> str:
        parts = [
            self.point_name,
            self.partner,
            self.delegate,
            f"r{self.replica}",
            f"part{self.part}" if self.part else "",
        ]
        return self.stored_name or "_".join(filter(None, parts)) + ".h5"

    @cached_property
    def point_name(self) -> str:
        """The start of the file's name. It holds each key that a spec can scan, with all its digits."""
        parts = [model_name(self.point.model, self.names_filling)]
        parts += [f"{symbol}{value}" for symbol, value in self.point.own_values.items()]
        return "_".join(parts if self.point.method == DEFAULT_METHOD else [*parts, self.point.method])

    def with_walk(self, **changes: Any) -> "Task[_Point]":
        """Return a copy of the task with these fields of its point's `walk` changed."""
        return replace(self, point=replace(self.point, walk=replace(self.point.walk, **changes)))

    def __str__(self) -> str:
        return f"{self.point}{f' with {PARTNERS[self.partner]},' if self.partner else ''} replica {self.replica}"


def model_name(model: Model, names_filling: bool) -> str:
    """Return the part of a file's name that comes from the model."""
    parts = [f"L{model.sites}", f"Nf{model.flavors}"]
    parts += [f"{symbol}{getattr(model, key)}" for key, symbol in model.symbols.items()]
    parts += [f"m{model.mass}"] if model.mass else []
    parts += [f"N{_filling_name(model.particles)}"] if names_filling else []
    parts += [f"T{model.temperature}"] if model.temperature else []
    parts += [f"mu{model.chemical_potential}"] if model.is_grand_canonical else []
    return "_".join([*parts, *model.added_names()])


def _filling_name(particles: tuple[int, ...]) -> str:
    """Return the numbers of particles as a text for a file's name, or a hash of that text if it is too long.

    For example, 5+4x3 stands for one flavour with 5 particles and three flavours with 4.
    """
    runs = [(count, len(list(equal))) for count, equal in itertools.groupby(particles)]
    name = "+".join(f"{count}x{repeats}" if repeats > 1 else str(count) for count, repeats in runs)
    return name if len(name) <= _LONGEST_FILLING else hashlib.sha256(name.encode()).hexdigest()[:16]


def _tasks_of(point: Point, partner: str) -> list[Task]:
    """Return the tasks for the replicas of the point or of one partner.

    A partner with a sign problem gets a single task, with a deterministic method as its delegate. If no such method can
    take it, the delegate is "".
    """
    first = Task(point, 0, partner)
    if partner and has_other_ring(point, partner):
        delegate = delegate_for(partner_model(point.model, partner), first.walked.walk.target_error)
        return [replace(first, delegate=delegate or "")]
    return [replace(first, replica=replica) for replica in range(point.walk.replicas)]


def list_tasks(points: Iterable[Point]) -> list[Task]:
    """Return the tasks of these points and of their partners, in the order in which `--task` numbers them."""
    tasks = [
        task
        for point in points
        for partner in (ITSELF, *partners_for(point.model, point.differences))
        for task in _tasks_of(point, partner)
    ]
    if len({task.file_name for task in tasks}) < len(tasks):
        return [replace(task, names_filling=True) for task in tasks]
    return tasks
