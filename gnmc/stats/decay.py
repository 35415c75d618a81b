"""Reads the limit of estimates that depend on a time: a correction window, a projection time or a separation.

Exponentials are fitted from each first time on, and averaged with Akaike's weights (Jay and Neil, arXiv:2008.01069).
A later reading is an earlier one plus fresh noise, so the fits take the steps between readings, as independent.
The result is always a reading, and no extrapolation. The fits say which, and how much bias it may hold.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import DECAYS, FALSE_ALARM_RATE, NEGLIGIBLE, NOTEWORTHY, ROUNDING


@dataclass(frozen=True)
class Limit:
    index: int  # of the time at which to read all the curves
    biases: Floats  # [time, curve]: the rms, over the fits, of what is left of the decay
    is_reached: bool  # if not, the curves still change at the last time, and the biases may be larger

    @property
    def bias(self) -> Floats:
        return self.biases[self.index]


def _fit(shapes: Floats, steps: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the exponentials [time, kind] to the steps [time, curve]: χ², and the mean and variance of what they leave."""
    design, data = np.diff(shapes, axis=0) / noise.T[..., None], (steps / noise).T
    inverse = np.linalg.pinv(design)
    amplitudes = np.einsum("ckt,ct->ck", inverse, data)
    residuals = data - np.einsum("ctk,ck->ct", design, amplitudes)
    return np.sum(residuals**2, axis=1), shapes @ amplitudes.T, np.square(shapes @ inverse).sum(axis=-1).T


def _biases(times: Floats, values: Floats, noise: Floats, slowest: float, falls: bool) -> Floats:
    """Each fit has the slowest mode, if one is known, and perhaps one more, with any time that the readings outlast."""
    longest, criteria, squares = times[-1] / DECAYS, [], []
    known = [slowest] if slowest > longest else []
    for first in range(max(len(times) - 2 - len(known), 1)):
        later, steps = times[first:] - times[first], np.diff(values[first:], axis=0)
        others = longest / 2 ** np.arange(0, max(np.log2(4 * longest / later[1]), 0.1), 0.5)
        for decays, prior in [(known, 1.0), *(([*known, one], 1 / len(others)) for one in others)]:
            chi_squared, left, variance = _fit(np.exp(-later[:, None] / np.array(decays)), steps, noise[first:])
            if falls:  # about what is left of a Gaussian's variance, if only its positive part can be true
                variance = variance / (1 + np.minimum(left, 0) ** 2 / (2 * variance + ROUNDING**2))
            left = np.vstack([values[:first] - values[first] + left[0], left])
            squares.append((np.maximum(left, 0) if falls else left) ** 2 + np.vstack([variance[[0] * first], variance]))
            criteria.append(chi_squared + 2 * (len(decays) + first) - 2 * np.log(prior))
    weights = np.exp((np.min(criteria, axis=0) - criteria) / 2)
    return np.sqrt(np.einsum("mc,mtc->tc", weights / weights.sum(axis=0), squares))


def find_limit(
    times: Floats, curves: Fluctuating, shortest: float = 0.0, slowest: float = 0.0, falls: bool = False
) -> Limit:
    """`curves` is [time, curve]. No time before `shortest` will do. A mode may be known to relax in `slowest`.
    If the true curves can only fall, as effective masses do, a rise is noise."""
    values, last = curves.mean, len(times) - 1
    if last < 2:
        return Limit(last, np.abs(values - values[0])[[last] * len(times)], False)
    rounding, half = (
        ROUNDING * np.maximum(np.abs(values[0]), 1),
        int(np.searchsorted(times, times[-1] / 2, "right")) - 1,
    )
    errors, noise, late = (
        np.maximum(one.errors(), rounding) for one in (curves, curves[1:] - curves[:-1], curves[-1] - curves[half])
    )
    biases = _biases(times, values, noise, slowest, falls)

    # A bias is the same in every run, so it counts for more than noise. The curve that loses most decides.
    losses = (errors**2 + (biases / NOTEWORTHY) ** 2)[(first := min(int(np.searchsorted(times, shortest)), last)) :]
    index = first + int((losses / losses.min(axis=0)).max(axis=1).argmin())
    clear = -NormalDist().inv_cdf(FALSE_ALARM_RATE / (2 * len(rounding)))
    fall = values[half] - values[-1]
    goes_on = ((fall if falls else np.abs(fall)) > clear * late) & (biases[-1] > NEGLIGIBLE * errors[-1])
    return Limit(last if goes_on.any() else index, biases, bool(times[-1] >= shortest and not goes_on.any()))
