"""This module decides when a task has reached its target errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter

from gnmc.analysis.result import Analysis
from gnmc.analysis.trace import Trace, measured_steps
from gnmc.base.estimate import TIME_STEP, Estimate
from gnmc.observables.series import values_named
from gnmc.stats.thresholds import NEGLIGIBLE

# The error is first compared with its target after `_CHEAP_SECONDS` of measurements, within these limits in steps. A
# later check is safer, so cheap runs make more steps before it.
_EARLIEST_CHECK, _LATEST_CHECK, _CHEAP_SECONDS = 200, 1000, 1.0
CHECK_RATIO = 1.15
PATIENCE = 100  # after this many times the steps to the first check, a run may end although it has warnings
# An error has stalled if it is still this fraction of its value at a quarter of the steps. Pure noise would have fallen
# to a half.
_STALLED = 0.85
# Every fifth check, called a survey, is always made. The run doubles in length between surveys. The other checks are
# made only if the last survey predicts that the target needs at most `_NEAR` times the present steps.
_SURVEY, _NEAR = 5, 1.5


@dataclass(frozen=True)
class Outlook:
    """An outlook says whether a task may end, and how far it is from its targets."""

    is_reached: bool
    excess: float  # the largest ratio of an error to its target, measured or predicted
    advice: list[str] = field(default_factory=list)


class Target:
    """A target compares a task's errors with those asked for, at steps that rise by the factor `CHECK_RATIO`.

    These steps depend on neither the target errors nor a clock. So a run that is resumed, or continued with a tighter
    target, agrees with one that was never stopped.
    """

    def __init__(self, step_seconds: float, block_steps: int, analyse: Callable[..., Analysis]) -> None:
        self.first = min(max(_CHEAP_SECONDS / step_seconds, _EARLIEST_CHECK), _LATEST_CHECK)
        self._block, self._analyse = block_steps, analyse
        self._excesses: dict[int, float] = {}  # `Outlook.excess`, by the step at which it was found

    def _checks_within(self, measured: int) -> int:
        return 0 if measured < self.first else 1 + int(math.log(measured / self.first, CHECK_RATIO))

    def _last_survey(self, trace: Trace) -> int:
        """Return the step of the last survey, which is a check that is never skipped."""
        warmup, checks = trace.task.walked.walk.warmup, self._checks_within(measured_steps(trace))
        survey = (checks - 1) // _SURVEY * _SURVEY
        steps = int(warmup + self.first * CHECK_RATIO**survey) // self._block * self._block
        while self._checks_within(steps - warmup) <= survey:
            steps += self._block
        return steps

    def _excess_at(self, trace: Trace, steps: int) -> float:
        if steps not in self._excesses:
            self._excesses[steps] = _excess(trace, self._analyse(trace.task.walked, [trace.until(steps)]))
        return self._excesses[steps]

    def check(self, trace: Trace) -> Outlook | None:
        """Compare the errors with their targets, or return None if no check is due."""
        measured, walk = measured_steps(trace), trace.task.walked.walk
        is_due = self._checks_within(measured - self._block) < self._checks_within(measured)
        if not (is_due and walk.has_target and trace.steps % self._block == 0):
            return None
        if (survey := self._last_survey(trace)) < trace.steps:
            expected = self._excess_at(trace, survey) * math.sqrt((survey - walk.warmup) / measured)
            if _NEAR < expected**2 < math.inf:
                return Outlook(False, expected)
        return self._judge(trace)

    def _judge(self, trace: Trace) -> Outlook:
        """Analyse the whole trace, and decide whether the task may end.

        It may if no warning asks for more steps, and either the targets are met or the time step's error, which more
        steps can't lower, exceeds the target and dominates the error.
        """
        found, measured = self._analyse(trace.task.walked, [trace]), measured_steps(trace)
        self._excesses[trace.steps] = excess = _excess(trace, found)
        of_the_step = _excess(trace, found, lambda estimate: estimate.budget.get(TIME_STEP, 0.0))
        is_held_by_the_step = 1 < of_the_step < math.inf and excess < math.sqrt(2) * of_the_step
        if (excess <= 1 or is_held_by_the_step) and not any(warning.remedy.needs_steps for warning in found.warnings):
            return Outlook(True, excess)
        advice = [one.message for one in found.warnings if one.remedy.increase and not one.remedy.needs_steps]
        if measured <= PATIENCE * self.first:
            return Outlook(False, excess, advice)
        # Some warnings never clear, and more steps do not lower a bias. The run must still end in those cases.
        has_stalled = excess >= _STALLED * self._excess_at(trace, trace.steps - 3 * measured // 4)
        return Outlook(excess < NEGLIGIBLE or has_stalled, excess, advice)


def _excess(trace: Trace, found: Analysis, size: Callable[[Estimate], float] = attrgetter("error")) -> float:
    """Return the largest ratio of an error, or of one part of it, to this replica's share of its target."""
    walk = trace.task.walked.walk
    excesses = [
        max(map(size, values_named(name, found.observables).values()), default=math.inf) / target
        for name, target in walk.targets.items()
    ]
    if found.energy and walk.target_error:
        excesses.append(size(found.energy) / walk.target_error)
    return max(excesses, default=math.inf) / math.sqrt(walk.replicas)
