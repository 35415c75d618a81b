"""How far the tasks of a run have come."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from gnmc.spec.tasks import Task
from gnmc.walk.costs import step_seconds

_GUESSED_TIME = 20_000  # imaginary time to a target error, until its first check gives an estimate


@dataclass
class TaskStatus:
    task: Task
    state: Literal["waiting", "running", "finished", "stopped", "failed"] = "waiting"
    steps: int = 0
    first_step: int | None = None  # where it resumed
    expected_steps: float = 0.0
    failure: str = ""

    def __post_init__(self) -> None:
        walk = self.task.walked.walk
        guess = _GUESSED_TIME / self.task.point.step_time if walk.has_target else math.inf
        self.expected_steps = walk.warmup + min(guess, walk.steps or math.inf)
        self.step_cost = step_seconds(self.task.walked)

    @property
    def work_done(self) -> float:
        return self.step_cost * (self.steps - (self.first_step or 0))

    @property
    def work_left(self) -> float:
        is_over = self.state in ("finished", "failed")
        return 0.0 if is_over else self.step_cost * max(self.expected_steps - self.steps, 1)


Monitor = Callable[[Sequence[TaskStatus]], None]
