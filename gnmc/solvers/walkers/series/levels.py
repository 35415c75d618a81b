"""The binning levels of forward walking, which project for longer than the walkers' buffer of bins allows.

Level k averages a walker's moments over a *stretch* of 2^(k+1) bins, and is read two stretches after that one has
ended. It also gives the covariance, over the walkers, of that stretch with the newest one, which reveals slow modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.analysis.sampled import Memory
from gnmc.base.arrays import Floats
from gnmc.physics.moments import symmetric_columns
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.series.factors import CorrectingFactors
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.stats.blocks import block_length, block_sums
from gnmc.stats.thresholds import FEWEST_ANCESTORS, LEAST_WEIGHT_SHARE

_MEAN, _COVARIANCE, _VARIANCE = range(3)
_ANCESTORS = _PROBE = -1  # the last column holds the ancestors in the row of means, and the probe in the other two


@dataclass(frozen=True)
class Level:
    """The weighted readings of one binning level, from all replicas."""

    length: int  # the number of bins in a stretch
    readings: int
    # Each list has an entry for each replica. `sums` is by [group of readings, (w × reading, w, w²), moment, column],
    # where w is the correcting factor. `edges` holds the bins at which the groups' stretches begin and end.
    sums: list[Floats]
    edges: list[Floats]

    @property
    def totals(self) -> Floats:
        return np.concatenate(self.sums).sum(axis=0)

    def in_blocks(self, replica: int, edges: Floats) -> Floats:
        """Return one replica's sums for the means, redistributed over the blocks that have these `edges`, in bins.

        A group of readings is divided among the blocks in proportion to their overlap with its stretches.
        """
        own, groups = self.edges[replica], self.sums[replica][:, :, _MEAN] * self.length
        if not len(groups):
            return np.zeros((len(edges) - 1, *groups.shape[1:]))
        place = np.interp(edges, own, np.arange(len(own)))
        whole = np.minimum(place.astype(int), len(groups) - 1)
        before = (np.cumsum(groups, axis=0) - groups)[whole] + (place - whole)[:, None, None] * groups[whole]
        return np.diff(before, axis=0)


def _sums_of_level(factors: CorrectingFactors, plan: ForwardPlan, window: float, length: int) -> tuple[Floats, Floats]:
    """Return one replica's `sums` and `edges` for the level whose stretches have `length` bins."""
    trace, point = factors.trace, factors.trace.task.walked
    first_bin, bins = -((point.walk.warmup - factors.floor) // plan.bin_steps), point.bins_in(trace.steps)
    # Reading j is made when (j + ½) × length bins have ended, and reaches three lengths back.
    readings = range(3 - (length // 2 - first_bin) // length, (bins + length // 2) // length)
    span = round(window / point.walk.beta) + 3 * length * plan.bin_steps

    def rows(first: int, last: int) -> Floats:
        ended = np.arange(first, last) * length + length // 2
        ends = point.walk.warmup + ended[:, None, None] * plan.bin_steps
        return factors.weighted(trace.read("slow", ended[0] - 1, ended[-1], length), ends - span, ends)

    if not readings:
        return np.zeros((0, 3, 3, plan.columns)), np.zeros(1)
    group, width = block_length([len(readings)]), 9 * plan.columns + length * plan.bin_steps
    edges = (np.array([*readings[::group], readings.stop]) - 2.5) * length
    return block_sums(rows, readings.start, readings.stop, group, width), edges


def levels_of(replicas: Sequence[CorrectingFactors], window: float) -> list[Level]:
    """Return the levels, up to the first that has too few readings or ancestors, or whose weights are too uneven."""
    plans = [(one, plan) for one in replicas if (plan := one.trace.task.walked.forward_plan)]
    levels = []
    for length in 2 << np.arange(min(plan.levels for _, plan in plans)):
        sums, edges = zip(*(_sums_of_level(*pair, window, length) for pair in plans), strict=True)
        level = Level(length, round(sum(map(np.ptp, edges)) / length), list(sums), list(edges))
        if level.readings <= FEWEST_ANCESTORS:
            break
        ancestors, weight, squares = level.totals[:, _MEAN, _ANCESTORS]
        if ancestors < FEWEST_ANCESTORS * weight or weight**2 < LEAST_WEIGHT_SHARE * level.readings * squares:
            break
        levels.append(level)
    return levels


def memory_of(point: WalkerPoint, plan: ForwardPlan, levels: Sequence[Level]) -> Memory:
    """Return the autocovariances of the moments and of the probe, with one lag for each level.

    The variance of the first level is used as the value at the lag zero.
    """
    columns, means = [*range(plan.moments), _PROBE], np.array([one.totals[0] / one.totals[1] for one in levels])
    readings = np.array([one.totals[1, 0, 0] ** 2 / one.totals[2, 0, 0] for one in levels])
    variances = np.maximum(means[:, _VARIANCE, columns], 0)
    errors = variances / np.sqrt(readings * means[:, _MEAN, _ANCESTORS])[:, None]
    return Memory(
        lags=np.array([0, *(2 * one.length for one in levels)]) * plan.bin_steps * point.walk.beta,
        covariances=np.vstack([variances[:1], means[:, _COVARIANCE, columns]]),
        errors=np.vstack([errors[:1], errors]),
        ignored=sorted(set(range(plan.moments)) - set(symmetric_columns(point.model, plan))),
    )
