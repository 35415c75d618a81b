"""Defines a *point*: one model with the settings of one method, in which every default is filled in.

Each method derives its own class from `Point`, and registers it in `METHODS`.
"""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, TypeAdapter

from gnmc.base.layout import Layout
from gnmc.base.text import number_label
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import OBSERVABLES, in_order, needing, needs_of
from gnmc.physics.model import Model
from gnmc.physics.models import model_from_keys
from gnmc.spec.keys import Entries, add_keys
from gnmc.spec.schema import Tables

_Plan = TypeVar("_Plan")
_adapter_for: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)


@dataclass(frozen=True)
class Walk:
    """The values of the keys of [walk] that all methods share."""

    warmup: int
    steps: int | None  # None means that the run goes on until it reaches its target errors
    target_error: float | None = None  # the target error of E₀/Nf
    replicas: int = 1
    seed: int | None = None  # None until a seed has been drawn for the run's folder
    targets: dict[str, float] = field(default_factory=dict)  # target errors of observables, by name
    cross_check: bool = True

    @property
    def has_target(self) -> bool:
        return bool(self.target_error or self.targets)


@dataclass(frozen=True)
class Measure:
    """The values of the keys of [measure], which say what a run measures besides the energy."""

    observables: tuple[str, ...] = ()
    times: tuple[float, ...] = ()  # the imaginary times at which correlators are measured
    snapshots_per_step: float | None = None  # None leaves it to the method

    @property
    def needs(self) -> set[Need]:
        return needs_of(self.observables)

    @property
    def needs_snapshots(self) -> bool:
        """Whether a Monte Carlo run must store occupations, for the user or for a diagonal observable."""
        return bool(self.needs & {Need.SNAPSHOTS, Need.OCCUPATIONS})

    def __or__(self, other: "Measure") -> "Measure":
        """Return the union of both requests: all their observables and times, and the higher rate of snapshots."""
        return Measure(
            in_order(self.observables + other.observables),
            tuple(sorted({*self.times, *other.times})),
            max(self.snapshots_per_step or 0, other.snapshots_per_step or 0) or None,
        )


