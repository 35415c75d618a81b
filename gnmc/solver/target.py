"""Decides when a task has reached its target errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from gnmc.physics.series import error_of, values_named
from gnmc.solver.result import Analysis, Trace, measured_steps
from gnmc.stats.thresholds import NEGLIGIBLE

# Measured steps before the error is first compared with its target. More are safer, so cheap runs make more.
_EARLIEST_CHECK, _LATEST_CHECK, _CHEAP_SECONDS = 200, 1000, 1.0
CHECK_RATIO = 1.15
PATIENCE = 100  # times the first check: a run whose warnings never lift must still end


@dataclass(frozen=True)
class Outlook:
    is_reached: bool
    excess: float  # the largest error over its target, as well as that is known
    advice: list[str] = field(default_factory=list)


class Target:
    """Checks fall on steps that depend on neither the target nor a clock, so resumed and tightened runs agree."""

    def __init__(self, step_seconds: float, block_steps: int, analyse: Callable[..., Analysis]) -> None:
        self.first = min(max(_CHEAP_SECONDS / step_seconds, _EARLIEST_CHECK), _LATEST_CHECK)
        self._block, self._analyse = block_steps, analyse

    def _checks_within(self, measured: int) -> int:
        return 0 if measured < self.first else 1 + int(math.log(measured / self.first, CHECK_RATIO))

    def check(self, trace: Trace) -> Outlook | None:
        """None if no check is due."""
        measured = measured_steps(trace)
        checks = range(self._checks_within(measured - self._block), self._checks_within(measured))
        is_due = checks and trace.task.walked.walk.has_target and trace.steps % self._block == 0
        return self.judge(trace, checks) if is_due else None

    def judge(self, trace: Trace, checks: range) -> Outlook:
        """`checks` has the numbers, from 0, of those that are due."""
        walk, found = trace.task.walked.walk, self._analyse(trace.task.walked, [trace])
        excesses = [error_of(name, found.observables) / target for name, target in walk.targets.items()]
        excesses += [found.energy.error / walk.target_error] if found.energy and walk.target_error else []
        excess = max(excesses, default=math.inf) / math.sqrt(walk.replicas)
        is_sound = not any("Raise walk.steps" in warning.message for warning in found.warnings)
        # More steps do nothing for a bound, and some warnings never lift, but the run must end.
        estimates = [one for name in walk.targets for one in values_named(name, found.observables).values()]
        estimates += [found.energy] if found.energy and walk.target_error else []
        is_stuck = all(one.bound >= 0.9 * one.error for one in estimates) or excess < NEGLIGIBLE
        is_overdue = is_stuck and measured_steps(trace) > PATIENCE * self.first
        return Outlook((excess <= 1 and is_sound) or is_overdue, excess)
