"""The settings of a run of world lines, and the series that they make it write."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import BaseModel

from gnmc.analysis.trace import Trace
from gnmc.base.layout import Cadence, Layout
from gnmc.observables.catalogue.green_function import green_columns
from gnmc.observables.kinds import FromColumns, Need
from gnmc.observables.lookup import columns_for, needs_of, needs_the_state, of_kind
from gnmc.physics.correlators import channels_in, row_length, usual_times
from gnmc.physics.gross_neveu import one_loop_mass
from gnmc.physics.matrix_correlator import columns_per_lag
from gnmc.physics.model import Model
from gnmc.physics.moments import Columns
from gnmc.physics.packing import packed_length
from gnmc.physics.propagators import mode_momenta
from gnmc.physics.schwinger import Schwinger
from gnmc.solvers.projection import ChainKeys, within_projection
from gnmc.solvers.worldlines.basis_plan import BasisPlan, plan_basis
from gnmc.solvers.worldlines.measuring.kinds import WormKind, worm_kinds
from gnmc.spec.keys import Entries
from gnmc.spec.schema import Tables
from gnmc.spec.settings import Measure, Point, Walk

STRIPS = 32  # of the time between the open ends
MARGINS = (1, 2, 4, 8, 12)  # strips that a reading leaves out at either end
PATH_MARGINS = MARGINS[1:4]  # the same for correlators
LAGS = (0, 2, 8)  # in strips, of the probes' covariances
PROBES = 7  # four long waves, σ, σ² and the potential energy
WINDOWS = (1, 2, 4, 8)  # in strips, in which windings are counted
RESPONSE_LAGS = (1, 2, 3, 4, 6, 8, 12)  # in strips: how far the bonds' response is summed, and its margin
SEPARATIONS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # in samples of σ
MARKS = 10  # at which the worms' lifetimes are counted
SEARCHED_SITES = 24  # up to here the chains' starts span the competing states, and an error can too
REVIEW_STEPS, LONGEST_WARMUP = 4, 2048
ENERGY, ACTION, SQUARED_ACTION, ABANDONED_SHARE = range(4)  # the totals: H, K = H − μN and K², and the worms' fate
# The series whose rows are the columns of an observable of the kind `FromColumns`.
COLUMN_SERIES = {
    Need.FLAVOR_ONE_BODY: "flavor_green",
    Need.DENSITY_PAIRS: "density_pairs",
    Need.PAIRS: "pairs",
    Need.SPIN_FLIPS: "spin_flips",
}

_BINS = Cadence(every=4, rows_per_octave=32)
_SMALL_VOLUME, _DIAGONALIZED_SITES = 100, 16
_LIGHT_MASS = 0.4  # a heavier fermion decays within a few slices, so its mass is a difference of energies
_INTEGRATED_STEPS = 8000  # at each temperature of a thermodynamic integration
_USUAL_SWEEPS = 16_000  # of all chains in a default run
_CHEAP_VERTICES, _VERTICES_OF_AN_EMPTY_SWEEP = 2e7, 400  # that one chain visits in a second; in 20 µs
_VERTICES_OF_MEASURING_WORMS = 6000  # that take as long as the fewest worms of one kind
_SNAPSHOTS_PER_SITE = 0.25  # of each chain in a step, and at least 2
_MOST_PARTNERS, _MOST_GLUED_SITES = 16, 512


def bin_length(measured: int) -> int:
    """Return the steps in the bin that follows so many. It doubles when they do, so that files stay small."""
    return _BINS.interval_after(measured)


def binding_force(model: Model) -> float:
    """The most that a particle's hop can cost in the field of all flavours on one site."""
    terms = model.hamiltonian
    return model.flavors * float(np.abs(np.diff(terms.pair, axis=0)).max() + np.abs(terms.flavor_pair).max())


def unseen_level(model: Model, sweeps: int) -> float:
    """Over T: the excitation, on any one site, that so many sweeps meet about once."""
    return math.log(model.sites * sweeps)


def negligible_excess(point: "WorldLinePoint") -> float:
    """A state that lies higher by this has no weight that a run could see, whatever entropy its clusters have."""
    return point.model.temperature * (point.model.sites * math.log(2) + unseen_level(point.model, _USUAL_SWEEPS))


