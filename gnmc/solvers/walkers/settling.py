"""The test that ends a warm-up whose length the spec has left open."""

import numpy as np

from gnmc.base.estimate import Estimate
from gnmc.solvers.walkers.defaults import warmup_range
from gnmc.solvers.walkers.series.waves import relaxation_time_of
from gnmc.solvers.walkers.settings import WalkerTrace
from gnmc.stats.blocks import block_length, block_sums
from gnmc.stats.thresholds import REACH, TIMES_TO_GROW
from gnmc.stats.transient import mean_of

WORTHWHILE_FALL = 1.15  # tuning goes on while Var ω falls by this factor from one quarter of the run to the next
_NEGLIGIBLE_VARIANCE = 1e-4


def mean_between(trace: WalkerTrace, name: str, start: int, stop: int) -> Estimate:
    """Return the mean of the series `name` over the whole blocks between the steps `start` and `stop`."""
    length = block_length([stop - start])
    whole = start + (stop - start) // length * length
    return mean_of(block_sums(lambda first, last: trace.read(name, first, last), start, whole, length, 1) / length)


def variance_falls(trace: WalkerTrace, updates: int, factor: float, sigmas: float) -> bool:
    """Return whether Var ω has fallen by at least `factor`, and by at least `sigmas` standard errors.

    The third quarter of the guide's `updates` is compared with all later steps. A negligible Var ω never counts as
    falling.
    """
    earlier = mean_between(trace, "variance", updates // 2, 3 * updates // 4)
    later = mean_between(trace, "variance", 3 * updates // 4, trace.steps)
    is_negligible = earlier.value < _NEGLIGIBLE_VARIANCE / trace.task.walked.model.time_unit**2
    return not is_negligible and earlier.value >= factor * later.value and earlier.sigmas_from(later) >= sigmas


def has_settled(trace: WalkerTrace) -> bool:
    """Return whether the warm-up may end.

    The guide must have stopped improving, and the energy and the long waves must have relaxed. The subpopulations must
    have been one for the later half of the run, unless it has lasted for the usual warm-up.
    """
    point, steps = trace.task.walked, trace.steps
    fewest, for_distinct, _ = warmup_range(point.model, point.walk.walkers, point.walk.beta)
    if steps < fewest or variance_falls(trace, steps, WORTHWHILE_FALL, 1.0):
        return False
    if steps * point.walk.beta < TIMES_TO_GROW * relaxation_time_of([trace]):
        return False
    if steps < for_distinct and point.plan.subpopulations > 1:
        review = len(point.reviews_in(steps // 2))
        if np.count_nonzero(trace.read("families", review - 1, review)[..., 0]) > 1:
            return False
    earlier = mean_between(trace, "energy", steps // 2, 3 * steps // 4)
    later = mean_between(trace, "energy", 3 * steps // 4, steps)
    return abs(earlier.value - later.value) <= REACH * np.hypot(earlier.error, later.error) + 1e-9
