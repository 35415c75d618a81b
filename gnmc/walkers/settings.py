"""The settings of a walk, and the series that they make it write."""

import functools
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

from gnmc.base.text import excerpt
from gnmc.physics import single_mode
from gnmc.physics.entanglement import ENTROPIES
from gnmc.physics.model import Model
from gnmc.physics.observables import Observable
from gnmc.solver.result import Trace
from gnmc.spec.keys import Entries, suggestion
from gnmc.spec.schema import DEFAULT_METHOD, KEYS, Adapt, GuideKind, Tables
from gnmc.spec.settings import Point, Walk
from gnmc.walkers.defaults import is_measured, usual_beta, usual_walkers, usual_warmup
from gnmc.walkers.forward_plan import ForwardPlan, plan_forward_walking
from gnmc.walkers.guides import GuideTerms, guide_terms
from gnmc.walkers.path_plan import PathPlan, plan_paths

_MOST_SUBPOPULATIONS, _SMALLEST_SUBPOPULATION = 12, 32
_REVIEW_GROWTH = 7  # the time to the next review is the run's length over this
_FEWEST_FOR_TRIAL = 100  # walkers
_STORED_NAMES = {"bin_samples": "epoch_samples", "levels": "tiers", "windings": "flows"}  # of the plan's fields
_LATER_COLUMNS = "numbers", "heats", "flavor_orbits", "links", "bond_orbits"  # are stored only if there are any
_LONGEST_LAG = 4096
SAMPLE_SIZE = 512  # walkers that a review looks at


@dataclass(frozen=True)
class Guide:
    kind: GuideKind
    adapt: Adapt
    start: dict[str, float]  # as the user gave them; other parameters start from the guide's own guess


@dataclass(frozen=True, kw_only=True)
class WalkerWalk(Walk):
    walkers: int
    beta: float


