"""A replica's bins, brought to one length, and what its chains say of each other."""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.solvers.worldlines.settings import WorldLineTrace
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import FALSE_ALARM_RATE, FEWEST_READINGS, ROUNDING


class Bins:
    """Series come as [bin, chain, ...], from the bin `first` on and for the chains `kept`."""

    def __init__(self, trace: WorldLineTrace) -> None:
        self.trace, self.plan, walk = trace, trace.task.walked.plan, trace.task.walked.walk
        ends = [0, *(end - walk.warmup for end in trace.series["totals"].cadence.ends(trace.steps))]
        self._lengths, self.length = np.diff(ends), ends[-1] - ends[-2]
        self._starts = np.flatnonzero(np.array(ends[:-1]) % self.length == 0)
        self.first, self.kept = 0, np.arange(walk.chains)
        last_review = trace.series["tuning"].cadence.rows_after(trace.steps)
        self.beta, _, self.boost, self.stride, self.sample = trace.read("tuning", last_review - 1, last_review)[0]

    def read(self, name: str) -> Floats:
        sums = (self.trace.read(name, 0, len(self._lengths)).T * self._lengths).T
        return np.add.reduceat(sums, self._starts)[self.first :, self.kept] / self.length

    @property
    def count(self) -> int:
        return len(self._starts) - self.first

    @property
    def sweeps(self) -> int:
        """Of all chains."""
        return self.count * self.length * len(self.kept)


def pooled(series: Floats) -> Fluctuating:
    mean = series.mean(axis=(0, 1))
    return Fluctuating(mean, list((series - mean).swapaxes(0, 1)))


def within_chains(series: Floats) -> Fluctuating:
    """With the deviations from each chain's own mean."""
    return Fluctuating(series.mean(axis=(0, 1)), list((series - series.mean(axis=0)).swapaxes(0, 1)))


def chain_errors(series: Floats) -> Floats:
    """Of one chain's mean, if all are alike."""
    least = ROUNDING**0.5 * (ROUNDING**0.25 + np.abs(series.mean(axis=(0, 1))))
    return np.maximum(within_chains(series).errors() * series.shape[1] ** 0.5, least)


def disagreements(series: Floats) -> Array:
    """By column, whether the chains' means scatter more than their errors allow. This is Gelman and Rubin's ratio of
    variances, under Fisher's distribution."""
    from scipy.special import fdtri

    bins, chains, columns = series.shape
    if chains < 2:
        return np.zeros(columns, bool)
    errors, spread = chain_errors(series) ** 2, series.var(axis=0).mean(axis=0)
    # An error from a slow series is itself uncertain.
    independent = np.where(spread > errors, np.minimum(spread / errors, bins), bins)
    limit = fdtri(chains - 1, np.maximum(chains * independent / 4, FEWEST_READINGS), 1 - FALSE_ALARM_RATE / columns)
    return series.mean(axis=0).var(axis=0, ddof=1) > limit * errors
