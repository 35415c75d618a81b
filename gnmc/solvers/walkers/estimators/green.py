"""The Green function and the momentum distribution, from the records that `population/side_walk.py` describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnmc.analysis.estimates import above_rounding
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.green_function import green_function
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.estimators.projections import no_plateau_warning
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.decay import find_limit
from gnmc.stats.gamma import error_of_few, event_size
from gnmc.stats.thresholds import FEWEST_READINGS, FEWEST_SAMPLES, LEAST_WEIGHT_SHARE, REACH

_BLOCKS = 1024
_NORM, _WEIGHT, _SQUARED_WEIGHT, _ANCESTORS = range(-4, 0)  # columns after the distances


@dataclass(frozen=True)
class Green:
    estimates: dict[str, Estimate]
    warnings: list[Diagnostic] = field(default_factory=list)
    is_slow: bool = False  # the errors span a mode that outlasts the side walks


def _sums_of_side_walks(
    plan: ForwardPlan, factors: CorrectingFactors, time: float, side_walks: range, length: int
) -> Floats:
    """[block, projection, column]. A last row has the walkers' variance of the sum over all hops."""
    trace, delays = factors.trace, np.array(plan.projections) * plan.bin_steps
    walk = trace.task.walked.walk

    def rows(first: int, last: int) -> Floats:
        records = trace.read("detours", first, last)[..., [*range(plan.green_columns), -2, -1]]
        means, (log_weights, ancestors) = records[:, :-2, :-2], records[:, :-2, -2:].transpose(2, 0, 1)
        starts = walk.warmup + (np.arange(first, last)[:, None] + 1) * plan.side_walk_steps
        logs = factors.logs(starts - plan.window_steps(time / walk.beta), starts + delays)  # the first delay is 0
        norms, weights = bounded_exp(logs), bounded_exp(logs[:, :1] + log_weights - delays * factors.mean)
        control = records[:, -2:-1, :-2] - means[:, :1]
        values = np.zeros((last - first, len(delays) + 1, plan.green_columns + 4))
        values[:, :-1, :_NORM] = weights[..., None] * means + norms[..., None] * control
        values[:, :-1, _NORM:] = np.stack([norms, weights, weights**2, ancestors], axis=-1)
        values[:, -1, :_NORM] = records[:, -1, :-2] - records[:, -2, :-2] ** 2
        return values

    width = math.prod(plan.side_walk_shape) + plan.side_walk_steps
    return block_sums(rows, side_walks.start, side_walks.stop, length, width)


def analyse_green(
    point: WalkerPoint,
    plan: ForwardPlan,
    traces: Sequence[WalkerTrace],
    energy: EnergyAnalysis,
    earliest: int,
    slow_share: float,
) -> Green:
    """The moments have less noise. So they tell the `earliest` projection that may do, and by what share of the
    walkers' scatter slow modes may move a mean after that."""
    first = [(start - one.task.walked.walk.warmup) for one, start in zip(traces, energy.starts, strict=True)]
    last = [one.task.walked.side_walks_in(one.steps) - 1 for one in traces]  # the walk must have gone on for as long
    ranges = list(map(range, np.array(first) // plan.side_walk_steps, last))
    count = sum(map(len, ranges))
    if count < FEWEST_READINGS:
        needed = 2 * FEWEST_READINGS * plan.side_walk_steps
        message = "The run is too short for the Green function."
        return Green({}, [Diagnostic("observables_too_short", message, remedy=raising(STEPS, at_least=needed))])
    plan = min((trace.task.walked.forward_plan or plan for trace in traces), key=lambda one: one.green_rings)
    length = block_length(list(map(len, ranges)), _BLOCKS)
    parts = zip(energy.factors(traces), ranges, strict=True)
    sums = [_sums_of_side_walks(plan, factors, energy.window, made, length) for factors, made in parts if made]
    means = Fluctuating.ratio([part[:, :-1, :_NORM] for part in sums], [part[:, :-1, _NORM, None] for part in sums])
    totals = np.concatenate(sums).mean(axis=0) * sum(map(len, sums)) / count
    has_ancestors = totals[:-1, _ANCESTORS] >= FEWEST_SAMPLES
    has_weight = totals[:-1, _WEIGHT] ** 2 >= LEAST_WEIGHT_SHARE * totals[:-1, _SQUARED_WEIGHT]
    usable = max(int(np.cumprod(has_ancestors & has_weight).sum()), 1)
    found = find_limit(np.array(plan.projections[:usable], float), means[:usable], shortest=2)
    chosen = min(max(found.index, earliest), usable - 1)

    # One walker's part in a mean. Without forces the guide is exact, and no state is stranger than the others.
    strength = min(point.model.largest_force * point.model.time_unit, 1)
    unseen = strength * plan.green_distances / (point.walk.walkers * count)
    floors = np.hypot(unseen, slow_share * np.sqrt(np.maximum(totals[-1, :_NORM], 0)))
    if found.is_reached:
        return Green(_estimates(point, means[chosen], np.hypot(floors, found.biases[chosen])), is_slow=slow_share > 0)
    if (rest := _rest_of_decay(plan, means.mean[:usable])) is not None:
        return Green(_estimates(point, means[chosen], np.hypot(floors, rest)), is_slow=True)
    warning = no_plateau_warning(not has_ancestors[: usable + 1].all())
    return Green(_estimates(point, means[chosen], floors), [warning])


def _rest_of_decay(plan: ForwardPlan, curves: Floats) -> Floats | None:
    """A long hop may excite a mode that the walk itself never does, and a side walk can't wait for it. A decay
    that changes less in the last two thirds of the time than in the first has less than that change left."""
    if len(curves) < len(plan.projections):
        return None
    third = curves[plan.projections.index(plan.projections[-1] // 3)]
    return (
        np.abs(curves[-1] - third) if np.linalg.norm(curves[-1] - third) < np.linalg.norm(third - curves[0]) else None
    )


def _estimates(point: WalkerPoint, means: Fluctuating, floors: Floats) -> dict[str, Estimate]:
    def values(row: Floats) -> Floats:
        return np.stack(list(green_function(point.model, row).values()), axis=-1)

    stacked, estimates = means.apply(values), {}
    spreads = np.linalg.norm(values(np.diag(floors)) - values(0 * floors), axis=0)
    for index, name in enumerate(green_function(point.model, means.mean)):
        deviations = stacked[index].deviations
        estimate = stacked[index].estimate(error_of_few(deviations))
        estimates[name] = above_rounding(estimate.allowing(spreads[index]).widened(REACH * event_size(deviations)))
    return estimates