@dataclass(frozen=True, kw_only=True)
class WalkerPoint(Point):
    method: ClassVar[str] = DEFAULT_METHOD
    symbols: ClassVar[dict[str, str]] = {"walkers": "K", "beta": "beta"}
    own_keys: ClassVar[tuple[str, ...]] = (*symbols, *KEYS["guide"])

    guide: Guide
    walk: WalkerWalk
    # Revision 1 has one start for all walkers, no local terms and no binning levels, and it updates the Jastrow guide
    # after each step, as it does the paper's. Revision 2 neither measures long waves nor has a prior for them, gives
    # two flavours bond terms on long chains, and does not tell the flavours' rings apart in the Green function.
    revision: int = 3

    @classmethod
    def objection(cls, model: Model, observables: tuple[Observable, ...] = ()) -> tuple[str, str] | None:
        if model.temperature:
            return "temperature", "Walkers find only the ground state"
        return next((("observables", f"Walkers can't give {name}") for name in ENTROPIES if name in observables), None)

    @classmethod
    def from_spec(cls, shared: Point, scanned: dict[str, Any], tables: Tables, entries: Entries) -> Self:
        model, measure, given = shared.model, shared.measure, scanned | {"warmup": tables.walk.warmup}
        guide = Guide(tables.guide.kind, tables.guide.adapt, dict(sorted(tables.guide.start.items())))
        _check_start(model, guide, entries)
        left_out = tuple(key for key in given if given[key] is None and is_measured(model, guide.kind, guide.adapt))
        walkers, beta = given["walkers"] or usual_walkers(model), given["beta"] or usual_beta(model, measure)
        if not tables.measure.times:  # walkers are seen only at the ends of steps
            measure = replace(measure, times=tuple({round(round(time / beta) * beta, 12): 0 for time in measure.times}))
        warmup = usual_warmup(model, walkers, beta) if given["warmup"] is None else given["warmup"]
        walk = replace(WalkerWalk(**vars(shared.walk), walkers=walkers, beta=beta), warmup=warmup)
        point = cls(model=model, guide=guide, walk=walk, measure=measure, left_out=left_out)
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

    def rows_after(self, steps: int) -> dict[str, int]:
        plan, path, bins = self.forward_plan, self.path_plan, self.bins_in(steps)
        rows = {"energy": steps, "variance": steps, "log_weight": steps, "parameters": 1 + self.updates_in(steps)}
        optional = {
            "observables": (plan, bins),
            "slow": (plan and plan.levels, bins),
            "detours": (plan and plan.green_distances, self.side_walks_in(steps)),
            "correlators": (path and path.lags, self.readings_in(steps)),
            "snapshots": (path and path.snapshots, self.readings_in(steps)),
            "families": (self.most_subpopulations > 1, len(self.reviews_in(steps))),
            "trial": (self.has_trial, steps),
            "waves": (self.revision > 2, len(self.reviews_in(steps))),
        }
        return rows | {name: count for name, (is_written, count) in optional.items() if is_written}

    def row_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {"parameters": (len(self.parameter_names),), "families": (self.most_subpopulations, 2), "trial": (2,)}
        shapes["waves"] = single_mode.SHAPE
        if plan := self.forward_plan:
            shapes |= {"observables": (len(plan.projections), plan.columns), "slow": (3, plan.columns)}
            shapes["detours"] = plan.side_walk_shape
        shapes |= self.path_plan.shapes(self.model) if self.path_plan else {}
        return {name: shapes.get(name, ()) for name in self.rows_after(0)}

    def layout(self) -> str:
        return repr((self.forward_plan, self.path_plan))

    def attributes(self) -> dict[str, str]:
        fields = vars(self.forward_plan).items() if self.forward_plan else ()
        plan = {_STORED_NAMES.get(key, key): one for key, one in fields if one or key not in _LATER_COLUMNS} or None
        paths = {"path_plan": json.dumps(asdict(self.path_plan))} if self.path_plan else {}
        return {"parameter_names": " ".join(self.parameter_names), "forward_plan": json.dumps(plan)} | paths

    @functools.cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.guide_terms.terms)

    @property
    def step_time(self) -> float:
        """β in the model's own unit of time."""
        return self.walk.beta / self.model.time_unit

    @property
    def guide_terms(self) -> GuideTerms:
        names_bonds = any(name.startswith("bond_") for name in self.guide.start)  # a guide that is given stays whole
        return guide_terms(self.guide.kind, self.model, min(self.revision, 2) if names_bonds else self.revision)

    @property
    def forward_plan(self) -> ForwardPlan | None:
        plan = plan_forward_walking(self.model, self.measure.observables, self.walk.beta)
        if plan and self.revision < 3:
            return replace(plan, levels=plan.levels if self.revision > 1 else 0, green_rings=1)
        return plan

    @functools.cached_property
    def path_plan(self) -> PathPlan | None:
        plan = self.forward_plan
        return plan_paths(self.model, self.measure, plan.bin_steps, self.walk.walkers, self.walk.beta) if plan else None

    @property
    def is_tuned_at_reviews(self) -> bool:
        """Otherwise the guide follows the paper's rule, after each step."""
        return self.guide.kind == "jastrow" and self.revision > 1

    @property
    def has_trial(self) -> bool:
        """The energy is also measured with a trial function that is richer than the guide. Its kernel takes a bond's
        two neighbours to be different bonds."""
        return self.is_tuned_at_reviews and self.walk.walkers >= _FEWEST_FOR_TRIAL and self.model.sites > 2

    @property
    def most_subpopulations(self) -> int:
        """How many groups of walkers may start from different states."""
        return (
            min(max(self.walk.walkers // _SMALLEST_SUBPOPULATION, 1), _MOST_SUBPOPULATIONS) if self.revision > 1 else 1
        )

    def reviews_in(self, steps: int) -> list[int]:
        """The steps, up to `steps`, after which the subpopulations are compared and the guide is tuned."""
        shortest, reviews = max(1, round(1 / self.step_time)), [0]
        while (review := reviews[-1] + max(shortest, reviews[-1] // _REVIEW_GROWTH)) <= steps:
            reviews.append(review)
        return reviews[1:]

    def updates_in(self, steps: int) -> int:
        """How many of the first `steps` steps, warm-up included, may change the guide."""
        return {"always": steps, "warmup": min(steps, self.walk.warmup), "never": 0}[self.guide.adapt]

    def bins_in(self, steps: int) -> int:
        """How many bins of forward walking end in the first `steps` steps, warm-up included."""
        plan = self.forward_plan
        return max(steps - self.walk.warmup, 0) // plan.bin_steps if plan else 0

    def readings_in(self, steps: int) -> int:
        """How often the walkers' paths have been read after `steps` steps, warm-up included."""
        plan = self.path_plan
        return max((steps - self.walk.warmup - plan.filling_steps) // plan.reading_steps, 0) if plan else 0

    def side_walks_in(self, steps: int) -> int:
        """How many side walks for the Green function have been made after `steps` steps, warm-up included."""
        plan = self.forward_plan
        return self.bins_in(steps) // plan.projections[-1] if plan and plan.green_distances else 0


WalkerTrace: TypeAlias = Trace[WalkerPoint]


def _check_start(model: Model, guide: Guide, entries: Entries) -> None:
    names = guide_terms(guide.kind, model).terms if guide.start else {}
    for name in guide.start.keys() - names.keys():
        owners = [kind for kind in ("alpha", "six") if name in guide_terms(kind, model).terms]
        cure = f'Set kind = "{owners[0]}" in [guide].' if owners else suggestion(name, names)
        raise entries.refuse(
            "start", f"guide.start has '{excerpt(name)}', which the {guide.kind} guide lacks at {model}. {cure}"
        )
