"""This module finds the slowest relaxation in imaginary time, from the autocovariances of measured quantities.

A plateau can't rule out a slow mode, since a curve that changes slowly enough looks flat. But such a mode keeps what
was measured at one time correlated with what is measured much later.
"""

from dataclasses import dataclass

import numpy as np

from gnmc.analysis.sampled import Memory
from gnmc.base.arrays import Floats
from gnmc.stats.thresholds import ALARM, LIKELY, ROUNDING


@dataclass(frozen=True)
class Relaxation:
    """These are the relaxation times of the slowest modes. A time is infinite if its mode shows no sign of decay."""

    time: float  # the longest among all quantities
    times: Floats  # by column of the moments
    amplitudes: Floats  # by column: the square root of the covariance that is left at the longest lag
    clearest: int  # the column in which that covariance is largest against its error


def _decay_time(span: Floats, earlier: Floats, later: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(later < earlier, span / np.log(earlier / np.maximum(later, 1e-300)), np.inf)


def _times(memory: Memory) -> Floats:
    """Return each quantity's relaxation time, from its decay up to the last lag at which it exceeds the noise.

    If that decay is slow but the next lag shows only noise, the time is at most what that lag allows.
    """
    lags, covariances, errors = memory.lags, memory.covariances, memory.errors
    is_clear, columns = covariances > ALARM * errors + ROUNDING, np.arange(covariances.shape[1])
    last = len(lags) - 1 - is_clear[::-1].argmax(axis=0)
    before, after, own = np.maximum(last - 1, 0), np.minimum(last + 1, len(lags) - 1), covariances[last, columns]
    seen = _decay_time(lags[last] - lags[before], covariances[before, columns], own)
    allowed = _decay_time(lags[after] - lags[last], own, (covariances + LIKELY * errors)[after, columns])
    return np.where(is_clear.any(axis=0) & (lags[last] > 0), np.minimum(seen, allowed), 0)


def slowest_time(memory: Memory | None) -> float:
    """Return the longest relaxation time among the quantities that are not `ignored`."""
    return float(np.delete(_times(memory), list(memory.ignored)).max(initial=0)) if memory else 0.0


def relaxation_of(memory: Memory | None, moments: int, wave_time: float) -> Relaxation:
    """Return the relaxation that `memory` shows, whose first `moments` columns are the moments.

    `wave_time` is the relaxation time of the long density waves, which is measured separately.
    """
    if memory is None:
        return Relaxation(wave_time, np.full(moments, wave_time), np.zeros(moments), 0)
    left = np.maximum(memory.covariances[-1, :moments], 0)
    left[list(memory.ignored)] = 0
    clearest = int(np.argmax(left / (memory.errors[-1, :moments] + ROUNDING)))
    return Relaxation(max(slowest_time(memory), wave_time), _times(memory)[:moments], np.sqrt(left), clearest)
