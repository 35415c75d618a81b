"""The Green function and the momentum distribution, from the detours that `gnmc/walk/detour.py` describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnmc.analysis.energy import (
    LEAST_WEIGHT_SHARE,
    EnergyAnalysis,
    above_rounding,
    bounded_exp,
    cumulative_log_weights,
)
from gnmc.analysis.gamma import REACH, error_of_few, event_size
from gnmc.analysis.ladder import FEWEST_READINGS, no_plateau_warning, watched
from gnmc.analysis.plateau import find_plateau
from gnmc.analysis.series import Fluctuating, Trace, block_length, block_sums
from gnmc.analysis.slow import FEWEST_ANCESTORS
from gnmc.base.arrays import Floats
from gnmc.base.doubt import Doubt
from gnmc.base.estimate import Estimate
from gnmc.physics.forward_plan import ForwardPlan
from gnmc.physics.observables import green_function
from gnmc.spec.settings import Point

_BLOCKS = 1024
_NORM, _WEIGHT, _SQUARED_WEIGHT, _ANCESTORS = range(-4, 0)  # columns after the distances


@dataclass(frozen=True)
class Green:
    estimates: dict[str, Estimate]
    warnings: list[Doubt] = field(default_factory=list)
    is_slow: bool = False  # the errors span a mode that outlasts the detours


def _weighted_sums(
    plan: ForwardPlan, trace: Trace, energy: EnergyAnalysis, floor: int, detours: range, length: int
) -> Floats:
    """[block, projection, column]. A last row has the walkers' variance of the sum over all hops."""
    walk, delays = trace.task.point.walk, np.array(plan.projections) * plan.epoch_steps
    window = max(round(energy.window / walk.beta), 2 * plan.epoch_steps)

    def rows(first: int, last: int) -> Floats:
        records = trace.read("detours", first, last)[..., [*range(plan.green_columns), -2, -1]]
        means, (log_weights, ancestors) = records[:, :-2, :-2], records[:, :-2, -2:].transpose(2, 0, 1)
        starts = np.arange(last - first)[:, None] * plan.detour_steps
        origin = walk.warmup + (first + 1) * plan.detour_steps - window
        stop = origin + window + (last - first) * plan.detour_steps
        totals = cumulative_log_weights(trace, floor, origin, stop, energy.mean_log_weight)
        norms = bounded_exp(totals[starts + window + delays] - totals[starts])
        weights = bounded_exp(totals[starts + window] - totals[starts] + log_weights - delays * energy.mean_log_weight)
        control = records[:, -2:-1, :-2] - means[:, :1]
        values = np.zeros((last - first, len(delays) + 1, plan.green_columns + 4))
        values[:, :-1, :_NORM] = weights[..., None] * means + norms[..., None] * control
        values[:, :-1, _NORM:] = np.stack([norms, weights, weights**2, ancestors], axis=-1)
        values[:, -1, :_NORM] = records[:, -1, :-2] - records[:, -2, :-2] ** 2
        return values

    width = math.prod(plan.detour_shape) + plan.detour_steps
    return block_sums(rows, detours.start, detours.stop, length, width)


def analyse_green(
    point: Point, plan: ForwardPlan, traces: Sequence[Trace], energy: EnergyAnalysis, earliest: int, slow_share: float
) -> Green:
    """The moments have less noise. So they tell the `earliest` projection that may do, and by what share of the
    walkers' scatter slow modes may move a mean after that."""
    ranges = [  # the walk itself must have gone on for as long as the detour
        range((start - trace.task.point.walk.warmup) // plan.detour_steps, trace.task.point.detours_in(trace.steps) - 1)
        for trace, start in zip(traces, energy.starts, strict=True)
    ]
    count = sum(map(len, ranges))
    if count < FEWEST_READINGS:
        needed = 2 * FEWEST_READINGS * plan.detour_steps
        message = f"The run is too short for the Green function. Raise walk.steps to {needed} or more."
        return Green({}, [Doubt("observables_too_short", message)])
    plan = min((trace.forward_plan or plan for trace in traces), key=lambda one: one.green_rings)
    length = block_length(list(map(len, ranges)), _BLOCKS)
    sums = [
        _weighted_sums(plan, trace, energy, start, detours, length)
        for trace, start, detours in zip(traces, energy.starts, ranges, strict=True)
        if detours
    ]
    means = Fluctuating.ratio([part[:, :-1, :_NORM] for part in sums], [part[:, :-1, _NORM, None] for part in sums])
    totals = np.concatenate(sums).mean(axis=0) * sum(map(len, sums)) / count
    has_ancestors = totals[:-1, _ANCESTORS] >= FEWEST_ANCESTORS
    has_weight = totals[:-1, _WEIGHT] ** 2 >= LEAST_WEIGHT_SHARE * totals[:-1, _SQUARED_WEIGHT]
    usable = max(int(np.cumprod(has_ancestors & has_weight).sum()), 1)
    curves = [means[:, distance] for distance in watched(range(plan.green_distances))]
    found = find_plateau(plan.projections[:usable], curves, shortest=2, reach=np.inf)
    chosen = usable - 1 if found is None else min(max(found, earliest), usable - 1)

    unseen = plan.green_distances / (point.walk.walkers * count)  # one walker's part in a mean
    floors = np.hypot(unseen, slow_share * np.sqrt(np.maximum(totals[-1, :_NORM], 0)))
    if found is not None:
        return Green(_estimates(point, means[chosen], floors), is_slow=slow_share > 0)
    if (rest := _rest_of_decay(plan, means.mean[:usable])) is not None:
        return Green(_estimates(point, means[chosen], np.hypot(floors, rest)), is_slow=True)
    warning = no_plateau_warning(not has_ancestors[: usable + 1].all())
    return Green(_estimates(point, means[chosen], floors), [warning])


def _rest_of_decay(plan: ForwardPlan, curves: Floats) -> Floats | None:
    """A long hop may excite a mode that the walk itself never does, and a detour has no tiers to wait for it. A decay
    that changes less in the last two thirds of the time than in the first has less than that change left."""
    if len(curves) < len(plan.projections):
        return None
    third = curves[plan.projections.index(plan.projections[-1] // 3)]
    return (
        np.abs(curves[-1] - third) if np.linalg.norm(curves[-1] - third) < np.linalg.norm(third - curves[0]) else None
    )


def _estimates(point: Point, means: Fluctuating, floors: Floats) -> dict[str, Estimate]:
    def values(row: Floats) -> Floats:
        return np.stack(list(green_function(point.model, row).values()), axis=-1)

    stacked, estimates = means.apply(values), {}
    spreads = np.linalg.norm(values(np.diag(floors)) - values(0 * floors), axis=0)
    for index, name in enumerate(green_function(point.model, means.mean)):
        deviations = stacked[index].deviations
        estimate = Estimate(float(stacked.mean[index]), error_of_few(deviations))
        estimates[name] = above_rounding(estimate.widened(spreads[index]).widened(REACH * event_size(deviations)))
    return estimates
