"""Decides when a task has reached its target error, and says early if it can't."""

import logging
import math
from collections.abc import Iterable

from gnmc.analysis.energy import EnergyAnalysis, analyse_energy
from gnmc.analysis.energy_doubts import has_reliable_error, lacks_walkers, needs_more_steps
from gnmc.analysis.forward import analyse_forward
from gnmc.analysis.result import Recording
from gnmc.analysis.running import RunningError
from gnmc.base.doubt import Doubt
from gnmc.jobs.status import TaskStatus
from gnmc.physics.series import error_of, values_named
from gnmc.spec.settings import Point
from gnmc.walk.costs import block_steps, step_seconds

log = logging.getLogger("gnmc")

# Measured steps before the error is first compared with its target. More are safer, so cheap runs make more.
_EARLIEST_CHECK, _LATEST_CHECK, _CHEAP_SECONDS = 200, 1000, 1.0
_CHECK_RATIO = 1.15
_PATIENCE = 100  # times the first check: a run whose doubts never lift must still end. It then carries a warning.


def _quantities(doubts: Iterable[Doubt]) -> set[str]:
    return {name for doubt in doubts for name in doubt.quantities}


class Target:
    """Checks fall on steps that depend on neither the target nor a clock, so resumed and tightened runs agree."""

    def __init__(self, point: Point, status: TaskStatus) -> None:
        self._status, self._running, self._block = status, RunningError(), block_steps(point)
        self._first = min(max(_CHEAP_SECONDS / step_seconds(point), _EARLIEST_CHECK), _LATEST_CHECK)
        self._said: set[str] = set()
        self._understatement = 1.0  # of the running error, at the last full analysis

    def _checks_within(self, measured: int) -> int:
        return 0 if measured < self._first else 1 + int(math.log(measured / self._first, _CHECK_RATIO))

    def is_reached(self, trace: Recording) -> bool:
        point = trace.task.walked
        walk, measured = point.walk, trace.steps - point.walk.warmup
        checks, before = self._checks_within(measured), self._checks_within(measured - self._block)
        if not walk.has_target or trace.steps % self._block or checks == before:
            return False
        target = (walk.target_error or math.inf) * math.sqrt(walk.replicas)
        excess = self._running.after(trace) / target
        # The whole trace is read only near the target, and once early on for the sake of advice.
        energy = analyse_energy(point, [trace]) if excess <= 1 or before <= 4 < checks else None
        if energy and excess:
            self._understatement = max(energy.corrected.error / target / excess, 1)
        foreseen, excess = excess * self._understatement, max(excess, energy.corrected.error / target if energy else 0)
        if energy and walk.targets:
            excess = max(excess, self._excess_of_observables(trace, energy, measured))
        needed = measured * max(excess**2, _CHECK_RATIO)
        self._status.expected_steps = walk.warmup + min(max(needed, measured * foreseen**2), walk.steps or math.inf)
        self._status.is_foreseen = True
        if walk.steps and needed > 2 * walk.steps:
            self._say("steps", f"the target error needs about {float(f'{needed:.2g}'):.0f} steps. Raise walk.steps.")
        if energy and lacks_walkers(energy):
            self._say("walkers", f"a population bias is likely. Start again with {4 * walk.walkers} walkers or more.")
        if not energy or excess > 1:
            return False
        if not has_reliable_error(energy):
            return excess < 0.1 and measured > _PATIENCE * self._first
        return not needs_more_steps(energy) or (excess < 0.5 and measured > 5 * self._first)

    def _excess_of_observables(self, trace: Recording, energy: EnergyAnalysis, measured: int) -> float:
        """The largest error over its target. A value that is missing or spans several states may stay so for ever."""
        point, is_overdue = trace.task.walked, measured > _PATIENCE * self._first
        hop_rate = trace.hops / (trace.steps * point.walk.walkers * point.walk.beta)
        forward, excesses = analyse_forward(point, [trace], energy, hop_rate), [0.0]
        early = _quantities(doubt for doubt in forward.warnings if doubt.code == "observables_too_short")
        spanning = _quantities(note for note in forward.notes if note.code != "rare_states")
        for name, target in point.walk.targets.items():
            names = values_named(name, forward.observables).keys()
            own_target = target * math.sqrt(point.walk.replicas)
            excess = error_of(name, forward.observables) / own_target if names else 2.0
            is_biased = any(forward.biases.get(key, 0) > 0.9 * target for key in names)
            if is_biased and forward.lacks_ancestors and measured > 5 * self._first:
                self._say(name, f"{name} can't reach its target. Start again with {4 * point.walk.walkers} walkers.")
            elif not (is_overdue and (is_biased or not names or names & spanning)):
                excesses.append(max(excess, _CHECK_RATIO * bool(names & early and not is_overdue)))
        return max(excesses)

    def _say(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            log.warning("%s: %s", self._status.task, message)
