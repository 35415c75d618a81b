"""The sums for the Green function, from the records that `population/side_walk.py` describes."""

import math
from collections.abc import Sequence

import numpy as np

from gnmc.analysis.sampled import Projected
from gnmc.base.arrays import Floats
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.series.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.thresholds import FEWEST_READINGS, SHORTEST_BINS

_NORM, _WEIGHT, _SQUARED_WEIGHT, _ANCESTORS = range(-4, 0)  # columns after the distances


def _sums_of_side_walks(
    plan: ForwardPlan, factors: CorrectingFactors, time: float, side_walks: range, length: int
) -> Floats:
    """Return sums by [block, projection, column]."""
    trace, delays = factors.trace, np.array(plan.projections) * plan.bin_steps
    walk = trace.task.walked.walk

    def rows(first: int, last: int) -> Floats:
        records = trace.read("detours", first, last)[..., [*range(plan.green_columns), -2, -1]]
        means, (log_weights, ancestors) = records[:, :-2, :-2], records[:, :-2, -2:].transpose(2, 0, 1)
        starts = walk.warmup + (np.arange(first, last)[:, None] + 1) * plan.side_walk_steps
        logs = factors.logs(starts - plan.window_steps(time / walk.beta), starts + delays)  # the first delay is 0
        norms, weights = bounded_exp(logs), bounded_exp(logs[:, :1] + log_weights - delays * factors.mean)
        control = records[:, -2:-1, :-2] - means[:, :1]
        values = weights[..., None] * means + norms[..., None] * control
        return np.concatenate([values, np.stack([norms, weights, weights**2, ancestors], axis=-1)], axis=-1)

    width = math.prod(plan.side_walk_shape) + plan.side_walk_steps
    return block_sums(rows, side_walks.start, side_walks.stop, length, width)


def _side_walks(plan: ForwardPlan, factors: CorrectingFactors) -> range:
    """Return those that count. The walk itself must have gone on for as long as the last one."""
    point = factors.trace.task.walked
    return range(
        (factors.floor - point.walk.warmup) // plan.side_walk_steps, point.side_walks_in(factors.trace.steps) - 1
    )


def _columns(plan: ForwardPlan, sums: Floats, by_flavor: bool) -> Floats:
    """Return the columns of `green_function` or of `flavor_green_function`, which ignores those for R = 0."""
    shared = plan.green_rings * plan.green_distances
    if not by_flavor:
        return sums[..., :shared]
    by_orbit = sums[..., shared:_NORM].reshape(*sums.shape[:-1], plan.green_orbits, -1)
    return np.insert(by_orbit, 0, 0.0, axis=-1).reshape(*sums.shape[:-1], -1)


def side_walk_rows(
    point: WalkerPoint, plan: ForwardPlan, replicas: Sequence[CorrectingFactors], window: float, by_flavor: bool = False
) -> Projected | None:
    """Return the mean amplitudes of long hops by [projection, column], or None if there are too few side walks."""
    ranges = [_side_walks(plan, factors) for factors in replicas]
    if (count := sum(map(len, ranges))) < FEWEST_READINGS:
        return None
    plan = min((one.trace.task.walked.forward_plan or plan for one in replicas), key=lambda one: one.green_rings)
    length, bin_time = block_length(list(map(len, ranges))), plan.bin_steps * point.walk.beta
    parts = zip(replicas, ranges, strict=True)
    sums = [_sums_of_side_walks(plan, factors, window, made, length) for factors, made in parts if made]
    totals = np.concatenate(sums).sum(axis=0) / count
    return Projected(
        times=np.array(plan.projections) * bin_time,
        means=Fluctuating.ratio(
            [_columns(plan, part, by_flavor) for part in sums], [part[..., _NORM, None] for part in sums]
        ),
        block_steps=length * plan.side_walk_steps,
        width=point.walk.walkers / plan.green_distances,  # a walker tries one distance
        spacing=plan.side_walk_steps,
        # Without forces the guide is exact, and no state is stranger than the others.
        ranges=min(point.model.largest_force * point.model.time_unit, 1),
        shortest=SHORTEST_BINS * bin_time,
        weight_shares=totals[:, _WEIGHT] ** 2 / totals[:, _SQUARED_WEIGHT],
        ancestors=totals[:, _ANCESTORS],
    )
