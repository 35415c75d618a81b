"""Errors of autocorrelated data, by Wolff's Γ method (arXiv:hep-lat/0306017)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats

_WINDOW_FACTOR = 2.0  # Wolff's S
_FEWEST_WINDOWS = 10  # in the series, for a tail to be told from noise
_CLEAR_TAIL = 3.0  # errors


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
    count, gamma = sum(map(len, replicas)), _autocovariance(replicas)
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
    count, gamma, plain = sum(map(len, replicas)), _autocovariance(replicas), mean_error(replicas)
    longest = min(count // _FEWEST_WINDOWS, len(gamma) - 1)
    windows = np.array([plain.window << power for power in range(1, 32) if 0 < plain.window << power <= longest])
    if not len(windows):
        return plain.error
    variances = (2 * np.cumsum(gamma) - gamma[0]) / count * (1 + (2 * np.arange(len(gamma)) + 1) / count)
    # The ratio of two variances is about a χ², whose cube root is about normal (Wilson and Hilferty).
    sigmas = (np.cbrt(variances[windows] / plain.error**2) - 1) * 1.5 * np.sqrt(count / (windows - plain.window))
    if sigmas.max() < _CLEAR_TAIL:
        return plain.error
    window = min(2 * int(windows[sigmas.argmax()]), longest)
    return math.sqrt(variances[: window + 1].max()) * student_factor(count // (2 * window), _CLEAR_TAIL)


def event_size(replicas: Sequence[Floats]) -> float:
    """How far the mean is moved by one of the events that make up its noise: its third cumulant over its second. That
    is the error over √n for n rare events, and next to nothing for Gaussian noise."""
    length = math.ceil(4 * mean_error(replicas).autocorrelation_time)
    bins = np.concatenate([np.add.reduceat(series, np.arange(0, len(series), length)) for series in replicas])
    return float(abs(np.sum(bins**3)) / (bins @ bins) / sum(map(len, replicas))) if bins @ bins > 0 else 0.0


def student_factor(readings: int, sigmas: float) -> float:
    """An error that rests on few readings must grow by this, to hold as far out as a known one does."""
    freedom, square = max(readings - 1, 1), sigmas**2
    return 1 + (square + 1) / (4 * freedom) + (5 * square**2 + 16 * square + 3) / (96 * freedom**2)
