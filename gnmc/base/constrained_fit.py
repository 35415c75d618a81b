"""Bayesian fits of one parameter together with a series of corrections, which may have more terms than there are data.

The model is y = θ g + Σ_k a_k f_k + noise, where y are the data, and g and the f_k are known functions. The parameter θ
has a flat prior. Each coefficient a_k has a Gaussian prior with mean 0 and one common width, the *amplitude* s. So the
caller must scale each f_k to the relative size that its term is expected to have. This is constrained curve fitting
(Lepage et al., arXiv:hep-lat/0110175).

A *candidate* is one set of functions f_k. The fit is averaged over s and over the candidates, each weighted by its
Bayesian evidence (Schindler and Phillips, arXiv:0808.3643). All integrals over θ and the a_k are Gaussian, and are done
exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import FIT, Estimate, propagated

# The error is derived from the interval that holds this much of the posterior probability.
_PROBABILITY = 0.9
# A fit whose weight is below this fraction of the largest weight is left out of the error and the p-value.
_LEAST_WEIGHT = 1e-7


@dataclass(frozen=True)
class Posterior:
    """The result of `constrained_fit`. Its *target* is the quantity that was asked for, which is usually θ."""

    value: float  # the posterior mean of the target
    error: float
    p_value: float  # of the χ² test, averaged over the fits; small if the data need a_k far beyond their priors
    slopes: Floats  # the derivative of `value` with respect to each datum, with the fits' weights held fixed
    weights: Floats  # the probability of each candidate
    coefficients: Floats  # [candidate, term]: the mean of a_k, times the candidate's probability

    def estimate(self, data: Sequence[Estimate]) -> Estimate:
        """Return the target as an estimate that stays correlated with the data.

        The errors of the data are propagated through `slopes`. What `error` has beyond them, in quadrature, is added as
        a systematic error of the kind `fit`.
        """
        noisy = propagated(self.value, zip(self.slopes, data, strict=True))
        return noisy.widened(math.sqrt(max(self.error**2 - noisy.error**2, 0)), FIT)


def constrained_fit(
    values: Floats,
    errors: Floats,
    signal: Floats,
    corrections: Floats,
    amplitudes: Floats,
    odds: Floats | float = 1.0,
    target: Floats | None = None,
) -> Posterior:
    """Fit θ, or a combination of the a_k, and average over the candidates and the amplitudes.

    Parameters
    ----------
    values, errors
        The data y and their independent, positive errors. There must be two or more.
    signal
        The function g that θ multiplies, at each datum.
    corrections
        The functions f_k, indexed by [candidate, datum, term].
    amplitudes
        The values that s may take, which all have the same prior probability.
    odds
        The prior probability of each candidate, up to a common factor.
    target
        Factors w_k, indexed by [candidate, term]. If they are given, the value and the error are those of Σ_k w_k a_k,
        and not those of θ. Each candidate needs a factor that is not zero.

    Returns
    -------
    Posterior
        The mean and the error of the target, and the probability of each candidate.
    """
    from scipy.special import chdtrc  # slow to import, and most runs never need it

    # Divide the data by their errors. Their component along g then measures θ, and the components orthogonal to g
    # measure only the corrections. "Plain" refers to the least-squares fit without any corrections.
    norm = float(np.linalg.norm(signal / errors))
    along = signal / errors / norm
    across = np.linalg.svd(along[None])[2][1:]
    plain_slopes = along / errors / norm
    plain_value = float(plain_slopes @ values)
    residuals = across @ ((values - plain_value * signal) / errors)

    # In both cases, target = plain_value − Σ_k shifts_k a_k, up to noise whose variance is `plain_variance`.
    if target is None:
        shifts, plain_variance = plain_slopes @ corrections, norm**-2
    else:
        shifts, plain_variance = -target, 0.0
        plain_value, plain_slopes = 0.0, np.zeros_like(plain_slopes)

    # The right singular vectors are the combinations of the a_k that the data measure independently.
    left, singular, right = np.linalg.svd((across / errors) @ corrections, full_matrices=False)
    measured = residuals @ left
    unexplained = np.sum((residuals - np.einsum("cdm,cm->cd", left, measured)) ** 2, axis=1)
    if left.shape[1] == left.shape[2]:  # the vectors span all residuals, so any remainder is rounding error
        unexplained[:] = 0
    measured_shifts = np.einsum("cmk,ck->cm", right, shifts)
    unmeasured = np.sum((shifts - np.einsum("cmk,cm->ck", right, measured_shifts)) ** 2, axis=1)

    # From here on, arrays are indexed by [amplitude, candidate, combination].
    priors = amplitudes[:, None, None] ** 2
    spreads = 1 + priors * singular**2
    chi_squared = np.sum(measured**2 / spreads, axis=2) + unexplained  # includes the priors' terms
    log_evidence = -(chi_squared + np.sum(np.log(spreads), axis=2)) / 2
    weights = odds * np.exp(log_evidence - log_evidence.max())
    weights /= weights.sum()
    gains = priors * singular / spreads
    means = plain_value - np.sum(gains * measured * measured_shifts, axis=2)
    variances = plain_variance + priors[..., 0] * (unmeasured + np.sum(measured_shifts**2 / spreads, axis=2))

    mean_gains = np.einsum("ac,acm->cm", weights, gains)
    value = float(np.sum(weights * means))
    counts = weights > _LEAST_WEIGHT * weights.max()
    return Posterior(
        value=value,
        error=_error_of_mixture(weights[counts], means[counts] - value, np.sqrt(variances[counts])),
        p_value=float(weights[counts] @ chdtrc(len(values) - 1, chi_squared[counts])),
        slopes=plain_slopes - np.einsum("cdm,cm->d", left, mean_gains * measured_shifts) @ across / errors,
        weights=weights.sum(axis=0),
        coefficients=np.einsum("cmk,cm->ck", right, mean_gains * measured),
    )


def _error_of_mixture(weights: Floats, offsets: Floats, widths: Floats) -> float:
    """Return the width of the Gaussian that has the same 90% interval around zero as a mixture of Gaussians.

    The components of the mixture have the given `weights`, the means `offsets` and the standard deviations `widths`.
    The mixture has heavy tails. Its standard deviation would be dominated by a few unlikely fits, and its 68% interval
    would ignore those fits altogether.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr, ndtri

    def excess(log_error: float) -> float:
        reach = ndtri((1 + _PROBABILITY) / 2) * math.exp(log_error)
        inside = ndtr((reach - offsets) / widths) - ndtr((-reach - offsets) / widths)
        return float(weights @ inside / weights.sum()) - _PROBABILITY

    bracket = math.log(widths.min() / 2), math.log(2 * np.max(widths + np.abs(offsets)))
    return math.exp(brentq(excess, *bracket, xtol=1e-6))


def evenly_spread(count: int, dimensions: int) -> Floats:
    """Return `count` fixed points that fill the unit cube evenly, as [dimension, point], for averaging over priors.

    They are the multiples of the square roots of the first primes, modulo 1. There can be six dimensions at most.
    """
    return np.outer(np.sqrt([2, 3, 5, 7, 11, 13][:dimensions]), np.arange(count) + 0.5) % 1


def log_uniform(shares: Floats, low: float, high: float) -> Floats:
    """Map numbers that are uniform between 0 and 1 to numbers whose logarithm is uniform between the bounds."""
    return low * (high / low) ** shares
