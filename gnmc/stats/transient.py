"""Finds what warm-up has left of the transient, and drift."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.stats.gamma import mean_error
from gnmc.stats.thresholds import ALARM, FEWEST_READINGS, ROUNDING


def mean_of(series: Floats) -> Estimate:
    return Estimate(series.mean(), mean_error([series - series.mean()]).error)


def transient_length(series: Floats) -> int:
    """How many entries to drop, at most half: those that differ from the second half, and as many again."""
    half = len(series) // 2
    if len(series) < FEWEST_READINGS:
        return 0
    late, cut = mean_of(series[half:]), 0
    while 2 * cut < half:
        lengths = 2 ** np.arange((half - cut).bit_length())
        means = np.cumsum(series[cut:half] - late.value)[lengths - 1] / lengths
        excess = np.abs(means) / np.sqrt(1 + half / lengths)
        if excess.max() <= ALARM * late.error + ROUNDING * np.abs(series).max() + ROUNDING**2:
            break
        cut += int(lengths[excess.argmax()])
    return min(2 * cut, half)


def drift_in_sigmas(series: Floats) -> float:
    """The slope of a straight line, over an error taken from the scatter about it."""
    if len(series) < FEWEST_READINGS:
        return 0.0
    time = np.linspace(-1, 1, len(series))
    slope = time @ (series - series.mean()) / (time @ time)
    error = mean_error([series - series.mean() - slope * time]).error / time.std()
    return float(abs(slope) / error) if error else 0.0
