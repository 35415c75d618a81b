"""Decides when a task has reached its target error, and says early if it can't."""

import logging
import math

from gnmc.analysis.energy import analyse_energy
from gnmc.analysis.energy_doubts import has_reliable_error, lacks_walkers, needs_more_steps
from gnmc.analysis.running import RunningError
from gnmc.analysis.series import Trace
from gnmc.jobs.status import TaskStatus
from gnmc.spec.settings import Point
from gnmc.walk.costs import block_steps, step_seconds

log = logging.getLogger("gnmc")

# Measured steps before the error is first compared with its target. More are safer, so cheap runs make more.
_EARLIEST_CHECK, _LATEST_CHECK, _CHEAP_SECONDS = 200, 1000, 1.0
_CHECK_RATIO = 1.15
_PATIENCE = 100  # times the first check: a run whose doubts never lift must still end. It then carries a warning.


class Target:
    """Checks fall on steps that depend on neither the target nor a clock, so resumed and tightened runs agree."""

    def __init__(self, point: Point, status: TaskStatus) -> None:
        self._status, self._running, self._block = status, RunningError(), block_steps(point)
        self._first = min(max(_CHEAP_SECONDS / step_seconds(point), _EARLIEST_CHECK), _LATEST_CHECK)
        self._said: set[str] = set()

    def _checks_within(self, measured: int) -> int:
        return 0 if measured < self._first else 1 + int(math.log(measured / self._first, _CHECK_RATIO))

    def is_reached(self, trace: Trace) -> bool:
        point = trace.task.walked
        walk, measured = point.walk, trace.steps - point.walk.warmup
        checks, before = self._checks_within(measured), self._checks_within(measured - self._block)
        if not walk.target_error or trace.steps % self._block or checks == before:
            return False
        target = walk.target_error * math.sqrt(walk.replicas)
        excess = self._running.after(trace) / target
        # The whole trace is read only near the target, and once early on for the sake of advice.
        energy = analyse_energy(point, [trace]) if excess <= 1 or before <= 4 < checks else None
        excess = max(excess, energy.corrected.error / target if energy else 0)
        needed = measured * max(excess**2, _CHECK_RATIO)
        self._status.expected_steps = walk.warmup + min(needed, walk.steps or math.inf)
        if walk.steps and needed > 2 * walk.steps:
            self._say("steps", f"the target error needs about {float(f'{needed:.2g}'):.0f} steps. Raise walk.steps.")
        if energy and lacks_walkers(energy):
            self._say("walkers", f"a population bias is likely. Start again with {4 * walk.walkers} walkers or more.")
        if not energy or excess > 1:
            return False
        if not has_reliable_error(energy):
            return excess < 0.1 and measured > _PATIENCE * self._first
        return not needs_more_steps(energy) or (excess < 0.5 and measured > 5 * self._first)

    def _say(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            log.warning("%s: %s", self._status.task, message)
