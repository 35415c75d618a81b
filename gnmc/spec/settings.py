"""A point of a scan, with every default filled in. Each Monte Carlo method derives its own kind."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

from gnmc.base.text import number_label
from gnmc.physics.differences import DIFFERENCES
from gnmc.physics.model import Model
from gnmc.physics.models import model_from_keys
from gnmc.physics.observables import Observable
from gnmc.spec.keys import Entries
from gnmc.spec.schema import Tables


@dataclass(frozen=True)
class Walk:
    warmup: int
    steps: int | None  # None: until the target error is reached
    target_error: float | None = None  # of E₀/Nf
    replicas: int = 1
    seed: int | None = None  # until it is drawn
    targets: dict[str, float] = field(default_factory=dict)  # target errors of observables, by name

    @property
    def has_target(self) -> bool:
        return bool(self.target_error or self.targets)


@dataclass(frozen=True)
class Measure:
    observables: tuple[Observable, ...] = ()
    times: tuple[float, ...] = ()  # of any correlators
    snapshots_per_step: float | None = None  # None leaves it to the method


@dataclass(frozen=True, kw_only=True)
class Point:
    method: ClassVar[str]
    symbols: ClassVar[dict[str, str]] = {}  # of the method's own keys in [walk], which a spec can scan
    own_keys: ClassVar[tuple[str, ...]] = ()  # that no other method takes

    model: Model
    walk: Walk
    measure: Measure = Measure()
    revision: int = 1  # of the method; a run keeps the one that it was begun with
    left_out: tuple[str, ...] = ()  # keys of [walk] that a run chooses from what it measures

    @classmethod
    def objection(cls, model: Model, observables: tuple[Observable, ...] = ()) -> tuple[str, str] | None:
        """If the method can't take the model, or give an observable: the key to blame, and why."""
        return None

    def unfit_setting(self) -> tuple[str, str] | None:
        """Return the key to blame and the complaint, if the method can't run with these settings."""
        return None

    @classmethod
    def advantages(cls, model: Model, measure: Measure) -> list[str]:
        """The observables that it gives ten times cheaper than the default method."""
        return []

    @classmethod
    def default_steps(cls, model: Model, measure: Measure) -> int:
        return 20_000 if model.sites * model.flavors <= 100 else 5_000

    @classmethod
    def from_spec(cls, shared: "Point", scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        """From what all methods share, and a value or None for each of `symbols`."""
        return cls(**vars(shared))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        """The reverse of `as_tables`."""
        measure: Any = {
            key: tuple(value) if isinstance(value, list) else value for key, value in tables["measure"].items()
        }
        fields = {"measure": Measure(**measure)} | fields
        return cls(
            model=model_from_keys(tables["model"]), walk=fields.pop("walk", None) or Walk(**tables["walk"]), **fields
        )

    def as_tables(self) -> dict[str, dict[str, Any]]:
        """The resolved spec."""
        walk = {key: getattr(self.walk, key) for key in self.symbols} | asdict(self.walk)
        measure = {key: value for key, value in asdict(self.measure).items() if value or key == "observables"}
        return {"model": self.model.as_keys(), **self.own_tables(), "walk": walk, "measure": measure}

    @property
    def differences(self) -> list[str]:
        """The observables that come from the energies of partners."""
        return [name for name in self.measure.observables if name in DIFFERENCES]

    @property
    def width_key(self) -> str:
        """The key that a task's memory grows with."""
        return next((f"walk.{key}" for key in self.symbols), "model.sites")

    @property
    def own_values(self) -> dict[str, Any]:
        """By symbol, without those that the run finds for itself."""
        return {symbol: getattr(self.walk, key) for key, symbol in self.symbols.items() if getattr(self.walk, key)}

    def own_tables(self) -> dict[str, dict[str, Any]]:
        return {}

    def row_shapes(self) -> dict[str, tuple[int, ...]]:
        """The series that a run writes, each with the shape of one row. `energy` has a row for each step."""
        return {"energy": ()}

    def rows_after(self, steps: int) -> dict[str, int]:
        return dict.fromkeys(self.row_shapes(), steps)

    def layout(self) -> str:
        """Runs can continue each other only if they agree in this."""
        return repr(self.row_shapes())

    def attributes(self) -> dict[str, str]:
        """Stored with the series, to explain them."""
        return {}

    @property
    def fixed_warmup(self) -> int | None:
        """None if the warm-up ends by itself. `walk.warmup` is then a bound, until it has ended."""
        return None if "warmup" in self.left_out else self.walk.warmup

    def labels(self) -> dict[str, str]:
        return {symbol: number_label(value) for symbol, value in self.own_values.items()}

    def kinds(self) -> dict[str, str]:
        """Words that tell it from other ways to solve its model."""
        return {"method": self.method}

    def __str__(self) -> str:
        return " ".join([str(self.model), *map("=".join, self.labels().items())])


METHODS: dict[str, type[Point]] = {}  # `gnmc.solver.interface.register` fills it


def able_methods(models: Collection[Model], observables: tuple[Observable, ...]) -> list[str]:
    """Those that can give these for all the models. A spec that names no method gets the first."""
    return [name for name, kind in METHODS.items() if not any(kind.objection(one, observables) for one in models)]
