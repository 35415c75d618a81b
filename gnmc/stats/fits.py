"""Weighted linear fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import FIT, Estimate


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    covariance: Floats
    chi_squared: float
    degrees_of_freedom: int
    intercept_slopes: Floats  # by datum
    bound: float = 0.0  # on the bias of the intercept from terms that the fit lacks

    @property
    def intercept(self) -> Estimate:
        return Estimate(self.coefficients[0], np.sqrt(self.covariance[0, 0])).widened(self.bound, FIT)

    @property
    def p_value(self) -> float:
        if self.degrees_of_freedom == 0:
            return 1.0
        from scipy.special import chdtrc  # slow to import, and a single run does without

        return float(chdtrc(self.degrees_of_freedom, self.chi_squared))


def linear_fit(design: Floats, data: Sequence[Estimate]) -> Fit:
    """The first column of `design` is the constant. Errors are propagated from the data's, not scaled by χ²."""
    errors = np.array([estimate.error for estimate in data])
    origin = data[0].value  # keeps the rounding of a large constant out of small errors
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
