"""Linear fits."""

import numpy as np
import pytest

from gnmc import Estimate
from gnmc.stats.fits import polynomial_fit


def test_a_quartic_through_five_points_multiplies_the_error():
    betas = [0.1, 0.25, 0.5, 0.75, 1]
    fit = polynomial_fit(betas, [Estimate(-6 + beta**4 - 0.3 * beta, 1e-4) for beta in betas], 4)
    assert (fit.intercept.value, fit.chi_squared, fit.degrees_of_freedom) == pytest.approx((-6, 0, 0))
    assert fit.intercept.error == pytest.approx(4.1e-4, rel=0.01)


def test_weighted_fit_matches_numpy():
    x, errors = np.linspace(0.1, 1, 8), np.linspace(0.01, 0.05, 8)
    y = 2 + x + errors * np.random.default_rng(1).standard_normal(8)
    fit = polynomial_fit(x, list(map(Estimate, y, errors)), 2)
    coefficients, covariance = np.polyfit(x, y, 2, w=1 / errors, cov="unscaled")
    assert (fit.intercept.value, fit.intercept.error) == pytest.approx((coefficients[-1], covariance[-1, -1] ** 0.5))
    assert fit.chi_squared == pytest.approx(np.sum(((np.polyval(coefficients, x) - y) / errors) ** 2))
