"""Extrapolates estimates to an infinite size L, by averaging fits of several forms with their Bayesian evidence.

`forms.py` defines the forms, and `gnmc/base/constrained_fit.py` makes the fits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.constrained_fit import Posterior, constrained_fit
from gnmc.base.estimate import Estimate
from gnmc.stats.fits import polynomial_fit
from gnmc.stats.forms import CANDIDATES, Extra, Form
from gnmc.stats.thresholds import FALSE_ALARM_RATE, ROUNDING

_AMPLITUDES_PER_DECADE = 6
_HUGE_SIZE = 1e18  # at this L, any correction that falls faster than 1/L is negligible beside the term in 1/L


@dataclass(frozen=True)
class SizeFit:
    """The limit of a quantity as L → ∞, with the fitted curve that leads to it."""

    estimate: Estimate
    form: Form  # the most probable of the forms
    fits_data: bool  # whether the data pass the χ² test, so that corrections within their priors explain them
    _sizes: Floats = field(repr=False)
    _forms: Sequence[Form] = field(repr=False)
    _coefficients: Floats = field(repr=False)

    def curve(self, sizes: Floats) -> Floats:
        """Return the mean of all fitted curves at these sizes, which may be infinite."""
        values, is_finite = np.full(len(sizes), self.estimate.value), np.isfinite(sizes)
        corrections = _corrections(self._forms, sizes[is_finite], self._sizes)
        values[is_finite] += np.einsum("cdk,ck->d", corrections, self._coefficients)
        return values


def _corrections(forms: Sequence[Form], sizes: Floats, fitted: Floats) -> Floats:
    """Return the candidates of all forms in one array, padded with zeros to one number of terms."""
    parts = [form.corrections(sizes, fitted) for form in forms]
    width = max(part.shape[2] for part in parts)
    return np.concatenate([np.pad(part, ((0, 0), (0, 0), (0, width - part.shape[2]))) for part in parts])


def _amplitudes(sizes: Floats, values: Floats, errors: Floats) -> Floats:
    """Return the values that the overall magnitude of the corrections at the smallest L may take in the fit.

    They are evenly spaced in their logarithm. They start at the smallest error, since data can never show that
    corrections are smaller than that. They end at the magnitude of the quantity itself, plus the correction in 1/L that
    would explain the spread of the data.
    """
    most = np.max(np.abs(values) + 3 * errors) + np.ptp(values) / (1 - sizes.min() / sizes.max())
    least = errors.min()
    return np.geomspace(least, most, 2 + round(_AMPLITUDES_PER_DECADE * math.log10(most / least)))


def _odds(forms: Sequence[Form]) -> Floats:
    """Return the prior probability of each candidate, up to a common factor.

    The form `exp`, which describes a system with a gap, is as likely as all other forms together.
    """
    has_gap = np.array([form == Form((), Extra.EXPONENTIAL) for form in forms])
    return np.repeat(1 / np.where(has_gap, has_gap.sum(), (~has_gap).sum()), CANDIDATES)


def _posterior(
    sizes: Floats, data: Sequence[Estimate], forms: Sequence[Form], target: Floats | None = None
) -> Posterior:
    """Fit the forms to the data. `target` has the meaning that it has in `constrained_fit`."""
    values = np.array([one.value for one in data])
    errors = np.hypot([one.error for one in data], ROUNDING * (np.abs(values).max() or 1))
    corrections, amplitudes = _corrections(forms, sizes, sizes), _amplitudes(sizes, values, errors)
    return constrained_fit(values, errors, np.ones(len(data)), corrections, amplitudes, _odds(forms), target)


def limit_in_size(sizes: Floats, data: Sequence[Estimate], forms: Sequence[Form]) -> SizeFit:
    """Extrapolate estimates to an infinite size.

    Parameters
    ----------
    sizes
        The size of each estimate. There must be two different ones at least, and a size may occur more than once.
    data
        The estimates, which the fit takes as independent.
    forms
        The forms that the corrections may have.

    Returns
    -------
    SizeFit
        The limit and its curve. What the limit's error has beyond the propagated errors of the data counts as a
        systematic error of the kind `fit`.
    """
    posterior = _posterior(sizes, data, forms)
    best = forms[int(posterior.weights.reshape(-1, CANDIDATES).sum(axis=1).argmax())]
    fits_data = posterior.p_value >= FALSE_ALARM_RATE
    return SizeFit(posterior.estimate(data), best, fits_data, sizes, forms, posterior.coefficients)


def first_coefficient(sizes: Floats, data: Sequence[Estimate], forms: Sequence[Form]) -> Estimate:
    """Return the coefficient c in limit + c/L + …, from the same average over fits as `limit_in_size` makes.

    The parameters are those of `limit_in_size`. The corrections of every form must begin with 1/L.
    """
    share_of_each_term = _HUGE_SIZE * _corrections(forms, np.array([_HUGE_SIZE]), sizes)[:, 0]
    return _posterior(sizes, data, forms, share_of_each_term).estimate(data)


def truncation_bound(x: Sequence[float], data: Sequence[Estimate], order: int) -> float:
    """Return the systematic error of extrapolating to x = 0 with a polynomial that stops at the power `order`.

    It is √(σ_s² − σ_p²), where σ_p is the error of the polynomial's value at x = 0, and σ_s is that of a constrained
    fit with the higher powers too. It is zero if the polynomial has so many terms that σ_p exceeds σ_s.
    """
    if order == 0:  # the caller states that nothing depends on x
        return 0.0
    series = limit_in_size(1 / np.array(x, float), data, [Form(tuple(range(1, order + 1)))])
    return math.sqrt(max(series.estimate.error**2 - polynomial_fit(x, data, order).intercept.error ** 2, 0))
