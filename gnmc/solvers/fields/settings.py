"""This module defines the settings of a run of auxiliary fields, and the series that such a run writes."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeAlias

from pydantic import BaseModel, Field

from gnmc.analysis.trace import Trace
from gnmc.base.layout import Cadence, Layout
from gnmc.observables.catalogue.green_function import green_columns
from gnmc.observables.kinds import FromColumns, Need
from gnmc.observables.lookup import needing, needs_the_state, of_kind
from gnmc.physics.correlators import channels_in, row_length
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.model import POTENTIALS, Model
from gnmc.physics.propagators import mode_momenta, propagators_in
from gnmc.solvers.fields.plan import LONGEST_STEP, ROUND, FieldPlan, divides, make_plan, reads_pole
from gnmc.solvers.projection import ChainKeys, within_projection
from gnmc.spec.keys import Entries
from gnmc.spec.schema import Tables
from gnmc.spec.settings import Measure, Point, Walk
from gnmc.spec.values import Real, Scan

LONGEST_WARMUP = 256
# Probes are quantities that are watched for slow relaxation. They are two long density waves, the staggered density σ,
# the squares of those three, and the potential energy.
PROBES = 7
# These define the control variates: the number of bands of Fourier modes, and the widths, in units of the mass, with
# which the staggered field is smoothed.
SHELLS, WALL_WIDTHS = 9, (0.3, 0.7, 1.6, 3.0)
WALL_PAIRS = [pair for pair in itertools.product(range(len(WALL_WIDTHS)), repeat=2) if abs(pair[0] - pair[1]) <= 1]
TOTALS = ("energy", "squared_energy", "hop_rate", "acceptance", "squared_rounding")
ENERGY, SQUARED_ENERGY, HOP_RATE, ACCEPTANCE, SQUARED_ROUNDING = range(len(TOTALS))
TUNED = ("slices", "is_settled", "leaps", "block_time")
BINS = Cadence(every=ROUND, rows_per_octave=32)

_LARGEST_FIELD = 40_000_000  # the limit on kicks × sites
_LARGE_SERIES = "correlators", "propagators", "density_covariance"
_SHORT_CHAIN, _LONG_CHAIN = 32, 260


class FieldKeys(ChainKeys):
    """These are the keys of `[walk]` that belong to auxiliary fields."""

    time_step: Scan[Annotated[Real, Field(ge=1e-4, le=LONGEST_STEP)]] | None = None


@dataclass(frozen=True, kw_only=True)
class FieldWalk(Walk):
    chains: int
    projection_time: float | None  # None if the run finds it
    time_step: float | None  # None if the run chooses two, and extrapolates


@dataclass(frozen=True, kw_only=True)
class FieldPoint(Point):
    """This is a point that auxiliary fields solve."""

    method: ClassVar[str] = "fields"
    symbols: ClassVar[dict[str, str]] = {"chains": "C", "projection_time": "tau", "time_step": "eps"}
    keys: ClassVar[dict[str, type[BaseModel]]] = {"walk": FieldKeys}
    supplies: ClassVar[frozenset[Need]] = frozenset(
        {Need.MOMENTS, Need.ONE_BODY, Need.ONE_BODY_IN_TIME, Need.SIGMA_IN_TIME, Need.WAVES_IN_TIME, Need.PARTNERS}
        | {Need.FLAVOR_ONE_BODY, Need.PAIRS, Need.SPIN_FLIPS, Need.DENSITY_PAIRS}
    )
    step_worth: ClassVar[int] = 40
    gain: ClassVar[float] = 100

    model: GrossNeveu
    walk: FieldWalk

    @classmethod
    def objection(cls, model: Model, observables: tuple[str, ...] = ()) -> tuple[str, str] | None:
        """Refuse models other than the Gross-Neveu model at zero temperature, with at most an added potential.

        Other models would need an imaginary field or, for an on-site repulsion, one that trajectories hardly change.
        """
        if not isinstance(model, GrossNeveu):
            return "name", f"Auxiliary fields take only the Gross-Neveu model, and this is the {model.name} model"
        if model.temperature:
            return "temperature", "Auxiliary fields give only the ground state, and this model has a temperature"
        if terms := [term for term in model.terms if term not in POTENTIALS]:
            return terms[0], f"Auxiliary fields take no term but a potential, and this model has {terms[0]}"
        return super().objection(model, observables)

    def unfit_setting(self) -> tuple[str, str] | None:
        plan = self.plan
        kicks = plan.kicks(min(plan.step, plan.second_step), plan.slices)
        if kicks * self.model.sites <= _LARGEST_FIELD:
            return None
        cure = "Give times that lie further apart" if self.measure.times else "Use walkers"
        cure = "Raise walk.time_step" if self.walk.time_step else cure
        cure = "Lower walk.projection_time" if self.walk.projection_time else cure
        return "method", f"The field of {self.model} would need {kicks:,} steps in time, which are too many. {cure}."

    @classmethod
    def advantages(cls, model: Model, measure: Measure) -> list[str]:
        if not isinstance(model, GrossNeveu) or not model.is_half_filled or model.flavors < 4 or model.sites > 800:
            return []
        needs = {Need.ONE_BODY, Need.ONE_BODY_IN_TIME, Need.FLAVOR_ONE_BODY, Need.PAIRS, Need.SPIN_FLIPS}
        cheap = needing(measure.observables, *needs) + ["fermion_mass"] * reads_pole(model, measure)
        return cheap if model.sites > _SHORT_CHAIN else []

    @classmethod
    def default_steps(cls, model: Model, measure: Measure) -> int:
        return 512 if model.sites <= _SHORT_CHAIN else 256

    @classmethod
    def from_spec(cls, shared: Point, scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        model, measure, warmup = shared.model, shared.measure, tables.walk.warmup
        scanned = scanned | {"chains": scanned["chains"] or (4 if model.sites <= _LONG_CHAIN else 2)}
        walk = replace(FieldWalk(**vars(shared.walk), **scanned), warmup=LONGEST_WARMUP if warmup is None else warmup)
        if walk.time_step and not all(divides(2 * walk.time_step, time) for time in measure.times):
            complaint = "measure.times must be multiples of twice walk.time_step. Change one, or leave time_step out."
            raise entries.refuse("time_step", complaint)
        return cls(
            model=model,  # type: ignore[arg-type]
            walk=walk,
            measure=within_projection(measure, walk.projection_time, tables, entries),
            left_out=("warmup",) if warmup is None else (),
            may_raise=shared.may_raise
            + ("walk.projection_time",) * bool(shared.may_raise and not walk.projection_time),
        )

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        return super().from_tables(tables, walk=FieldWalk(**tables["walk"]), **fields)

    @cached_property
    def plan(self) -> FieldPlan:
        if self.stored_plan is not None:
            return self.stored_plan_as(FieldPlan)
        return make_plan(self.model, self.measure, self.walk.time_step, self.walk.projection_time)

    def plan_record(self) -> dict[str, Any]:
        return asdict(self.plan)

    @property
    def reads_pole(self) -> bool:
        """Whether the fermion's mass comes from its propagator, and not from the energy of a partner."""
        if self.stored_plan is not None:
            return bool(self.plan.pole_lags)
        return not self.objection(self.model) and reads_pole(self.model, self.measure)

    @property
    def differences(self) -> list[str]:
        return [name for name in super().differences if not (name == "fermion_mass" and self.reads_pole)]

    @property
    def needs_moments(self) -> bool:
        return needs_the_state(self.measure.observables)

    @property
    def channels(self) -> list[str]:
        return channels_in(self.measure.observables)

    @property
    def propagators(self) -> list[str]:
        return propagators_in(self.measure.observables)

    @property
    def lags(self) -> list[float]:
        """The times at which correlators are measured. Their decay from the time 0 gives the dispersions."""
        return sorted({0.0, *self.measure.times})

    @property
    def needs_holes(self) -> bool:
        """Whether an added particle's propagator is needed. It is computed after a particle-hole transformation."""
        return bool(self.measure.needs & {Need.WAVES_IN_TIME, Need.SIGMA_IN_TIME, Need.ONE_BODY_IN_TIME})

    def sample_axes(self) -> dict[str, dict[str, int]]:
        """Return the axes of all that is measured on one field. docs/format.md describes them."""
        model, plan, times = self.model, self.plan, len(self.lags)
        readings, path_readings = {"reading": len(plan.margins)}, {"reading": len(plan.path_margins)}
        axes = {
            "totals": {"column": len(TOTALS)},
            "probes": {"moment": 3 + len(plan.probe_lags), "probe": PROBES},
            "controls": (readings if self.needs_moments else {"reading": 1}) | {"control": SHELLS},
        }
        if self.needs_moments:
            axes["moments"] = readings | {"column": plan.columns.moments}
        if Need.ONE_BODY in self.measure.needs:
            axes["green"] = readings | {"column": green_columns(model)}
        for one in of_kind(self.measure.observables, FromColumns):
            axes[one.name] = readings | {"column": one.count(model)}
        if plan.sigma_lags:
            axes["sigmas"] = path_readings | {"column": 1 + len(plan.sigma_lags)}
        if self.channels:
            axes["correlators"] = path_readings | {"column": row_length(model, len(self.channels), times)}
        if self.propagators:
            axes["propagators"] = path_readings | {"kind": 2, "wave": len(mode_momenta(model)), "time": times}
        if plan.pole_lags:
            pole_readings = {"reading": len(plan.pole_margins)}
            axes["poles"] = pole_readings | {"momentum": 2, "lag": len(plan.pole_lags)}
            axes["pole_controls"] = pole_readings | {"control": 2 * len(WALL_PAIRS)}
        return axes

    def series(self) -> dict[str, Layout]:
        """Return the layout of each series.

        A bin has a slot for each step of a round, and a last one for the second time step. To save space, large arrays
        have only one slot for each of the two time steps.
        """
        warmup, series = self.walk.warmup, {"energy": Layout()}
        for name, axes in self.sample_axes().items():
            slots = {"chain": self.walk.chains, "slot": 2 if name in _LARGE_SERIES else ROUND + 1}
            series[name] = Layout(slots | axes, replace(BINS, start=warmup), TOTALS if name == "totals" else ())
        return series | {"tuning": Layout({"column": len(TUNED)}, Cadence(ROUND, stop=warmup, initial_rows=1), TUNED)}

    def measurements(self) -> str:
        has_binder = "binder" in self.measure.observables
        return repr((super().measurements(), self.plan.columns, self.channels, self.measure.times, has_binder))


FieldTrace: TypeAlias = Trace[FieldPoint]
