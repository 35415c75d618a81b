"""Weighted linear least-squares fits to independent estimates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import FIT, Estimate


@dataclass(frozen=True)
class Fit:
    """The result of a linear fit. Its first coefficient is the constant term, or *intercept*."""

    coefficients: Floats
    covariance: Floats
    chi_squared: float
    degrees_of_freedom: int
    intercept_slopes: Floats  # the derivative of the intercept with respect to each datum
    bound: float = 0.0  # the systematic error of the intercept, from terms that the fit leaves out

    @property
    def intercept(self) -> Estimate:
        return Estimate(self.coefficients[0], np.sqrt(self.covariance[0, 0])).widened(self.bound, FIT)

    @property
    def p_value(self) -> float:
        """The probability of a χ² at least this large if the model is right. It is 1 without degrees of freedom."""
        if self.degrees_of_freedom == 0:
            return 1.0
        from scipy.special import chdtrc  # slow to import, and a single run never needs it

        return float(chdtrc(self.degrees_of_freedom, self.chi_squared))


def linear_fit(design: Floats, data: Sequence[Estimate]) -> Fit:
    """Fit the data with a linear combination of the columns of `design`, which is indexed by [datum, coefficient].

    The first column must consist of ones. The covariance is propagated from the errors of the data, and is not rescaled
    by χ².
    """
    errors = np.array([estimate.error for estimate in data])
    origin = data[0].value  # is subtracted, so that rounding in a large constant can't exceed small errors
    values = (np.array([estimate.value for estimate in data]) - origin) / errors
    scaled = design / errors[:, None]
    inverse = np.linalg.pinv(scaled)
    coefficients = inverse @ values
    residuals = values - scaled @ coefficients
    freedom = len(data) - design.shape[1]
    coefficients[0] += origin
    return Fit(
        coefficients,
        inverse @ inverse.T,
        float(residuals @ residuals) if freedom else 0.0,
        freedom,
        inverse[0] / errors,
    )


def polynomial_fit(x: Sequence[float], data: Sequence[Estimate], order: int) -> Fit:
    return linear_fit(np.vander(np.array(x, float), order + 1, increasing=True), data)


def weighted_mean(data: Sequence[Estimate]) -> Fit:
    return linear_fit(np.ones((len(data), 1)), data)
