"""The settings of a walk, and the layout of the series that it writes."""

import functools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import BaseModel, Field

from gnmc.analysis.trace import Trace
from gnmc.base.layout import Cadence, Layout
from gnmc.base.text import excerpt
from gnmc.observables.kinds import Need
from gnmc.physics import single_mode
from gnmc.physics.matrix_correlator import columns_per_lag
from gnmc.physics.model import Model
from gnmc.solvers.walkers.basis_plan import BasisPlan, Ring, plan_basis, ring_for
from gnmc.solvers.walkers.defaults import is_measured, usual_beta, usual_walkers, usual_warmup
from gnmc.solvers.walkers.forward_plan import ForwardPlan, plan_forward_walking
from gnmc.solvers.walkers.guides import GAIN, REVIEW_GAIN, GuideTerms, gain_delay, guide_terms
from gnmc.solvers.walkers.path_plan import PathPlan, plan_paths
from gnmc.spec.hints import suggestion
from gnmc.spec.keys import Entries
from gnmc.spec.schema import DEFAULT_METHOD, Tables
from gnmc.spec.settings import Point, Walk
from gnmc.spec.values import Keyword, Real, Scan, Whole

_MOST_SUBPOPULATIONS, _SMALLEST_SUBPOPULATION = 12, 32
_REVIEW_GROWTH = 7  # the interval to the next review is the run's length so far divided by this
_FEWEST_FOR_TRIAL = 100  # the fewest walkers for which a trial function is fitted
_LONGEST_LAG = 4096  # the longest time of a correlator, in steps
SAMPLE_SIZE = 512  # the most walkers in a review's sample


GuideKind = Literal["jastrow", "alpha", "six"]
Adapt = Literal["warmup", "always", "never"]


class GuideKeys(BaseModel):
    """The keys of a spec's table [guide]."""

    kind: Keyword[GuideKind] = "jastrow"
    adapt: Keyword[Adapt] = "warmup"
    start: dict[str, Annotated[Real, Field(ge=-1000, le=1000)]] = {}


class WalkerKeys(BaseModel):
    """The keys that the walkers add to a spec's table [walk]."""

    walkers: Scan[Annotated[Whole, Field(ge=1, le=10**8)]] | None = None
    beta: Scan[Annotated[Real, Field(ge=1e-4, le=100)]] | None = None


@dataclass(frozen=True)
class WalkPlan:
    """The constants that are needed to interpret a walk's series. A run file stores them."""

    forward: ForwardPlan | None
    paths: PathPlan | None
    reviews: Cadence
    subpopulations: int  # the largest number of subpopulations
    has_trial: bool  # the energy is also measured with a trial function that is richer than the guide
    is_tuned_at_reviews: bool  # otherwise the guide follows the paper's rule, after each step
    gain: float  # update n of the guide takes the fraction gain / (n + delay) of a full step
    delay: float
    basis: BasisPlan | None = None


@dataclass(frozen=True)
class Guide:
    """The user's choice of a guide, and of when its parameters are adapted."""

    kind: GuideKind
    adapt: Adapt
    start: dict[str, float]  # initial parameters from the user; the others start from the guide's own guess


@dataclass(frozen=True, kw_only=True)
class WalkerWalk(Walk):
    """The length of a walk, its number of walkers K, and the imaginary time β between two resamplings."""

    walkers: int
    beta: float


