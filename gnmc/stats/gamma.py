"""Errors of autocorrelated data, by Wolff's Γ method (arXiv:hep-lat/0306017), as pyerrors computes them.

For a series of N entries, let Γ(t) be the autocovariance at the lag t, and ρ(t) = Γ(t)/Γ(0). The variance of the mean
is 2 τ Γ(0)/N, with the integrated autocorrelation time τ = ½ + Σ_{t=1}^{W} ρ(t). The sum is cut off at a *window* W,
beyond which further terms would add more noise than signal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.stats.thresholds import REACH, WINDOW_FACTOR

_VALUES_AT_A_TIME = 1 << 18  # about this many numbers are analysed at a time, which bounds the memory
_FEWEST_LAGS_FOR_A_TAIL = 4


@dataclass(frozen=True)
class Noise:
    """The statistical errors of an array of means, each of which comes from a series of `count` entries."""

    errors: Floats
    autocorrelation_times: Floats  # the integrated time τ, in entries; it is ½ if they are independent
    count: int

    @property
    def independent(self) -> Floats:
        """The effective number of independent entries in each series, count/(2τ)."""
        return self.count / (2 * self.autocorrelation_times)


def _autocovariance(chains: Sequence[Floats]) -> Floats:
    """Return Γ as [lag, column], pooled over chains whose deviations from the mean are given as [entry, column]."""
    lags = max(max(map(len, chains)) // 2, 2)
    size = 1 << (max(map(len, chains)) + lags - 1).bit_length()
    power = sum(np.abs(np.fft.rfft(chain.T, size)) ** 2 for chain in chains)
    pairs = sum(np.maximum(len(chain) - np.arange(lags), 0) for chain in chains)
    return (np.fft.irfft(power)[:, :lags] / np.maximum(pairs, 1)).T


def _wolff_windows(times: Floats, count: int) -> Ints:
    """Return the window W of each column, by Wolff's automatic criterion.

    `times` holds the integrated time τ for each possible window, as [window, column]. A single exponential with that τ
    would decay in the time 1/ln((2τ + 1)/(2τ − 1)). Let T be `WINDOW_FACTOR` times that, and N the `count` of entries.
    W is the first lag with exp(−W/T) < T/√(WN), where the noise of the sum grows faster than its truncation error
    falls.
    """
    lags = np.arange(1, len(times))[:, None]
    decays = WINDOW_FACTOR / np.log((2 * times[1:] + 1) / (2 * times[1:] - 1))
    stops = np.exp(-lags / decays) < decays / np.sqrt(lags * count)
    stops[-1] = True
    return 1 + stops.argmax(axis=0)


def _tail_windows(rho: Floats, count: int) -> Ints:
    """Return the first lag at which the autocorrelation ρ is within one error of zero.

    That error is Madras and Sokal's, in the form of Lüscher's equation (E.11) in arXiv:hep-lat/0409106.
    """
    last = max(len(rho) // 2 - 2, 1)
    windows, pending = np.full(rho.shape[1], last), np.arange(rho.shape[1])
    for lag in range(1, last):
        own, steps = rho[:, pending], np.arange(1, len(rho) - lag)
        terms = own[lag + steps] + own[np.abs(lag - steps)] - 2 * own[lag] * own[steps]
        is_lost = own[lag] < np.sqrt(np.sum(terms**2, axis=0) / count)
        windows[pending[is_lost]], pending = lag, pending[~is_lost]
        if not len(pending):
            break
    return windows


def _errors_and_times(chains: Sequence[Floats], slowest: float) -> tuple[Floats, Floats]:
    """Return the error of the mean and the integrated autocorrelation time of each column, for `gamma_method`."""
    gamma, count = _autocovariance(chains), sum(map(len, chains))
    varies, columns = gamma[0] > 0, np.arange(gamma.shape[1])
    rho = np.where(varies, gamma, 0) / np.where(varies, gamma[0], 1)
    times = np.maximum(np.cumsum(rho, axis=0) - 0.5, 0.5 + 1e-15)
    if slowest and len(rho) >= _FEWEST_LAGS_FOR_A_TAIL:
        windows = _tail_windows(rho, count)
        tails = slowest * np.abs(rho[windows + 1, columns])
    else:
        windows, tails = _wolff_windows(times, count), np.zeros(len(columns))
    # Subtracting the sample mean has biased Γ downward, and the factor with 2W + 1 corrects that.
    time = times[windows, columns] * (count + 2 * windows + 1) / (count + 1) + tails
    return np.sqrt(2 * time * np.where(varies, gamma[0], 0) * (count + 1)) / count, np.where(varies, time, 0.5)


def gamma_method(chains: Sequence[Floats], slowest: float = 0.0) -> Noise:
    """Return the errors of an array of means, from each chain's deviations from those means, as [entry, ...].

    For a function of means, pass its linearised deviations. If the slowest mode of the Markov chain is known, `slowest`
    is its autocorrelation time in entries. Γ is then taken to decay with that time beyond the window W, which adds the
    *tail* slowest × |ρ(W + 1)| to τ (Schaefer, Sommer and Virotta, arXiv:1009.5228).
    """
    count, shape = sum(map(len, chains)), chains[0].shape[1:]
    flat, width = [chain.reshape(len(chain), -1) for chain in chains], max(_VALUES_AT_A_TIME // count, 1)
    found = np.empty((2, math.prod(shape)))
    for first in range(0, found.shape[1], width):
        part = slice(first, first + width)
        found[:, part] = _errors_and_times([chain[:, part] for chain in flat], slowest)
    return Noise(found[0].reshape(shape), found[1].reshape(shape), count)


def student_factor(readings: Floats | float) -> Floats:
    """Return the factor that widens an error which was itself estimated from few independent readings.

    It is the quantile of Student's t distribution over that of the normal distribution, both taken at `REACH` standard
    deviations. An interval of `REACH` widened errors then has the coverage that it would have for a Gaussian.
    """
    from scipy.special import ndtr, stdtrit  # slow to import

    return stdtrit(np.maximum(np.asarray(readings) - 1, 1), ndtr(REACH)) / REACH
