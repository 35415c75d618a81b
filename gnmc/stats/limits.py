"""The limit of estimates as a size L goes to infinity, averaged over forms by their evidence."""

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
_HUGE_SIZE = 1e18  # at which any correction that falls faster than 1/L is lost in the rounding


@dataclass(frozen=True)
class SizeFit:
    """A limit, with the averaged curve that leads to it."""

    estimate: Estimate
    form: Form  # the most probable one
    fits_data: bool  # whether corrections of natural size explain the data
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
    """Return the sizes that the corrections may have at the smallest L, evenly spaced in their logarithm.

    They start at the noise, since data can never show that corrections are smaller than that. They end at the size of
    the quantity itself, plus the correction in 1/L that the spread of the data suggests.
    """
    most = np.max(np.abs(values) + 3 * errors) + np.ptp(values) / (1 - sizes.min() / sizes.max())
    least = errors.min()
    return np.geomspace(least, most, 2 + round(_AMPLITUDES_PER_DECADE * math.log10(most / least)))


def _odds(forms: Sequence[Form]) -> Floats:
    """Return the prior probability of each candidate. A gap is as likely as none, however many forms each case has."""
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
        The part of its error that is not the data's noise counts as a bound.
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
    """Return what the powers above `order` add, in quadrature, to the error of a polynomial's value at x = 0.

    It is zero where the polynomial is so long that its noise already exceeds the error of the whole series.
    """
    if order == 0:  # the caller states that nothing depends on x
        return 0.0
    series = limit_in_size(1 / np.array(x, float), data, [Form(tuple(range(1, order + 1)))])
    return math.sqrt(max(series.estimate.error**2 - polynomial_fit(x, data, order).intercept.error ** 2, 0))
