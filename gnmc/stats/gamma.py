"""Errors of autocorrelated data, by Wolff's Γ method (arXiv:hep-lat/0306017)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats

REACH = 3.0  # errors: how far out an error bar is made to hold, where the noise may not be Gaussian
_WINDOW_FACTOR = 2.0  # Wolff's S
_FEWEST_WINDOWS = 10  # in the series, for a tail to be told from noise
_CLEAR_TAIL = 3.0  # errors
_CLEAR_SKEW = 2.0
_MANY_EVENTS = 100


@dataclass(frozen=True)
class MeanError:
    error: float
    autocorrelation_time: float  # integrated, in entries; ½ for independent ones
    window: int = 0  # the last lag that was summed


def _autocovariance(replicas: Sequence[Floats]) -> Floats:
    lags = max(max(map(len, replicas)) // 2, 1)
    products, pairs = np.zeros(lags), np.zeros(lags)
    for series in replicas:
        size = 1 << (len(series) + lags).bit_length()
        products += np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[:lags]
        pairs += np.maximum(len(series) - np.arange(lags), 0)
    return products / pairs


def mean_error(replicas: Sequence[Floats]) -> MeanError:
    """The error of a mean, from each replica's deviations from it. For a function of means, pass its linearisation."""
    return _windowed(_autocovariance(replicas), sum(map(len, replicas)))


def _windowed(gamma: Floats, count: int) -> MeanError:
    lags = len(gamma)
    if not gamma[0] > 0:
        return MeanError(0.0, 0.5)

    # Stop summing where the noise that is added outgrows the tail that is left.
    times = np.maximum(np.cumsum(gamma) / gamma[0] - 0.5, 0.5 + 1e-9)
    window = np.arange(1, lags)
    decay = _WINDOW_FACTOR / np.log((2 * times[1:] + 1) / (2 * times[1:] - 1))
    stops = window[np.exp(-window / decay) < decay / np.sqrt(window * count)]
    last = int(stops[0]) if len(stops) else lags - 1
    time = times[last] * (1 + (2 * last + 1) / count)  # subtracting the mean has biased Γ down
    return MeanError(float(np.sqrt(2 * time * gamma[0] / count)), float(time), last)


def error_with_tail(replicas: Sequence[Floats]) -> float:
    """Wolff's window suits one decay. It stops short of a faint and slow one that follows a fast one, though that may
    hold most of the variance. So longer windows are tried, and the one that shows a tail most clearly is doubled."""
    count, gamma = sum(map(len, replicas)), _autocovariance(replicas)
    plain, longest = _windowed(gamma, count), min(count // _FEWEST_WINDOWS, len(gamma) - 1)
    windows = np.array([plain.window << power for power in range(1, 32) if 0 < plain.window << power <= longest])
    if not len(windows):
        return plain.error
    variances = (2 * np.cumsum(gamma) - gamma[0]) / count * (1 + (2 * np.arange(len(gamma)) + 1) / count)
    # The ratio of two variances is about a χ², whose cube root is about normal (Wilson and Hilferty).
    sigmas = (np.cbrt(variances[windows] / plain.error**2) - 1) * 1.5 * np.sqrt(count / (windows - plain.window))
    if sigmas.max() < _CLEAR_TAIL:
        return plain.error
    window = min(2 * int(windows[sigmas.argmax()]), longest)
    return math.sqrt(variances[: window + 1].max()) * student_factor(count // (2 * window), REACH)


def contributing_entries(replicas: Sequence[Floats]) -> float:
    """How many entries, in effect, make up the variance. For Gaussian noise that is a third of them."""
    sizes = np.abs(np.concatenate(replicas))
    if not sizes.any():
        return len(sizes)
    squares = (sizes / sizes.max()) ** 2
    return float(squares.sum() ** 2 / (squares @ squares))


def has_rare_events(replicas: Sequence[Floats]) -> bool:
    """Whether a few of them make the noise."""
    return contributing_entries(replicas) < min(_MANY_EVENTS, sum(map(len, replicas)) / 10)


def event_size(replicas: Sequence[Floats]) -> float:
    """How far the mean is moved by one of the events that make up its noise: its third cumulant over its second. That
    is the error over √n for n rare events. A short Gaussian series is skewed by chance, and that much is taken off."""
    length = math.ceil(4 * mean_error(replicas).autocorrelation_time)
    bins = np.concatenate([np.add.reduceat(series, np.arange(0, len(series), length)) for series in replicas])
    count, squares = len(bins), bins @ bins
    if not squares > 0:
        return 0.0
    chance = 6 * max(count - 2, 0) / ((count + 1) * (count + 3))  # the variance of a Gaussian sample's skewness
    excess = (np.sum(bins**3) / squares) ** 2 - _CLEAR_SKEW**2 * chance * squares / count
    return math.sqrt(max(excess, 0)) / sum(map(len, replicas))


def error_of_few(replicas: Sequence[Floats]) -> float:
    """For readings that should be independent, but are few. The Γ method errs upward on those, since it never goes
    below τ = ½. So Student's factor is an alternative to it, and does not come on top."""
    readings = np.concatenate(replicas)
    independent = math.sqrt(readings @ readings / (len(readings) * max(len(readings) - 1, 1)))
    return max(mean_error(replicas).error, student_factor(len(readings), REACH) * independent)


def student_factor(readings: int, sigmas: float) -> float:
    """An error that rests on few readings must grow by this, to hold as far out as a known one does."""
    freedom, square = max(readings - 1, 1), sigmas**2
    return 1 + (square + 1) / (4 * freedom) + (5 * square**2 + 16 * square + 3) / (96 * freedom**2)
