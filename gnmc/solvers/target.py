"""Decides when a task has reached its target errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from gnmc.analysis.result import Analysis
from gnmc.analysis.trace import Trace, measured_steps
from gnmc.observables.series import error_of
from gnmc.stats.thresholds import NEGLIGIBLE

# Measured steps before the error is first compared with its target. More are safer, so cheap runs make more.
_EARLIEST_CHECK, _LATEST_CHECK, _CHEAP_SECONDS = 200, 1000, 1.0
CHECK_RATIO = 1.15
PATIENCE = 100  # times the first check: a run whose warnings never lift must still end
_STALLED = 0.85  # of the error at a quarter of the steps. Noise alone would have fallen to a half.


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
        """Compare the errors with their targets. `checks` has the numbers, from 0, of the checks that are due."""
        found, measured = self._analyse(trace.task.walked, [trace]), measured_steps(trace)
        excess = _excess(trace, found)
        if excess <= 1 and not asks_for_steps(found):
            return Outlook(True, excess)
        if measured <= PATIENCE * self.first:
            return Outlook(False, excess)
        # Some warnings never lift, and more steps do nothing for a bias, but the run must end.
        quarter = trace.until(trace.steps - 3 * measured // 4)
        has_stalled = excess >= _STALLED * _excess(trace, self._analyse(trace.task.walked, [quarter]))
        return Outlook(excess < NEGLIGIBLE or has_stalled, excess)


def asks_for_steps(found: Analysis) -> bool:
    """Return whether a warning stands that more steps may lift."""
    return any(warning.remedy.needs_steps for warning in found.warnings)


def _excess(trace: Trace, found: Analysis) -> float:
    """Return the largest ratio of an error to this replica's share of its target."""
    walk = trace.task.walked.walk
    excesses = [error_of(name, found.observables) / target for name, target in walk.targets.items()]
    if found.energy and walk.target_error:
        excesses.append(found.energy.error / walk.target_error)
    return max(excesses, default=math.inf) / math.sqrt(walk.replicas)
