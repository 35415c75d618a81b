"""Errors of autocorrelated data, by Wolff's Γ method (arXiv:hep-lat/0306017)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.stats.thresholds import AUTOCORRELATION_TIMES, FEWEST_READINGS, LIKELY, REACH, WINDOW_FACTOR


@dataclass(frozen=True)
class MeanError:
    error: float
    autocorrelation_time: float  # integrated, in entries; ½ for independent ones
    window: int = 0  # the last lag that was summed


def _autocovariance(replicas: Sequence[Floats]) -> Floats:
    """[lag, column]"""
    lags = max(max(map(len, replicas)) // 2, 2)
    products, pairs = np.zeros((math.prod(replicas[0].shape[1:]), lags)), np.zeros(lags)
    for series in replicas:
        size = 1 << (len(series) + lags).bit_length()
        products += np.fft.irfft(np.abs(np.fft.rfft(series.reshape(len(series), -1).T, size)) ** 2)[:, :lags]
        pairs += np.maximum(len(series) - np.arange(lags), 0)
    return (products / np.maximum(pairs, 1)).T


def _windowed(gamma: Floats, count: int) -> tuple[Floats, Floats, Ints]:
    """The fields of `MeanError`, by column. It stops summing where the noise that is added outgrows the tail."""
    varies, window = gamma[0] > 0, np.arange(1, len(gamma))[:, None]
    times = np.maximum(np.cumsum(np.where(varies, gamma, 0), axis=0) / np.where(varies, gamma[0], 1) - 0.5, 0.5 + 1e-9)
    decay = WINDOW_FACTOR / np.log((2 * times[1:] + 1) / (2 * times[1:] - 1))
    stops = np.exp(-window / decay) < decay / np.sqrt(window * count)
    stops[-1] = True
    last = 1 + stops.argmax(axis=0)
    time = times[last, np.arange(len(last))] * (1 + (2 * last + 1) / count)  # subtracting the mean has biased Γ down
    return np.sqrt(2 * time * np.where(varies, gamma[0], 0) / count), np.where(varies, time, 0.5), last * varies


def mean_error(replicas: Sequence[Floats]) -> MeanError:
    """The error of a mean, from each replica's deviations from it. For a function of means, pass its linearisation."""
    return MeanError(*(one.item() for one in _windowed(_autocovariance(replicas), sum(map(len, replicas)))))


def mean_errors(replicas: Sequence[Floats]) -> Floats:
    """Of an array of means. The entries lie along the first axis."""
    count, flat = sum(map(len, replicas)), [series.reshape(len(series), -1) for series in replicas]
    width = max((1 << 18) // count, 1)  # columns at a time, to bound the memory
    errors = np.empty(flat[0].shape[1])
    for first in range(0, len(errors), width):
        part = slice(first, first + width)
        errors[part] = _windowed(_autocovariance([series[:, part] for series in flat]), count)[0]
    return errors.reshape(replicas[0].shape[1:])


def error_with_tail(replicas: Sequence[Floats], slowest: float = 0.0) -> float:
    """Wolff's window suits one decay. It stops short of a faint and slow one that follows a fast one.

    If a mode is known to last for `slowest` entries, what is left of Γ beyond the window decays with that time
    (Schaefer, Sommer and Virotta, arXiv:1009.5228). Unknown ones are sought with longer windows.
    """
    count, gamma = sum(map(len, replicas)), _autocovariance(replicas)[:, 0]
    plain, longest = mean_error(replicas), min(2 * count // FEWEST_READINGS, len(gamma) - 1)
    if not 0 < 2 * plain.window <= longest:
        return plain.error
    left = max(gamma[plain.window + 1 : 2 * plain.window + 1].mean(), 0)
    error = math.sqrt(plain.error**2 + 2 * min(slowest, longest) * left / count)

    windows = np.array([plain.window << power for power in range(1, 32) if plain.window << power <= longest])
    variances = (2 * np.cumsum(gamma) - gamma[0]) / count * (1 + (2 * np.arange(len(gamma)) + 1) / count)
    # The ratio of two variances is about a χ², whose cube root is about normal (Wilson and Hilferty).
    sigmas = (np.cbrt(variances[windows] / plain.error**2) - 1) * 1.5 * np.sqrt(count / (windows - plain.window))
    if sigmas.max() < REACH:
        return error
    window = min(2 * int(windows[sigmas.argmax()]), longest)
    return max(error, math.sqrt(variances[: window + 1].max()) * student_factor(count // (2 * window), REACH))


def contributing_entries(replicas: Sequence[Floats]) -> float:
    """How many entries, in effect, make up the variance. For Gaussian noise that is a third of them."""
    sizes = np.abs(np.concatenate(replicas))
    if not sizes.any():
        return len(sizes)
    squares = (sizes / sizes.max()) ** 2
    return float(squares.sum() ** 2 / (squares @ squares))


def has_rare_events(replicas: Sequence[Floats]) -> bool:
    """Whether a few of them make the noise."""
    return contributing_entries(replicas) < min(AUTOCORRELATION_TIMES / 2, sum(map(len, replicas)) / FEWEST_READINGS)


def event_size(replicas: Sequence[Floats]) -> float:
    """How far the mean is moved by one of the events that make up its noise: its third cumulant over its second. That
    is the error over √n for n rare events. A short Gaussian series is skewed by chance, and that much is taken off."""
    length = math.ceil(4 * mean_error(replicas).autocorrelation_time)
    bins = np.concatenate([np.add.reduceat(series, np.arange(0, len(series), length)) for series in replicas])
    count, squares = len(bins), bins @ bins
    if not squares > 0:
        return 0.0
    chance = 6 * max(count - 2, 0) / ((count + 1) * (count + 3))  # the variance of a Gaussian sample's skewness
    excess = (np.sum(bins**3) / squares) ** 2 - LIKELY**2 * chance * squares / count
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