@dataclass(frozen=True, kw_only=True)
class WalkerPoint(Point):
    """One point of a spec that the walkers solve: a model with its guide, walk and measurements."""

    method: ClassVar[str] = DEFAULT_METHOD
    symbols: ClassVar[dict[str, str]] = {"walkers": "K", "beta": "beta"}
    short_names: ClassVar[dict[str, str]] = {"k": "walkers", "β": "beta", "α": "alpha"}
    keys: ClassVar[dict[str, type[BaseModel]]] = {"walk": WalkerKeys, "guide": GuideKeys}
    stands_in: ClassVar[bool] = True
    supplies: ClassVar[frozenset[Need]] = frozenset(Need) - {
        Need.ONE_BODY_IN_TIME,
        Need.PAIRS,
        Need.SPIN_FLIPS,
        Need.BOND_RESPONSE,
        Need.FREE_ENERGY,
        Need.PURITY,
        Need.SCHMIDT_SPECTRUM,
        Need.LEVELS,
    }

    guide: Guide
    walk: WalkerWalk

    @classmethod
    def objection(cls, model: Model, observables: tuple[str, ...] = ()) -> tuple[str, str] | None:
        if model.temperature:
            return "temperature", "Walkers find only the ground state"
        return super().objection(model, observables)

    @classmethod
    def from_spec(cls, shared: Point, scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        model, measure, given = shared.model, shared.measure, scanned | {"warmup": tables.walk.warmup}
        keys = GuideKeys.model_validate(entries.tables["guide"])
        guide = Guide(keys.kind, keys.adapt, dict(sorted(keys.start.items())))
        _check_start(model, guide, entries)
        left_out = tuple(key for key in given if given[key] is None and is_measured(model, guide.kind, guide.adapt))
        walkers, beta = given["walkers"] or usual_walkers(model), given["beta"] or usual_beta(model, measure)
        if not tables.measure.times:  # walkers are seen only at the ends of steps
            measure = replace(measure, times=tuple({round(round(time / beta) * beta, 12): 0 for time in measure.times}))
        warmup = usual_warmup(model, walkers, beta) if given["warmup"] is None else given["warmup"]
        walk = replace(WalkerWalk(**vars(shared.walk), walkers=walkers, beta=beta), warmup=warmup)
        # The paper's guides keep their number of walkers, since the uncorrected energy depends on it.
        is_open = shared.may_raise and not given["walkers"] and guide.kind == "jastrow"
        may_raise = (*shared.may_raise, "walk.walkers") if is_open else shared.may_raise
        point = cls(model=model, guide=guide, walk=walk, measure=measure, left_out=left_out, may_raise=may_raise)
        if given["beta"] and (fault := point.unfit_setting()):
            raise entries.refuse(*fault)
        return point

    def unfit_setting(self) -> tuple[str, str] | None:
        steps = [time / self.walk.beta for time in self.measure.times]
        if max(steps, default=0) <= _LONGEST_LAG and all(abs(count - round(count)) <= 1e-5 for count in steps):
            return None
        return "times", (
            f"walkers need measure.times in whole steps of walk.beta = {self.walk.beta:.6g}, and in at most "
            f'{_LONGEST_LAG} of them. Give evenly spaced times and leave walk.beta out, or set method = "worldlines".'
        )

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], **fields: Any) -> Self:
        return super().from_tables(tables, guide=Guide(**tables["guide"]), walk=WalkerWalk(**tables["walk"]), **fields)

    def own_tables(self) -> dict[str, dict[str, Any]]:
        return {"guide": asdict(self.guide)}

    def kinds(self) -> dict[str, str]:
        return {"guide": self.guide.kind}

    @functools.cached_property
    def plan(self) -> WalkPlan:
        """The plan that is stored with the run, or else the one that follows from the settings."""
        if self.stored_plan is not None:
            return self.stored_plan_as(WalkPlan)
        model, walk, is_jastrow = self.model, self.walk, self.guide.kind == "jastrow"
        forward = plan_forward_walking(model, self.measure.observables, walk.beta)
        return WalkPlan(
            forward=forward,
            paths=plan_paths(model, self.measure, forward.bin_steps, walk.walkers, walk.beta) if forward else None,
            reviews=Cadence(every=max(1, round(1 / self.step_time)), growth=_REVIEW_GROWTH),
            subpopulations=min(max(walk.walkers // _SMALLEST_SUBPOPULATION, 1), _MOST_SUBPOPULATIONS),
            # The trial function's kernel takes a bond's two neighbours to be different bonds.
            has_trial=is_jastrow and walk.walkers >= _FEWEST_FOR_TRIAL and model.sites > 2,
            is_tuned_at_reviews=is_jastrow,
            gain=REVIEW_GAIN if is_jastrow else GAIN,
            delay=gain_delay(self.step_time),
            basis=plan_basis(model, forward, walk.walkers),
        )

    def plan_record(self) -> dict[str, Any]:
        record = asdict(self.plan)
        if self.plan.forward and not self.plan.forward.green_orbits:
            del record["forward"]["green_orbits"]  # so that a file without this key can go on with the same plan
        return record

    def series(self) -> dict[str, Layout]:
        plan, warmup, names = self.plan, self.walk.warmup, self.parameter_names
        last_update = {"always": None, "warmup": warmup, "never": 0}[self.guide.adapt]
        series = dict.fromkeys(("energy", "variance", "log_weight"), Layout())
        series["parameters"] = Layout({"parameter": len(names)}, Cadence(stop=last_update, initial_rows=1), names)
        series["waves"] = Layout(dict(zip(("moment", "wave"), single_mode.SHAPE, strict=True)), plan.reviews)
        if plan.subpopulations > 1:
            axes = {"subpopulation": plan.subpopulations, "column": 2}
            series["families"] = Layout(axes, plan.reviews, ("share", "excess_energy"))
        if plan.has_trial:
            series["trial"] = Layout({"column": 2}, names=("energy", "mean_factor"))
        if forward := plan.forward:
            bins = Cadence(forward.bin_steps, warmup)
            series["observables"] = Layout({"projection": len(forward.projections), "column": forward.columns}, bins)
            series["slow"] = Layout({"moment": 3, "column": forward.columns}, bins)
            if forward.green_distances:
                axes = dict(zip(("projection", "column"), forward.side_walk_shape, strict=True))
                series["detours"] = Layout(axes, Cadence(forward.side_walk_steps, warmup))
        if paths := plan.paths:
            shapes, readings = paths.shapes(self.model), Cadence(paths.reading_steps, warmup + paths.filling_steps)
            if paths.lags:
                axes = dict(zip(("projection", "column"), shapes["correlators"], strict=True))
                series["correlators"] = Layout(axes, readings)
            if paths.snapshots:
                axes = dict(zip(("projection", "state", "word"), shapes["snapshots"], strict=True))
                series["snapshots"] = Layout(axes, readings)
        if basis := plan.basis:
            axes = {"lag": len(basis.lags), "column": columns_per_lag(basis.operators)}
            series["basis"] = Layout(axes, Cadence(basis.reading_steps, warmup + basis.filling_steps))
        return series

    def measurements(self) -> str:
        return repr((self.forward_plan, self.path_plan))

    @functools.cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.guide_terms.terms)

    @property
    def step_time(self) -> float:
        """The time β of a step, in the model's own unit of time."""
        return self.walk.beta / self.model.time_unit

    @property
    def guide_terms(self) -> GuideTerms:
        return guide_terms(self.guide.kind, self.model, self.guide.start)

    @property
    def forward_plan(self) -> ForwardPlan | None:
        return self.plan.forward

    @property
    def path_plan(self) -> PathPlan | None:
        return self.plan.paths

    @property
    def ring(self) -> Ring | None:
        return ring_for(self.model, self.plan.paths, self.plan.basis)

    def reviews_in(self, steps: int) -> list[int]:
        """Return the steps, up to `steps`, after which the subpopulations are compared and the guide is tuned."""
        return list(self.plan.reviews.ends(steps))

    def updates_in(self, steps: int) -> int:
        """Return how many of the first `steps` steps, warm-up included, may change the guide."""
        return {"always": steps, "warmup": min(steps, self.walk.warmup), "never": 0}[self.guide.adapt]

    def bins_in(self, steps: int) -> int:
        """Return how many bins of forward walking end in the first `steps` steps, warm-up included."""
        plan = self.forward_plan
        return max(steps - self.walk.warmup, 0) // plan.bin_steps if plan else 0

    def readings_in(self, steps: int, plan: PathPlan | BasisPlan | None) -> int:
        """Return how often the walkers' paths are read for this plan in the first `steps` steps, warm-up included."""
        return max((steps - self.walk.warmup - plan.filling_steps) // plan.reading_steps, 0) if plan else 0

    def side_walks_in(self, steps: int) -> int:
        """Return how many side walks for the Green function are made in the first `steps` steps, warm-up included."""
        plan = self.forward_plan
        return self.bins_in(steps) // plan.projections[-1] if plan and plan.green_distances else 0


WalkerTrace: TypeAlias = Trace[WalkerPoint]


def _check_start(model: Model, guide: Guide, entries: Entries) -> None:
    """Refuse a spec whose `guide.start` names a parameter that its guide does not have."""
    names = guide_terms(guide.kind, model, guide.start).terms if guide.start else {}
    for name in guide.start.keys() - names.keys():
        owners = [kind for kind in ("alpha", "six") if name in guide_terms(kind, model).terms]
        cure = f'Set kind = "{owners[0]}" in [guide].' if owners else suggestion(name, names)
        raise entries.refuse(
            "start", f"guide.start has '{excerpt(name)}', which the {guide.kind} guide lacks at {model}. {cure}"
        )
