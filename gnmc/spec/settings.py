"""A point of a scan, with every default filled in."""

from dataclasses import dataclass
from typing import Literal

from gnmc.physics.model import Model
from gnmc.physics.observables import ForwardPlan, Observable, plan_forward_walking

GuideKind = Literal["jastrow", "alpha", "six"]
Adapt = Literal["warmup", "always", "never"]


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
    target_error: float | None
    replicas: int
    seed: int | None  # None until it is drawn


@dataclass(frozen=True)
class Measure:
    observables: tuple[Observable, ...]


@dataclass(frozen=True)
class Point:
    model: Model
    guide: Guide
    walk: Walk
    measure: Measure

    @property
    def forward_plan(self) -> ForwardPlan | None:
        return plan_forward_walking(self.model, self.measure.observables, self.walk.beta)

    def updates_in(self, steps: int) -> int:
        """How often the guide is updated in the first `steps` steps, warm-up included."""
        return {"always": steps, "warmup": min(steps, self.walk.warmup), "never": 0}[self.guide.adapt]

    def epochs_in(self, steps: int) -> int:
        """How many epochs of forward walking end in the first `steps` steps, warm-up included."""
        plan = self.forward_plan
        return max(steps - self.walk.warmup, 0) // plan.epoch_steps if plan else 0

    def __str__(self) -> str:
        return f"{self.model} K={self.walk.walkers} beta={self.walk.beta:g}"