@dataclass(frozen=True, kw_only=True)
class Point:
    """One model with one choice of a method's settings.

    The class attributes and class methods describe the method itself: its keys, and the models and observables that it
    can take.
    """

    method: ClassVar[str]
    # These are the kinds of data that the method can compute. It can give every observable whose need is among them.
    supplies: ClassVar[frozenset[Need]] = frozenset({Need.PARTNERS})
    keys: ClassVar[dict[str, type[BaseModel]]] = {}  # the schemas of the method's own keys, by table
    symbols: ClassVar[dict[str, str]] = {}  # the symbol, such as K, of each own key in [walk] that a spec can scan
    short_names: ClassVar[dict[str, str]] = {}  # the full name for each abbreviation of a key, in lower case
    is_monte_carlo: ClassVar[bool] = True  # if not, it has no seed, warm-up or replicas, and no sign problem
    stands_in: ClassVar[bool] = False  # whether a spec that names no method may get this one, whatever it costs
    # This is the factor by which the method is cheaper than the default one, for the observables in `advantages`.
    gain: ClassVar[float] = 10
    step_worth: ClassVar[int] = 1  # in a comparison, one of its steps counts as this many of the spec's
    is_exact: ClassVar[bool] = False  # whether the method's only errors are those of rounding
    libraries: ClassVar[tuple[str, ...]] = ()  # packages that only this method needs; run files note their versions
    # This is the version of the algorithm. Raise it if a change makes it impossible to resume from earlier checkpoints.
    algorithm: ClassVar[int] = 1

    model: Model
    walk: Walk
    measure: Measure = Measure()
    left_out: tuple[str, ...] = ()  # keys of [walk] that a run chooses from what it measures
    may_raise: tuple[str, ...] = ()  # keys, such as walk.steps, that a run may raise until its diagnostics pass
    stored_plan: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)  # see `plan_record`

    @classmethod
    def objection(cls, model: Model, observables: tuple[str, ...] = ()) -> tuple[str, str] | None:
        """Return the key to blame and the cause, if the method can't take the model or give an observable."""
        for name in observables:
            if OBSERVABLES[name].need not in cls.supplies:
                return "observables", f"The method {cls.method} can't give {name}"
        return None

    @classmethod
    def stands_in_for(cls, observables: tuple[str, ...]) -> bool:
        """Return whether a spec that names no method may get this one for these observables, whatever it costs."""
        return cls.stands_in

    def is_worth_choosing(self) -> bool:
        """Return whether the method gives all that the spec asks for, so that gnmc may choose it or recommend it."""
        return True

    def unfit_setting(self) -> tuple[str, str] | None:
        """Return the key to blame and the complaint, if the method can't run with these settings."""
        return None

    @classmethod
    def advantages(cls, model: Model, measure: Measure) -> list[str]:
        """Return the observables that this method gives at least ten times more cheaply than the default method."""
        return []

    @classmethod
    def default_steps(cls, model: Model, measure: Measure) -> int:
        """Return the number of steps to measure if the spec gives neither `steps` nor a target error."""
        if not cls.is_monte_carlo:
            return 1
        return 20_000 if model.sites * model.flavors <= 100 else 5_000

    @classmethod
    def from_spec(cls, shared: "Point", scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        """Make a point of this method from a spec.

        `shared` has the settings that all methods share. `scanned` has one value for each key in `symbols`, which is
        None if the spec leaves that key out.
        """
        return cls(**vars(shared))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        """Rebuild a point from the tables that `as_tables` returns. `fields` are further arguments for the class."""
        given = tables["measure"]
        measure = Measure(
            in_order(given["observables"]), tuple(given.get("times", ())), given.get("snapshots_per_step")
        )
        walk = fields.pop("walk", None) or Walk(**tables["walk"])
        return cls(model=model_from_keys(tables["model"]), walk=walk, measure=measure, **fields)

    def as_tables(self) -> dict[str, dict[str, Any]]:
        """Return the resolved spec, which is the tables of a spec for this one point, with every default filled in."""
        walk = {key: getattr(self.walk, key) for key in self.symbols} | asdict(self.walk)
        measure = {key: value for key, value in asdict(self.measure).items() if value or key == "observables"}
        return {"model": self.model.as_keys(), **self.own_tables(), "walk": walk, "measure": measure}

    def own_tables(self) -> dict[str, dict[str, Any]]:
        """Return the tables of the resolved spec that belong to this method alone."""
        return {}

    @property
    def differences(self) -> list[str]:
        """The observables that come from the energies of partners. For Monte Carlo the entropy is one of them."""
        needs = (Need.PARTNERS, Need.FREE_ENERGY) if self.is_monte_carlo else (Need.PARTNERS,)
        return needing(self.measure.observables, *needs)

    @property
    def own_observables(self) -> tuple[str, ...]:
        """The observables that need no partner."""
        return tuple(name for name in self.measure.observables if name not in self.differences)

    @property
    def width_key(self) -> str:
        """The key with which a task's memory grows. It is the method's first own key, such as walk.walkers, if any."""
        return next((f"walk.{key}" for key in self.symbols), "model.sites")

    @property
    def width(self) -> int:
        """The value of the key `width_key`."""
        return next((getattr(self.walk, key) for key in self.symbols), self.model.sites)

    @property
    def own_values(self) -> dict[str, Any]:
        """The values of the method's own keys by symbol, without those that the run finds for itself."""
        return {symbol: getattr(self.walk, key) for key, symbol in self.symbols.items() if getattr(self.walk, key)}

    def series(self) -> dict[str, Layout]:
        """Return the layout of each series that a run writes. `energy` has a row for each step."""
        return {"energy": Layout()}

    def stored_plan_as(self, kind: type[_Plan]) -> _Plan:
        """Return `stored_plan` as the solver's own dataclass, from which `plan_record` has made it."""
        plan: _Plan = _adapter_for(kind).validate_python(self.stored_plan)
        return plan

    def plan_record(self) -> dict[str, Any]:
        """Return all constants that the meaning of the series rests on, in a form that JSON can hold.

        A run file stores them, and its point has them as `stored_plan`. An analysis must read them from there, so
        that a constant can change without touching any stored run.
        """
        return {}

    def measurements(self) -> str:
        """Return a text that is equal for two points if a run of either records all that the other needs."""
        return repr({name: layout.row_shape for name, layout in self.series().items()})

    @property
    def fixed_warmup(self) -> int | None:
        """The number of warm-up steps, or None if the run decides when its warm-up ends.

        In the latter case `walk.warmup` is an upper bound, until the warm-up has ended.
        """
        return None if "warmup" in self.left_out else self.walk.warmup

    def labels(self) -> dict[str, str]:
        """Return the values of the method's own keys as short texts, by symbol."""
        return {symbol: number_label(value) for symbol, value in self.own_values.items()}

    def kinds(self) -> dict[str, str]:
        """Return the settings that are words, such as the method, and that tell the point from others of its model."""
        return {"method": self.method}

    def __str__(self) -> str:
        return " ".join([str(self.model), *map("=".join, self.labels().items())])


# `gnmc.solvers.contract.register` fills these two tables with each method's class of points and its solver's
# `expected_seconds`.
METHODS: dict[str, type[Point]] = {}
SECONDS: dict[str, Callable[[Any, float], float]] = {}


def add_method(kind: type[Point], expected_seconds: Callable[[Any, float], float]) -> None:
    """Register a method, so that a spec can name it and use its keys."""
    METHODS[kind.method], SECONDS[kind.method] = kind, expected_seconds
    add_keys({table: keys.model_fields for table, keys in kind.keys.items()}, kind.short_names)


def able_methods(models: Collection[Model], observables: tuple[str, ...]) -> Iterator[str]:
    """Yield the methods that can give these observables for all the models, with the default method first.

    A sign problem is not considered here.
    """
    return (name for name, kind in METHODS.items() if not any(kind.objection(one, observables) for one in models))


def plain_point(method: str, model: Model, target_error: float | None) -> Point:
    """Return the point at which a deterministic method finds only the energy, with its default settings."""
    kind = METHODS[method]
    walk = asdict(
        Walk(0, kind.default_steps(model, Measure()), target_error, seed=0, cross_check=False)
    ) | dict.fromkeys(kind.symbols)
    return kind.from_tables({"model": model.as_keys(), "walk": walk, "measure": {"observables": []}})
