"""This module finds the limit of estimates that depend on a time: a correction window, projection time or separation.

A *reading* is the estimate at one time. Exponentials are fitted to the readings from each first time on, and the fits
are averaged with Akaike's weights (Jay and Neil, arXiv:2008.01069). A later reading is an earlier one plus fresh noise,
so the fits take the steps between readings as independent.

The result is always one of the readings, and never an extrapolation. The fits choose it, and measure its bias.

Noise that looks like a decay would bias the choice towards a reading that holds this very noise. So the choice is
*cross-fitted*: each half of the run is read at the time that the other half has chosen.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import DECAYS, FALSE_ALARM_RATE, LEAST_DECAYS, NEGLIGIBLE, NOTEWORTHY, ROUNDING


@dataclass(frozen=True)
class Limit:
    """A limit says at which times some curves are read, and how much of their decay remains there as a bias."""

    indices: tuple[int, int]  # the indices of the times at which the run's earlier and later half are read
    bias: Floats  # by curve: the remaining decay, averaged over the fits
    bias_error: Floats  # by curve: the standard deviation of that
    is_reached: bool  # if not, the curves still change at the last time, and the bias may be larger

    @property
    def index(self) -> int:
        return max(self.indices)

    def read(self, curves: Fluctuating) -> Fluctuating:
        """Return the cross-fitted reading of any curves that have these times along their first axis."""
        earlier, later = self.indices
        return curves[earlier] if earlier == later else curves[earlier].spliced(curves[later])


def _fits(shapes: Floats, steps: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit sums of exponentials, by [fit, time, term], to the steps between readings, by [time, curve].

    Returns χ² by [fit, curve], and the mean and the variance of what is left of the decay by [fit, time, curve].
    """
    design, weights = np.diff(shapes, axis=1), noise**-2
    curvatures = np.einsum("ftk,ftl,tc->fckl", design, design, weights, optimize=True)
    gradients = (design.swapaxes(1, 2) @ (steps * weights)).swapaxes(1, 2)
    covariances = np.linalg.inv(curvatures * (1 + 1e-9 * np.eye(shapes.shape[-1])))
    amplitudes = (covariances @ gradients[..., None])[..., 0].swapaxes(1, 2)
    chi_squared = np.sum((steps - design @ amplitudes) ** 2 * weights, axis=1)
    products = (shapes[..., None] * shapes[..., None, :]).reshape(*shapes.shape[:2], -1)
    return chi_squared, shapes @ amplitudes, products @ covariances.reshape(*covariances.shape[:2], -1).swapaxes(1, 2)


def _biases(
    times: Floats, values: Floats, noise: Floats, slowest: float, longest: float, falls: bool
) -> tuple[Floats, Floats]:
    """Return the mean and the mean square, over all fits, of the bias by [time, curve].

    Each fit has the slowest mode, if one is known, and at most one more. That one's decay time is at most `longest`,
    and short enough for it to decay within the readings.
    """
    longest, criteria, means, squares = min(times[-1] / DECAYS, longest), [], [], []
    known = [slowest] if slowest > longest else []
    for first in range(max(len(times) - 2 - len(known), 1)):
        later, steps = times[first:] - times[first], np.diff(values[first:], axis=0)
        others = longest / 2 ** np.arange(0, max(np.log2(4 * longest / later[1]), 0.1), 0.5)
        for decays in (np.array([known]), np.array([[*known, one] for one in others])):
            chi_squared, left, variance = _fits(np.exp(-later[:, None] / decays[:, None]), steps, noise[first:])
            if falls:  # a falling curve has no negative bias, so take about the variance of a Gaussian's positive part
                variance = variance / (1 + np.minimum(left, 0) ** 2 / (2 * variance + ROUNDING**2))
            left = np.hstack([values[:first] - values[first] + left[:, :1], left])
            means.append(np.maximum(left, 0) if falls else left)
            squares.append(means[-1] ** 2 + np.hstack([variance[:, [0] * first], variance]))
            criteria.append(chi_squared + 2 * (decays.shape[1] + first + np.log(len(decays))))
    excess = np.concatenate(criteria) - np.concatenate(criteria).min(axis=0)
    weights = (np.exp(-excess / 2) / np.exp(-excess / 2).sum(axis=0))[:, None]
    return np.sum(weights * np.concatenate(means), axis=0), np.sum(weights * np.concatenate(squares), axis=0)


def find_limit(
    times: Floats,
    curves: Fluctuating,
    shortest: float = 0.0,
    slowest: float = 0.0,
    falls: bool = False,
    index: int | None = None,
    precision: float = ROUNDING,
    longest: float = np.inf,
) -> Limit:
    """Choose the time at which curves are read, and measure the bias that remains there.

    Parameters
    ----------
    times
        The rising times of the readings.
    curves
        The readings, by [time, curve].
    shortest
        No earlier time is chosen.
    slowest
        The relaxation time of a mode that is known to exist, or 0.
    falls
        Whether the true curves can only fall, as effective masses do. A rise is then noise.
    index
        The index of a time to read at. If it is given, only the bias is measured.
    precision
        The relative precision of the arithmetic. A smaller change does not count.
    longest
        An upper limit from theory on any mode's relaxation time. If the times are long enough for such a mode to decay,
        a late change is taken as noise.
    """
    values, last = curves.mean, len(times) - 1
    if last < 2:
        return Limit((last, last), 0 * values[0], np.abs(values[-1] - values[0]), False)
    rounding = precision * np.maximum(np.abs(values[0]), 1)
    middle = max(int(np.searchsorted(times, times[-1] / 2, "right")) - 1, 0)
    errors, noise, late = (
        np.maximum(one.errors(), rounding) for one in (curves, curves[1:] - curves[:-1], curves[-1] - curves[middle])
    )
    # One call fits the whole run and its two halves, as if they were further curves.
    together = np.hstack([values, *curves.half_means()]), np.hstack([noise, 2**0.5 * noise, 2**0.5 * noise])
    means, squares = (np.split(one, 3, axis=1) for one in _biases(times, *together, slowest, longest, falls))

    def choice(bias_squares: Floats) -> int:
        """Return the index of the time with the least σ² + 4b², for the noise σ and the bias b.

        A bias is the same in every run, so it counts for more than noise. With several curves, each one's loss is
        divided by its own minimum, and the largest of those ratios is minimised.
        """
        first = min(int(np.searchsorted(times, shortest)), last)
        losses = (errors**2 + bias_squares / NOTEWORTHY**2)[first:]
        return first + int((losses / losses.min(axis=0)).max(axis=1).argmin())

    clear, fall = -NormalDist().inv_cdf(FALSE_ALARM_RATE / (2 * len(rounding))), values[middle] - values[-1]
    changes = (fall if falls else np.abs(fall)) > clear * late
    has_room = LEAST_DECAYS * max(longest, slowest) <= times[-1]
    goes_on = not has_room and bool(np.any(changes & (squares[0][-1] > (NEGLIGIBLE * errors[-1]) ** 2)))
    indices = [last, last] if goes_on else [choice(squares[2]), choice(squares[1])]
    indices = indices if index is None else [index, index]
    bias_error = np.sqrt(np.maximum(squares[0] - means[0] ** 2, 0))[indices].mean(axis=0)
    is_reached = bool(times[-1] >= shortest and not goes_on)
    return Limit((indices[0], indices[1]), means[0][indices].mean(axis=0), bias_error, is_reached)
