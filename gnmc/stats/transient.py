"""Finds the start of a series that is not yet in equilibrium, although the warm-up is over."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.stats.gamma import gamma_method
from gnmc.stats.thresholds import ALARM, FEWEST_READINGS, ROUNDING


def mean_of(series: Floats) -> Estimate:
    """Return the mean of one series, with its error from the Γ method."""
    return Estimate(series.mean(), gamma_method([series - series.mean()]).errors.item())


def transient_length(series: Floats) -> int:
    """Return the number of entries to drop from the start of a series, which is at most half of them.

    The means of the first 1, 2, 4, … entries are compared with the mean of the second half. If any differs by more than
    `ALARM` errors, the stretch that differs most significantly is cut, and the test is repeated on the rest. For
    safety, the result is twice the length that was cut.
    """
    half = len(series) // 2
    if len(series) < FEWEST_READINGS:
        return 0
    late, cut = mean_of(series[half:]), 0
    while 2 * cut < half:
        lengths = 2 ** np.arange((half - cut).bit_length())
        means = np.cumsum(series[cut:half] - late.value)[lengths - 1] / lengths
        # The error of each difference is that of the second half, multiplied by this square root.
        excess = np.abs(means) / np.sqrt(1 + half / lengths)
        if excess.max() <= ALARM * late.error + ROUNDING * np.abs(series).max() + ROUNDING**2:
            break
        cut += int(lengths[excess.argmax()])
    return min(2 * cut, half)
