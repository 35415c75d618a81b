"""Declares the keys of a spec that all methods share, and their allowed values. Each method declares its own keys."""

from typing import Annotated, Any, Generic, TypeVar

from pydantic import AfterValidator, BaseModel, Field

from gnmc.observables.lookup import OBSERVABLES
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.hubbard import Hubbard
from gnmc.physics.model import Boundary
from gnmc.physics.models import DEFAULT_MODEL
from gnmc.physics.schwinger import Schwinger
from gnmc.spec.values import Charges, Fillings, Keyword, Listed, Real, Scan, Share, Switch, Targets, Whole

DEFAULT_METHOD = "walkers"

Energy = Annotated[Real, Field(ge=-1e4, le=1e4)]


def _zero_or_ordinary(temperature: float) -> float:
    if 0 < temperature < 1e-30:
        raise ValueError("give 0 for the ground state, or at least 1e-30")
    return temperature


class ModelTable(BaseModel):
    """The keys of [model] that all models share."""

    name: Keyword[str] = DEFAULT_MODEL
    sites: Scan[Annotated[Whole, Field(ge=2, le=2048)]]
    flavors: Scan[Annotated[Whole, Field(ge=1, le=1024)]]
    boundary: Keyword[Boundary] = "auto"
    mass: Scan[Annotated[Real, Field(ge=-100, le=100)]] = [0.0]
    particles: Fillings[Annotated[Whole, Field(ge=0)]] | None = None
    filling: Scan[Annotated[Share, Field(ge=0, le=1)]] | None = None
    potential: Listed[Energy] = []
    # `gnmc/spec/terms.py` checks these against the lattice.
    bond_hopping: Listed[Real] = []
    flavor_hopping: Listed[Real] = []
    flavor_potential: Any = None
    flavor_u: Any = None
    pair: Any = None
    temperature: Scan[Annotated[Real, Field(ge=0, le=1e6), AfterValidator(_zero_or_ordinary)]] = [0.0]
    chemical_potential: Scan[Energy] | None = None
    trap: Scan[Energy] = [0.0]
    disorder: Scan[Annotated[Real, Field(ge=0, le=1e4)]] = [0.0]
    realization: Scan[Annotated[Whole, Field(ge=0, le=10**15)]] | None = None


class GrossNeveuTable(ModelTable):
    coupling: Scan[Annotated[Real, Field(ge=0, le=100)]]


class HubbardTable(ModelTable):
    hopping: Scan[Annotated[Real, Field(ge=1e-3, le=1e3)]] = [1.0]
    u: Scan[Energy] = [0.0]
    v: Scan[Energy] = [0.0]
    tail: Listed[Energy] = []


def _open(boundary: Boundary) -> Boundary:
    if boundary != "open":
        raise ValueError("Gauss's law fixes the Schwinger model's field only on an open chain; choose \"open\"")
    return boundary


class SchwingerTable(GrossNeveuTable):
    boundary: Annotated[Keyword[Boundary], AfterValidator(_open)] = "open"
    theta: Scan[Annotated[Real, Field(ge=-100, le=100)]] = [0.0]
    continuum_mass: Scan[Annotated[Real, Field(ge=-100, le=100)]] | None = None
    charges: Charges[tuple[Whole, Annotated[Real, Field(ge=-100, le=100)]]] | None = None


MODEL_TABLES: dict[str, type[ModelTable]] = {
    GrossNeveu.name: GrossNeveuTable,
    Hubbard.name: HubbardTable,
    Schwinger.name: SchwingerTable,
}


class WalkTable(BaseModel):
    """The keys of [walk] that all methods share."""

    method: Keyword[str] | None = None
    warmup: Annotated[Whole, Field(ge=0, le=10**12)] | None = None
    steps: Annotated[Whole, Field(ge=1, le=10**12)] | None = None
    target_error: Targets[Annotated[Real, Field(ge=1e-12)]] = {}
    replicas: Annotated[Whole, Field(ge=1)] = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None = None
    cross_check: Switch = True


def _known_observable(name: str) -> str:
    if name not in OBSERVABLES:
        raise ValueError("give the name of an observable")
    return name


class MeasureTable(BaseModel):
    """The keys of [measure]."""

    observables: Listed[Annotated[Keyword[str], AfterValidator(_known_observable)]] = []
    times: Scan[Annotated[Real, Field(ge=0, le=1e6)]] | None = None
    snapshots_per_step: Annotated[Real, Field(gt=0, le=1e6)] | None = None


_Model = TypeVar("_Model", bound=ModelTable)


class Tables(BaseModel, Generic[_Model]):
    """The three tables that every spec has. The type parameter is the schema of [model] for the spec's model."""

    model: _Model
    walk: WalkTable
    measure: MeasureTable


SHARED_KEYS: dict[str, tuple[str, ...]] = {
    "model": tuple(dict.fromkeys(key for table in MODEL_TABLES.values() for key in table.model_fields)),
    "walk": tuple(WalkTable.model_fields),
    "measure": tuple(MeasureTable.model_fields),
}
SHORT_NAMES = {
    "l": "sites",
    "nf": "flavors",
    "g": "coupling",
    "t": "hopping",
    "mu": "chemical_potential",
    "μ": "chemical_potential",
    "θ": "theta",
}
