"""Finds what the warm-up has left of the transient."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.stats.gamma import gamma_method
from gnmc.stats.thresholds import ALARM, FEWEST_READINGS, ROUNDING


def mean_of(series: Floats) -> Estimate:
    return Estimate(series.mean(), gamma_method([series - series.mean()]).errors.item())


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
