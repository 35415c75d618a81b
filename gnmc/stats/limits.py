"""The limit of estimates as a size L goes to infinity, averaged over forms and over the smallest size that is used.

The weights are Akaike's, as in `decay`. The scatter between the fits counts as a bound.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate, propagated
from gnmc.stats.fits import Fit, linear_fit
from gnmc.stats.thresholds import DECAYS


@dataclass(frozen=True)
class Form:
    """A constant, and terms in these powers of 1/L, or one in exp(−L/ξ)."""

    powers: tuple[float, ...] = ()
    is_exponential: bool = False

    def design(self, sizes: Floats, length: float) -> Floats:
        terms = (
            [np.exp(-sizes / length)] if self.is_exponential else [(length / sizes) ** power for power in self.powers]
        )
        return np.column_stack([np.ones(len(sizes)), *terms])

    def __str__(self) -> str:
        return (
            "exp"
            if self.is_exponential
            else "+".join(f"1/L^{one:g}" if one != 1 else "1/L" for one in self.powers) or "constant"
        )


@dataclass(frozen=True)
class SizeFit:
    form: Form
    length: float  # ξ, or the unit of the powers
    used: Array  # of each datum
    fit: Fit
    penalty: float

    def curve(self, sizes: Floats) -> Floats:
        return self.form.design(sizes, self.length) @ self.fit.coefficients


def _fits(sizes: Floats, data: Sequence[Estimate], form: Form, spare: int) -> Iterator[SizeFit]:
    distinct, count = np.unique(sizes), 1 + len(form.powers) + 2 * form.is_exponential + spare
    for smallest in distinct[: max(len(distinct) - max(count, 2) + 1, 0)]:
        used = sizes >= smallest
        lengths = np.geomspace(smallest / 8, distinct[-1] / DECAYS, 12) if form.is_exponential else [smallest]
        for length in lengths:
            fit = linear_fit(
                form.design(sizes[used], length), [one for one, is_used in zip(data, used, strict=True) if is_used]
            )
            penalty = 2 * (len(fit.coefficients) + np.sum(~used) + math.log(len(lengths)))
            yield SizeFit(form, length, used, fit, penalty)


def limit_in_size(
    sizes: Floats, data: Sequence[Estimate], forms: Sequence[Form], spare: int = 0
) -> tuple[Estimate, SizeFit] | None:
    """From fits with `spare` more sizes than parameters, and with the one of the largest weight. None if the sizes are
    too few for any form."""
    if not (fits := [fit for form in forms for fit in _fits(sizes, data, form, spare)]):
        return None
    criteria = np.array([one.fit.chi_squared + one.penalty for one in fits])
    weights = np.exp((criteria.min() - criteria) / 2)
    weights /= weights.sum()
    values, errors = np.array([(one.fit.intercept.value, one.fit.intercept.error) for one in fits]).T
    slopes = np.zeros(len(data))
    for weight, one in zip(weights, fits, strict=True):
        slopes[one.used] += weight * one.fit.intercept_slopes
    mean = propagated(weights @ values, zip(slopes, data, strict=True))
    variance = weights @ (errors**2 + (values - mean.value) ** 2)
    return mean.allowing(math.sqrt(max(variance - mean.error**2, 0))), fits[int(weights.argmax())]
