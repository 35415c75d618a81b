"""A point of a scan, with every default filled in."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from gnmc.base.text import number_label
from gnmc.physics.forward_plan import ForwardPlan, plan_forward_walking
from gnmc.physics.guides import GuideTerms, guide_terms
from gnmc.physics.model import Model
from gnmc.physics.models import model_from_keys
from gnmc.physics.observables import Observable

GuideKind = Literal["jastrow", "alpha", "six"]
Adapt = Literal["warmup", "always", "never"]

# Of the method. A run keeps the one that it was begun with. Revision 1 has one start for all walkers, no local terms
# and no tiers, and it updates the Jastrow guide after each step, as it does the paper's. Revision 2 does not tell the
# flavours' rings apart in the Green function.
REVISION = 3

_MOST_FAMILIES, _SMALLEST_FAMILY = 12, 32
_REVIEW_GROWTH = 7  # the time to the next review is the run's length over this
_FEWEST_FOR_TRIAL = 100  # walkers
SAMPLE_SIZE = 512  # walkers that a review looks at


@dataclass(frozen=True)
class Guide:
    kind: GuideKind
    adapt: Adapt
    start: dict[str, float]  # as the user gave them; other parameters start from the guide's own guess


@dataclass(frozen=True)
class Walk:
    walkers: int
    beta: float
    warmup: int
    steps: int | None  # None: until the target error is reached
    target_error: float | None  # of E₀/Nf
    replicas: int
    seed: int | None  # None until it is drawn
    targets: dict[str, float] = field(default_factory=dict)  # target errors of observables, by name

    @property
    def has_target(self) -> bool:
        return bool(self.target_error or self.targets)


@dataclass(frozen=True)
class Measure:
    observables: tuple[Observable, ...]


@dataclass(frozen=True)
class Point:
    model: Model
    guide: Guide
    walk: Walk
    measure: Measure
    revision: int = REVISION
    left_out: tuple[str, ...] = ()  # of walkers, beta and warmup: those that a run chooses from what it measures

    @property
    def fixed_warmup(self) -> int | None:
        """None if the warm-up ends by itself. `walk.warmup` is then a bound, until it has ended."""
        return None if "warmup" in self.left_out else self.walk.warmup

    @property
    def step_time(self) -> float:
        """β in the model's own unit of time."""
        return self.walk.beta / self.model.time_unit

    @property
    def guide_terms(self) -> GuideTerms:
        return guide_terms(self.guide.kind, self.model, with_local_terms=self.revision > 1)

    @property
    def forward_plan(self) -> ForwardPlan | None:
        plan = plan_forward_walking(self.model, self.measure.observables, self.walk.beta)
        if plan and self.revision < 3:
            return replace(plan, tiers=plan.tiers if self.revision > 1 else 0, green_rings=1)
        return plan

    @property
    def is_tuned_at_reviews(self) -> bool:
        """Otherwise the guide follows the paper's rule, after each step."""
        return self.guide.kind == "jastrow" and self.revision > 1

    @property
    def has_trial(self) -> bool:
        """The energy is also measured with a trial function that is richer than the guide."""
        return self.is_tuned_at_reviews and self.walk.walkers >= _FEWEST_FOR_TRIAL

    @property
    def most_families(self) -> int:
        """How many groups of walkers may start from different states."""
        return min(max(self.walk.walkers // _SMALLEST_FAMILY, 1), _MOST_FAMILIES) if self.revision > 1 else 1

    def reviews_in(self, steps: int) -> list[int]:
        """The steps, up to `steps`, after which the families are compared and the guide is tuned."""
        shortest, reviews = max(1, round(1 / self.step_time)), [0]
        while (review := reviews[-1] + max(shortest, reviews[-1] // _REVIEW_GROWTH)) <= steps:
            reviews.append(review)
        return reviews[1:]

    def updates_in(self, steps: int) -> int:
        """How many of the first `steps` steps, warm-up included, may change the guide."""
        return {"always": steps, "warmup": min(steps, self.walk.warmup), "never": 0}[self.guide.adapt]

    def epochs_in(self, steps: int) -> int:
        """How many epochs of forward walking end in the first `steps` steps, warm-up included."""
        plan = self.forward_plan
        return max(steps - self.walk.warmup, 0) // plan.epoch_steps if plan else 0

    def detours_in(self, steps: int) -> int:
        """How many detours for the Green function have been made after `steps` steps, warm-up included."""
        plan = self.forward_plan
        return self.epochs_in(steps) // plan.projections[-1] if plan and plan.green_distances else 0

    def as_tables(self) -> dict[str, dict[str, Any]]:
        """The resolved spec."""
        others = {name: asdict(getattr(self, name)) for name in ("guide", "walk", "measure")}
        return {"model": self.model.as_keys(), **others}

    @staticmethod
    def from_tables(tables: Mapping[str, Any], revision: int, left_out: tuple[str, ...]) -> "Point":
        measure = Measure(tuple(tables["measure"]["observables"]))
        return Point(
            model_from_keys(tables["model"]),
            Guide(**tables["guide"]),
            Walk(**tables["walk"]),
            measure,
            revision,
            left_out,
        )

    def __str__(self) -> str:
        return f"{self.model} K={self.walk.walkers} beta={number_label(self.walk.beta)}"
