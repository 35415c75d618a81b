"""Makes the cross-check of a finished Monte Carlo task, with a deterministic method that is cheap enough."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gnmc.analysis.cross_check import Check
from gnmc.base.errors import Stopped
from gnmc.solvers.contract import SOLVERS, solver_of
from gnmc.solvers.team import Team
from gnmc.spec.settings import Measure, Point
from gnmc.spec.tasks import Task

# A cross-check may take this fraction of the run's CPU time, or this many seconds if that is more.
_SHARE_OF_THE_RUN, _LEAST_SECONDS = 0.25, 10.0
# A task may use this much memory for work that the user has not asked for: a cross-check, or a larger population.
SPARE_BYTES = 500_000_000


def checker_of(task: Task, steps: int) -> Point | None:
    """Return the point of a deterministic method that cross-checks a task of `steps` steps.

    The result is None if no cross-check is wanted, or if none is cheap enough. The choice uses estimated costs and
    never a measured time, so that the outcome of a run is reproducible.
    """
    point = task.walked
    if not (point.is_monte_carlo and point.walk.cross_check):
        return None
    run_seconds = point.walk.replicas * steps * solver_of(point).cost(point).step_seconds
    seconds = max(_SHARE_OF_THE_RUN * run_seconds, _LEAST_SECONDS)
    measure = Measure(point.own_observables, point.measure.times)
    for solver in SOLVERS.values():
        for checker in solver.checkers(replace(point, measure=measure), seconds):
            cost = solver.cost(checker)
            if cost.step_seconds * (cost.usual_steps or 1) <= seconds and cost.memory_bytes <= SPARE_BYTES:
                return checker
    return None


def make_check(point: Point, threads: int, should_stop: Callable[[], bool]) -> tuple[Check, float]:
    """Solve the point of a cross-check, and return its result with the CPU seconds of helper threads and processes.

    A cross-check is short, and so keeps no checkpoints. If it is stopped, it raises `Stopped`, and a resumed run starts
    it again.
    """
    calculation = solver_of(point).calculation(point, np.random.SeedSequence(0), Team(), np.zeros(1, np.int64))
    calculation.begin()
    seconds = 0.0
    while not should_stop():
        block = calculation.advance(1, threads)
        seconds += block.helper_seconds
        if block.is_last:
            assert block.solution
            return Check(point.method, point.measure.observables, block.solution), seconds
    raise Stopped
