"""This module defines the settings of a run of DMRG."""

import functools
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, Field

from gnmc.base.layout import Layout
from gnmc.base.text import stem
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needing
from gnmc.physics.correlators import CORRELATORS, channels_in
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetries
from gnmc.solvers.dmrg.ordering import Ordering
from gnmc.spec.keys import Entries
from gnmc.spec.schema import Tables
from gnmc.spec.settings import Measure, Point, Walk
from gnmc.spec.values import Scan, Whole

# The observables with these needs are products of a few operators at one time, which even a short run gives well.
AT_EQUAL_TIMES = Need.MOMENTS, Need.ONE_BODY, Need.FLAVOR_ONE_BODY, Need.PAIRS, Need.SPIN_FLIPS, Need.DENSITY_PAIRS
CORRECTION_WIDTH = 2  # the bond dimension of a correction vector, over that of the state
_USUAL_ERROR = 1e-7  # the default target for the energy per site and flavour, in units of the hopping
_USUAL_CAP, _CAP_WITH_A_TARGET = 256, 2048
_FIRST_DIMENSION, FEWEST_STAGES = 16, 3
_FEWEST_SITES, _MOST_FLAVORS, _MOST_ORBITALS = 3, 16, 4096
_MOST_STEPS = 20_000  # far more than any run makes, since each stage limits its sweeps


@functools.cache
def _has_tenpy() -> bool:
    return importlib.util.find_spec("tenpy") is not None


class DmrgKeys(BaseModel):
    """These are the keys of `[walk]` that belong to DMRG."""

    bond_dimension: Scan[Annotated[Whole, Field(ge=16, le=100_000)]] | None = None


@dataclass(frozen=True, kw_only=True)
class DmrgWalk(Walk):
    bond_dimension: int | None  # the cap, if the spec gives one


@dataclass(frozen=True, kw_only=True)
class DmrgPoint(Point):
    """This is a point that DMRG solves."""

    method: ClassVar[str] = "dmrg"
    symbols: ClassVar[dict[str, str]] = {"bond_dimension": "chi"}
    short_names: ClassVar[dict[str, str]] = {"chi": "bond_dimension", "χ": "bond_dimension"}
    keys: ClassVar[dict[str, type[BaseModel]]] = {"walk": DmrgKeys}
    supplies: ClassVar[frozenset[Need]] = frozenset(Need) - {
        Need.TWIST,
        Need.ONE_BODY_IN_TIME,
        Need.FREE_ENERGY,
        Need.OCCUPATIONS,
        Need.SNAPSHOTS,
    }
    is_monte_carlo: ClassVar[bool] = False
    libraries: ClassVar[tuple[str, ...]] = ("physics-tenpy",)

    walk: DmrgWalk

    @classmethod
    def objection(cls, model: Model, observables: tuple[str, ...] = ()) -> tuple[str, str] | None:
        if not _has_tenpy():
            return "method", "DMRG needs TeNPy, which is not installed: pip install physics-tenpy adds it"
        if model.temperature:
            return "temperature", "DMRG finds only the ground state"
        if model.sites < _FEWEST_SITES:
            return "sites", f"DMRG needs at least {_FEWEST_SITES} sites"
        if model.flavors > _MOST_FLAVORS or model.sites * model.flavors > _MOST_ORBITALS:
            return "flavors", f"DMRG takes at most {_MOST_FLAVORS} flavours, and {_MOST_ORBITALS} for sites × flavors"
        return super().objection(model, observables)

    @classmethod
    def default_steps(cls, model: Model, measure: Measure) -> int:
        return _MOST_STEPS

    @classmethod
    def from_spec(cls, shared: Point, scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        if tables.measure.times and tables.walk.method == cls.method:
            raise entries.refuse(
                "times",
                "DMRG gives the lowest dispersions, but no correlators in time. Leave measure.times out, or choose "
                "another method.",
            )
        walk = DmrgWalk(**vars(shared.walk), bond_dimension=scanned["bond_dimension"])
        return cls(model=shared.model, walk=walk, measure=Measure(shared.measure.observables))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        return super().from_tables(tables, walk=DmrgWalk(**tables["walk"]), **fields)

    def is_worth_choosing(self) -> bool:
        """Return whether each correlator that is asked for has a target on its dispersion, which is all DMRG gives."""
        aims = {stem(name) for name in self.walk.targets if name != stem(name)}
        return all(CORRELATORS[name] in aims for name in channels_in(self.measure.observables))

    def series(self) -> dict[str, Layout]:
        return {"energy": Layout(), "stages": Layout({"column": 3}, names=("bond_dimension", "ends_stage", "variance"))}

    def dimension_in(self, stage: int) -> int:
        """Return the bond dimension of a stage. It keeps doubling beyond the last, for a run that had a higher cap."""
        return self.dimensions[min(stage, len(self.dimensions) - 1)] << max(stage + 1 - len(self.dimensions), 0)

    @property
    def dimensions(self) -> list[int]:
        """The bond dimension of each stage. Each is twice the last, and they end at the cap."""
        dimensions = [self.walk.bond_dimension or (_CAP_WITH_A_TARGET if self.walk.has_target else _USUAL_CAP)]
        while len(dimensions) < FEWEST_STAGES or dimensions[0] >= 2 * _FIRST_DIMENSION:
            dimensions.insert(0, dimensions[0] // 2)
        return dimensions

    @property
    def energy_target(self) -> float | None:
        """The error at which the total energy is good enough, or None if only observables have targets."""
        if self.walk.has_target:
            return self.walk.target_error and self.walk.target_error * self.model.flavors
        return self.usual_error

    @property
    def usual_error(self) -> float:
        return _USUAL_ERROR * self.model.mean_hopping * self.model.sites * self.model.flavors

    @property
    def measures_the_state(self) -> bool:
        return bool(self.measure.needs & {*AT_EQUAL_TIMES, Need.BOND_RESPONSE, Need.PURITY, Need.SCHMIDT_SPECTRUM})

    @property
    def ordering(self) -> Ordering:
        """The order of the orbitals. A ring is folded, unless its entropies are wanted and it is not uniform."""
        model = self.model
        if self.stored_plan is not None:
            return Ordering(model, self.stored_plan["is_folded"])
        if not (model.is_ring and self.measure.needs & {Need.PURITY, Need.SCHMIDT_SPECTRUM}):
            return Ordering(model, model.is_ring)
        return Ordering(model, any(one.is_translation and one.shift == 1 for one in symmetries(model)))

    @property
    def probes(self) -> list[str]:
        """The names of the gaps that are found by applying an operator to the ground state, as in `excitations.py`.

        For a dispersion, these are the waves that have a target of their own, or else the longest wave.
        """
        probes = needing(self.measure.observables, Need.SIGMA_IN_TIME)
        for dispersion in (CORRELATORS[name] for name in channels_in(self.measure.observables)):
            named = [name for name in self.walk.targets if name != dispersion and stem(name) == dispersion]
            probes += named or [f"{dispersion}_1"]
        return probes

    def plan_record(self) -> dict[str, Any]:
        ordering = self.ordering
        groups = [group.tolist() for group in ordering.groups]
        return {"is_folded": ordering.is_folded, "groups": groups, "probes": self.probes, "first": self.dimensions[0]}
