"""Tracks the progress of a run's tasks, and estimates the time that is left."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

from gnmc.solvers.contract import solver_of
from gnmc.spec.tasks import Task

# A task with a target error is assumed to need this many steps, until its error is first compared with the target.
_GUESSED_STEPS = 20_000


@dataclass
class TaskStatus:
    """The progress of one task, which the scheduler and the progress display use. Steps include the warm-up."""

    task: Task
    state: Literal["waiting", "running", "finished", "stopped", "failed"] = "waiting"
    steps: int = 0
    first_step: int | None = None  # the step at which the task started or resumed, or None until it has
    expected_steps: float = 0.0
    is_foreseen: bool = False  # `expected_steps` is no guess, since the warm-up is over and any target was checked
    seconds: float = 0.0  # the wall-clock time since it started or resumed
    pace: float = 0.0  # the wall-clock seconds per step after the warm-up, or 0 until that is measured
    failure: str = ""

    def __post_init__(self) -> None:
        walk = self.task.walked.walk
        guess = max(_GUESSED_STEPS, self.steps) if walk.has_target else math.inf
        self.cost = solver_of(self.task.walked).cost(self.task.walked)
        self.expected_steps = self.cost.usual_steps or walk.warmup + min(guess, walk.steps or math.inf)

    @property
    def steps_left(self) -> float:
        return 0.0 if self.state in ("finished", "failed") else max(self.expected_steps - self.steps, 1)

    @property
    def work_left(self) -> float:
        """The CPU seconds that the remaining steps need, according to the solver's estimate of its cost."""
        return self.cost.step_seconds * self.steps_left


def seconds_left(statuses: Sequence[TaskStatus]) -> float | None:
    """Estimate the wall-clock seconds until all tasks end, or return None if no task's pace and length are known yet.

    The other tasks are assumed to have the same ratio of real time to estimated cost as the known ones. If they have a
    target error, they are also assumed to need the known tasks' mean number of steps.
    """
    known = [one for one in statuses if one.is_foreseen and one.pace]
    if not known:
        return None
    totals = [one.seconds + one.pace * one.steps_left for one in known]
    work = sum(one.cost.step_seconds * (one.steps + one.steps_left - (one.first_step or 0)) for one in known)
    usual_length = fmean(one.steps + one.steps_left for one in known)

    def left(status: TaskStatus) -> float:
        if not status.steps_left or (status.is_foreseen and status.pace):
            return status.pace * status.steps_left
        steps = max(usual_length - status.steps, 1) if status.task.walked.walk.has_target else status.steps_left
        return steps * status.cost.step_seconds * sum(totals) / work

    running = [left(one) for one in statuses if one.state == "running"]
    return max([sum(map(left, statuses)) / max(len(running), 1), *running])


Monitor = Callable[[Sequence[TaskStatus]], None]
