"""A point of a scan, with every default filled in. Each method derives its own kind of point."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

from pydantic import BaseModel

from gnmc.base.layout import Layout
from gnmc.base.text import number_label
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import OBSERVABLES, in_order, needing, needs_of
from gnmc.physics.model import Model
from gnmc.physics.models import model_from_keys
from gnmc.spec.keys import Entries, add_keys
from gnmc.spec.schema import Tables


@dataclass(frozen=True)
class Walk:
    """The keys of [walk] that all methods share."""

    warmup: int
    steps: int | None  # None: until the target error is reached
    target_error: float | None = None  # of E₀/Nf
    replicas: int = 1
    seed: int | None = None  # until it is drawn
    targets: dict[str, float] = field(default_factory=dict)  # target errors of observables, by name
    cross_check: bool = True

    @property
    def has_target(self) -> bool:
        return bool(self.target_error or self.targets)


@dataclass(frozen=True)
class Measure:
    observables: tuple[str, ...] = ()
    times: tuple[float, ...] = ()  # of any correlators
    snapshots_per_step: float | None = None  # None leaves it to the method

    @property
    def needs(self) -> set[Need]:
        return needs_of(self.observables)

    @property
    def needs_snapshots(self) -> bool:
        """Whether a Monte Carlo run must store occupations, for the user or for a diagonal observable."""
        return bool(self.needs & {Need.SNAPSHOTS, Need.OCCUPATIONS})

    def __or__(self, other: "Measure") -> "Measure":
        """Return all that either asks for."""
        return Measure(
            in_order(self.observables + other.observables),
            tuple(sorted({*self.times, *other.times})),
            max(self.snapshots_per_step or 0, other.snapshots_per_step or 0) or None,
        )


@dataclass(frozen=True, kw_only=True)
class Point:
    """One model with one choice of a method's settings. The class says what that method takes and supplies."""

    method: ClassVar[str]
    supplies: ClassVar[frozenset[Need]] = frozenset({Need.PARTNERS})
    keys: ClassVar[dict[str, type[BaseModel]]] = {}  # its own keys of a spec, by table
    symbols: ClassVar[dict[str, str]] = {}  # of its own keys in [walk], which a spec can scan
    short_names: ClassVar[dict[str, str]] = {}  # that a spec may use for its keys, in lower case
    is_monte_carlo: ClassVar[bool] = True  # if not, it has no seed, warm-up or replicas, and no sign problem
    stands_in: ClassVar[bool] = False  # a spec that names no method may get it, whatever it costs
    gain: ClassVar[float] = 10  # by which it is cheaper than the default method, for what `advantages` lists
    is_exact: ClassVar[bool] = False  # its errors are those of rounding
    libraries: ClassVar[tuple[str, ...]] = ()  # that only this method needs; a run file notes their versions
    algorithm: ClassVar[int] = 1  # raise it when today's code can't go on from the checkpoints of yesterday's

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
        """Return whether a spec that names no method may get it for these observables, whatever it costs."""
        return cls.stands_in

    def is_worth_choosing(self) -> bool:
        """Return whether it gives all that the spec is after, so that gnmc may choose it or recommend it."""
        return True

    def unfit_setting(self) -> tuple[str, str] | None:
        """Return the key to blame and the complaint, if the method can't run with these settings."""
        return None

    @classmethod
    def advantages(cls, model: Model, measure: Measure) -> list[str]:
        """Return the observables that it gives at least ten times cheaper than the default method does."""
        return []

    @classmethod
    def default_steps(cls, model: Model, measure: Measure) -> int:
        if not cls.is_monte_carlo:
            return 1
        return 20_000 if model.sites * model.flavors <= 100 else 5_000

    @classmethod
    def from_spec(cls, shared: "Point", scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        """Make a point from what all methods share, and from a value or None for each of `symbols`."""
        return cls(**vars(shared))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        """Reverse `as_tables`."""
        given = tables["measure"]
        measure = Measure(
            in_order(given["observables"]), tuple(given.get("times", ())), given.get("snapshots_per_step")
        )
        walk = fields.pop("walk", None) or Walk(**tables["walk"])
        return cls(model=model_from_keys(tables["model"]), walk=walk, measure=measure, **fields)

    def as_tables(self) -> dict[str, dict[str, Any]]:
        """Return the resolved spec."""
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
        """The key that a task's memory grows with."""
        return next((f"walk.{key}" for key in self.symbols), "model.sites")

    @property
    def width(self) -> int:
        """The value of that key."""
        return next((getattr(self.walk, key) for key in self.symbols), self.model.sites)

    @property
    def own_values(self) -> dict[str, Any]:
        """The values of its own keys by symbol, without those that the run finds for itself."""
        return {symbol: getattr(self.walk, key) for key, symbol in self.symbols.items() if getattr(self.walk, key)}

    def series(self) -> dict[str, Layout]:
        """Return the layout of each series that a run writes. `energy` has a row for each step."""
        return {"energy": Layout()}

    def plan_record(self) -> dict[str, Any]:
        """Return all constants that the meaning of the series rests on, in a form that JSON can hold.

        A run file stores them, and its point has them as `stored_plan`. An analysis must read them from there, so
        that a constant can change without touching any stored run.
        """
        return {}

    def measurements(self) -> str:
        """Return a text on which two specs agree if a run of one records all that the other needs."""
        return repr({name: layout.row_shape for name, layout in self.series().items()})

    @property
    def fixed_warmup(self) -> int | None:
        """The warm-up, or None if it ends by itself. `walk.warmup` is then a bound, until it has ended."""
        return None if "warmup" in self.left_out else self.walk.warmup

    def labels(self) -> dict[str, str]:
        return {symbol: number_label(value) for symbol, value in self.own_values.items()}

    def kinds(self) -> dict[str, str]:
        """Return the words that tell it from other ways to solve its model."""
        return {"method": self.method}

    def __str__(self) -> str:
        return " ".join([str(self.model), *map("=".join, self.labels().items())])


METHODS: dict[str, type[Point]] = {}  # `gnmc.solvers.contract.register` fills it
SECONDS: dict[str, Callable[[Any, float], float]] = {}  # and this, with each solver's `expected_seconds`


def add_method(kind: type[Point], expected_seconds: Callable[[Any, float], float]) -> None:
    """Let a spec name this method, and use its keys."""
    METHODS[kind.method], SECONDS[kind.method] = kind, expected_seconds
    add_keys({table: keys.model_fields for table, keys in kind.keys.items()}, kind.short_names)


def able_methods(models: Collection[Model], observables: tuple[str, ...]) -> Iterator[str]:
    """Yield the methods that can give these observables for all the models, the default first."""
    return (name for name, kind in METHODS.items() if not any(kind.objection(one, observables) for one in models))


def plain_point(method: str, model: Model, target_error: float | None) -> Point:
    """Return the point at which a deterministic method finds only the energy, with its default settings."""
    kind = METHODS[method]
    walk = asdict(
        Walk(0, kind.default_steps(model, Measure()), target_error, seed=0, cross_check=False)
    ) | dict.fromkeys(kind.symbols)
    return kind.from_tables({"model": model.as_keys(), "walk": walk, "measure": {"observables": []}})