def glued_sweeps(model: Model) -> int:
    """In a step. A block diffuses through its sizes, so a longer chain needs more of them for the same error."""
    return min(math.ceil((model.sites // 2) ** 2 / 64 / model.flavors), 16)


def expected_fermion_mass(model: Model) -> float:
    """Infinite unless the fermion is the lowest state with one particle more, on a long ring. With two flavours it
    would fall apart into kinks."""
    limit = model.large_nf()
    is_large = model.flavors > 2 and model.sites * model.flavors > _SMALL_VOLUME and model.sites > 32
    if not limit or not is_large or model.mass:
        return math.inf
    return one_loop_mass(limit.fermion_mass, model.flavors)


@dataclass(frozen=True)
class SweepPlan:
    """The constants that the meaning of the series rests on. Those at the top of this file explain the first six."""

    strips: int
    margins: tuple[int, ...]
    path_margins: tuple[int, ...]
    probe_lags: tuple[int, ...]
    windows: tuple[int, ...]
    separations: tuple[int, ...]
    columns: Columns
    lags: tuple[float, ...]  # the times at which correlators are measured
    fitted_times: tuple[float, ...]  # those from which dispersions are read
    counts_lifetimes: bool  # the worms give the fermion's mass
    basis: BasisPlan | None = None
    fermion_lags: tuple[float, ...] = ()  # the times at which propagators are measured
    fermion_fitted_times: tuple[float, ...] = ()
    response_lags: tuple[int, ...] = ()


# A record leaves these out if they are empty. It then equals that of a stored run without them, which can so go on.
_OPTIONAL_IN_A_RECORD = "fermion_lags", "fermion_fitted_times", "response_lags"


@dataclass(frozen=True, kw_only=True)
class WorldLineWalk(Walk):
    chains: int
    projection_time: float | None  # None if the run finds it


@dataclass(frozen=True, kw_only=True)
class WorldLinePoint(Point):
    method: ClassVar[str] = "worldlines"
    symbols: ClassVar[dict[str, str]] = {"chains": "C", "projection_time": "tau"}
    keys: ClassVar[dict[str, type[BaseModel]]] = {"walk": ChainKeys}
    stands_in: ClassVar[bool] = True
    supplies: ClassVar[frozenset[Need]] = frozenset(Need) - {Need.SCHMIDT_SPECTRUM, Need.LEVELS}

    walk: WorldLineWalk

    @classmethod
    def objection(cls, model: Model, observables: tuple[str, ...] = ()) -> tuple[str, str] | None:
        """Refuse forces of long range. Each pair of sites with a force has vertices, which stop the worms."""
        if isinstance(model, Schwinger):
            return "name", "World lines need forces of short range, and the Schwinger model's grow with the distance"
        if model.pair and (partners := np.count_nonzero(model.pair.array, axis=1).max() - 1) > _MOST_PARTNERS:
            return "pair", f"World lines take forces from {_MOST_PARTNERS} other sites, and model.pair has {partners}"
        if Need.PURITY in needs_of(observables) and model.sites > _MOST_GLUED_SITES:
            return "sites", f"World lines give renyi_entropy on at most {_MOST_GLUED_SITES} sites"
        return super().objection(model, observables)

    @classmethod
    def stands_in_for(cls, observables: tuple[str, ...]) -> bool:
        """Leave the choice to the costs if another method is often far better for one of the observables."""
        return not needs_of(observables) & {*COLUMN_SERIES, Need.BOND_RESPONSE, Need.ONE_BODY_IN_TIME}

    @classmethod
    def advantages(cls, model: Model, measure: Measure) -> list[str]:
        is_repulsive = model.flavors > 1 and model.hamiltonian.pair[0, 0] >= 2 * model.mean_hopping
        gains = {
            "green_function": model.sites >= 30,
            "flavor_correlation": model.sites >= 100 and is_repulsive and model.largest_force <= 8 * model.mean_hopping,
            "fermion_mass": model.sites >= 130 and expected_fermion_mass(model) < _LIGHT_MASS / 2,
        }
        return [name for name in measure.observables if gains.get(name)]

    @classmethod
    def default_steps(cls, model: Model, measure: Measure) -> int:
        volume = model.sites * model.flavors
        steps = 2000 if volume <= _SMALL_VOLUME else 500 if Need.PURITY in measure.needs else 1000
        if not model.temperature:
            # Each sweep gives the bonds' response to about 100%, however long the chain is.
            needs_many = Need.BOND_RESPONSE in measure.needs and model.sites > _DIAGONALIZED_SITES
            return steps * ((8 if volume <= _SMALL_VOLUME else 2) if needs_many else 1)
        if Need.FREE_ENERGY in measure.needs:  # the entropy is a small difference of energies, divided by T
            steps = _INTEGRATED_STEPS
        # At a temperature a sweep may be very cheap, so the steps are doubled while they take a few seconds.
        rate = model.mean_hopping + model.largest_force * model.flavors / 4
        vertices = _VERTICES_OF_AN_EMPTY_SWEEP + volume * (2 + rate / model.temperature)
        vertices += _VERTICES_OF_MEASURING_WORMS * len(worm_kinds(measure.needs))
        return steps << max(int(math.log2(_CHEAP_VERTICES / (steps * vertices))), 0)

    @classmethod
    def from_spec(cls, shared: Point, scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        model, warmup = shared.model, tables.walk.warmup
        if model.temperature and scanned["projection_time"]:
            complaint = "walk.projection_time is for the ground state. Leave it out, or model.temperature."
            raise entries.refuse("projection_time", complaint)
        chains = scanned["chains"] or (8 if model.sites * model.flavors <= _SMALL_VOLUME else 4)
        walk = WorldLineWalk(**vars(shared.walk), chains=chains, projection_time=scanned["projection_time"])
        walk = replace(walk, warmup=LONGEST_WARMUP if warmup is None else warmup)
        measure = within_projection(shared.measure, walk.projection_time, tables, entries)
        is_open = shared.may_raise and not (walk.projection_time or model.temperature)
        may_raise = (*shared.may_raise, "walk.projection_time") if is_open else shared.may_raise
        left_out = ("warmup",) if warmup is None else ()
        return cls(model=model, walk=walk, measure=measure, left_out=left_out, may_raise=may_raise)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        return super().from_tables(tables, walk=WorldLineWalk(**tables["walk"]), **fields)

    @cached_property
    def plan(self) -> SweepPlan:
        if self.stored_plan is not None:
            return self.stored_plan_as(SweepPlan)
        longest = 0 if self.model.temperature else (self.walk.projection_time or math.inf) / 4
        needs, columns = self.measure.needs, columns_for(self.model, self.measure.observables)

        def lags_and_fitted_times(is_asked: bool, is_of_fermions: bool) -> tuple[tuple[float, ...], tuple[float, ...]]:
            fitted = tuple(time for time in usual_times(self.model, is_of_fermions) if time <= longest)
            return (tuple(sorted({*self.measure.times, *fitted})), fitted) if is_asked else ((), ())

        of_waves = lags_and_fitted_times(bool(self.channels), is_of_fermions=False)
        of_fermions = lags_and_fitted_times(Need.ONE_BODY_IN_TIME in needs, is_of_fermions=True)
        constants = STRIPS, MARGINS, PATH_MARGINS, LAGS, WINDOWS, SEPARATIONS
        basis = plan_basis(self.model) if Need.SIGMA_IN_TIME in needs else None
        response_lags = RESPONSE_LAGS if Need.BOND_RESPONSE in needs and not self.model.temperature else ()
        return SweepPlan(*constants, columns, *of_waves, self.counts_lifetimes, basis, *of_fermions, response_lags)

    def plan_record(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self.plan).items() if value or key not in _OPTIONAL_IN_A_RECORD}

    @property
    def counts_lifetimes(self) -> bool:
        if self.stored_plan is not None:
            return self.plan.counts_lifetimes
        return "fermion_mass" in self.measure.observables and expected_fermion_mass(self.model) < _LIGHT_MASS

    @property
    def differences(self) -> list[str]:
        return [name for name in super().differences if not (name == "fermion_mass" and self.counts_lifetimes)]

    @property
    def needs_bulk(self) -> bool:
        """More than the energy is measured, which alone does not feel the ends."""
        return self.counts_lifetimes or needs_the_state(self.measure.observables)

    @property
    def channels(self) -> list[str]:
        return channels_in(self.measure.observables)

    @property
    def lags(self) -> tuple[float, ...]:
        return self.plan.lags if self.channels else ()

    @property
    def longest_lag(self) -> float:
        """The longest time at which any correlator or propagator is measured."""
        return max((*self.lags, *self.plan.fermion_lags), default=0)

    @property
    def worm_kinds(self) -> list[WormKind]:
        """The kinds of measuring worm that it needs."""
        return worm_kinds(self.measure.needs)

    def last_lag(self, kind: WormKind) -> float:
        """Return the longest lifetime at which worms of this kind are counted."""
        return max(self.plan.fermion_lags) if kind.is_single else 0.0

    @property
    def counts_crossings(self) -> bool:
        """The directed loops measure a Green function."""
        return bool(self.measure.needs & {Need.ONE_BODY, Need.FLAVOR_ONE_BODY})

    @property
    def snapshots_per_chain(self) -> int:
        usual = max(_SNAPSHOTS_PER_SITE * self.model.sites, 2) * self.walk.chains
        is_asked = self.measure.needs_snapshots
        return math.ceil((self.measure.snapshots_per_step or usual) / self.walk.chains) if is_asked else 0

    @property
    def columns(self) -> Columns:
        return self.plan.columns

    @property
    def strips(self) -> int:
        return 1 if self.model.temperature else STRIPS

    def _bin_axes(self) -> dict[str, dict[str, int]]:
        """Return the axes of all that each chain averages over a bin. docs/format.md describes them."""
        needs, is_cold = self.measure.needs, not self.model.temperature
        readings = len(MARGINS) if is_cold else 1
        axes = {
            "totals": {"column": 4},
            "probes": {"moment": 2 + len(LAGS), "probe": PROBES},
            "moments": {"reading": readings + is_cold, "column": self.columns.moments + PROBES},
        }
        if Need.ONE_BODY in needs:
            axes["green"] = {"reading": readings, "column": green_columns(self.model)}
        if Need.TWIST in needs and is_cold:
            axes["windings"] = {"window": len(WINDOWS)}
        if Need.SIGMA_IN_TIME in needs:
            axes["sigmas"] = {"column": 1 + len(SEPARATIONS)}
        if basis := self.plan.basis:
            axes["basis"] = {"lag": len(basis.lags), "column": columns_per_lag(basis.operators)}
        if self.channels:
            columns = row_length(self.model, len(self.channels), len(self.lags))
            axes["correlators"] = {"reading": len(PATH_MARGINS) if is_cold else 1, "column": columns}
        if Need.PURITY in needs:
            axes["gluings"] = {"count": 3, "block": self.model.sites // 2 * self.model.flavors + 1}
        if self.counts_lifetimes:
            axes["lifetimes"] = {"mark": MARKS}
        for one in of_kind(self.measure.observables, FromColumns):
            if one.need in COLUMN_SERIES:
                axes[COLUMN_SERIES[one.need]] = {"reading": readings, "column": one.count(self.model)}
        if Need.BOND_RESPONSE in needs:
            axes["bond_response"] = {"column": max(len(self.plan.response_lags), 1) + self.strips}
        if Need.ONE_BODY_IN_TIME in needs:
            sizes = {"side": 2, "mode": len(mode_momenta(self.model)) + 1, "lag": len(self.plan.fermion_lags)}
            axes["propagators"] = {"reading": len(PATH_MARGINS) if is_cold else 1} | sizes
        if self.worm_kinds:
            axes["abandoned"] = {"worm": len(self.worm_kinds)}
        return axes

    def bin_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(axes.values()) for name, axes in self._bin_axes().items()}

    def series(self) -> dict[str, Layout]:
        warmup, chains = self.walk.warmup, {"chain": self.walk.chains}
        reviews, bins = Cadence(REVIEW_STEPS, stop=warmup, initial_rows=1), replace(_BINS, start=warmup)
        series = {name: Layout(chains | axes, bins) for name, axes in self._bin_axes().items()}
        series["totals"] = replace(series["totals"], names=("energy", "action", "squared_action", "abandoned_share"))
        series["energy"] = Layout()
        series["tuning"] = Layout({"column": 5}, reviews, ("time", "is_settled", "boost", "mark_time", "sample_time"))
        if self.snapshots_per_chain:
            axes = chains | {"state": self.snapshots_per_chain, "word": packed_length(self.model)}
            series["snapshots"] = Layout(axes, Cadence(start=warmup))
        return series

    def measurements(self) -> str:
        lags = self.lags, self.plan.fermion_lags
        return repr((self.columns, self.needs_bulk, super().measurements(), self.channels, lags))


WorldLineTrace: TypeAlias = Trace[WorldLinePoint]
