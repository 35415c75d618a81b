"""The moments of forward walking at all its projection times, with correcting factors."""

from collections.abc import Sequence

import numpy as np

from gnmc.analysis.sampled import Projected
from gnmc.base.arrays import Floats
from gnmc.physics.moments import SIGMA_2
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.series.factors import CorrectingFactors
from gnmc.solvers.walkers.series.levels import Level
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.thresholds import FEWEST_READINGS, SHORTEST_BINS


def _sums_by_projection(
    plan: ForwardPlan, factors: CorrectingFactors, window: float, bins: range, length: int
) -> Floats:
    """Return the weighted sums by [block, (w × row, w, w²), projection, column].

    The correcting factor w covers all steps from one window before the earliest sample until the read-out. A block
    holds the same samples at every projection, so that most of the noise cancels in differences between projections.
    """
    walk = factors.trace.task.walked.walk
    lookbacks = np.array([0] * plan.moments + [*plan.separations, 0]) * plan.sample_steps
    spans = (
        plan.window_steps(window / walk.beta) + (np.array(plan.projections)[:, None] + 1) * plan.bin_steps + lookbacks
    )

    def rows(first: int, last: int) -> Floats:
        read_at = np.arange(last - first)[:, None] + plan.projections
        values = factors.trace.read("observables", first, last + plan.projections[-1])[read_at, np.arange(len(spans))]
        ends = walk.warmup + (first + read_at[..., None] + 1) * plan.bin_steps
        return factors.weighted(values, ends - spans, ends)

    return block_sums(rows, bins.start, bins.stop, length, spans.size + plan.bin_steps)


def filling_bins(plan: ForwardPlan) -> int:
    """Return the number of bins that must pass before the walkers' memories cover every projection and separation."""
    return plan.projections[-1] + -(-max(plan.separations, default=0) // plan.bin_samples)


def _sampled_bins(plan: ForwardPlan, factors: CorrectingFactors) -> range:
    """Return the bins whose samples have been read at every ordinary projection."""
    point, longest = factors.trace.task.walked, plan.projections[-1]
    first = -((point.walk.warmup - factors.floor) // plan.bin_steps) + filling_bins(plan)
    return range(first - longest, point.bins_in(factors.trace.steps) - longest)


def forward_rows(
    point: WalkerPoint, plan: ForwardPlan, replicas: Sequence[CorrectingFactors], levels: Sequence[Level], window: float
) -> tuple[Projected, Floats] | None:
    """Return the moments at each projection time, and the weights' effective share (Σw)²/(N Σw²) by [time, column].

    The ordinary projections come first, and then those levels that project for longer and have enough readings. The
    result is None if there are too few bins.
    """
    ranges = [_sampled_bins(plan, factors) for factors in replicas]
    if sum(map(len, ranges)) < FEWEST_READINGS:
        return None
    length, ordinary = block_length(list(map(len, ranges))), np.array(plan.projections) + 0.5
    later = [one for one in levels if 2.5 * one.length > ordinary[-1] and one.readings >= FEWEST_READINGS]
    sums = []
    for index, (factors, bins) in enumerate(zip(replicas, ranges, strict=True)):
        if bins:
            longer = [one.in_blocks(index, np.array([*bins[::length], bins.stop]))[:, :, None] for one in later]
            sums.append(np.concatenate([_sums_by_projection(plan, factors, window, bins, length), *longer], axis=2))
    means = Fluctuating.ratio([blocks[:, 0] for blocks in sums], [blocks[:, 1] for blocks in sums])
    totals, bin_time = np.concatenate(sums).sum(axis=0), plan.bin_steps * point.walk.beta
    counts = np.array([sum(map(len, ranges))] * len(ordinary) + [one.readings * one.length for one in later])
    shares = totals[1] ** 2 / (counts[:, None] * totals[2])
    series = Projected(
        times=np.append(ordinary, [2.5 * one.length for one in later]) * bin_time,
        means=means,
        block_steps=length * plan.bin_steps,
        width=point.walk.walkers,
        spacing=1 / point.step_time,
        shortest=SHORTEST_BINS * bin_time,
        usual=ordinary[-1] * bin_time,
        weight_shares=shares[:, SIGMA_2],
        ancestors=means.mean[:, -1],
    )
    return series, shares
