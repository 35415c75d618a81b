"""The limit in the size, on made-up data whose limit is 1."""

import numpy as np
import pytest

from gnmc import Estimate, InputError
from gnmc.base.constrained_fit import constrained_fit
from gnmc.stats.fits import polynomial_fit
from gnmc.stats.forms import Extra, Form, parse_form
from gnmc.stats.limits import limit_in_size, truncation_bound

SIZES = np.array([12.0, 18, 26, 42, 66, 98])
FORMS = [Form((1,)), Form((1, 2)), Form((2,)), Form((2, 4)), Form((), Extra.EXPONENTIAL), Form()]


@pytest.mark.parametrize(
    "correction",
    [
        0 * SIZES,
        2 / SIZES,
        1 / SIZES - 6 / SIZES**2,
        20 / SIZES**2,
        np.exp(-SIZES / 9),
        np.exp(-SIZES / 15) / SIZES**0.5,
    ],
)
def test_the_error_covers_the_choice_of_form(correction):
    random = np.random.default_rng(1)
    limits = [
        limit_in_size(SIZES, [Estimate(one, 1e-3) for one in random.normal(1 + correction, 1e-3)], FORMS).estimate
        for _ in range(60)
    ]
    assert 0.3 < np.sqrt(np.mean([one.sigmas_from(1) ** 2 for one in limits])) < 1.3
    assert np.median([one.error for one in limits]) < 0.01  # ten times that of a datum


def test_one_candidate_is_a_least_squares_fit_with_the_priors_as_further_data():
    random = np.random.default_rng(1)
    values, errors, signal, terms = random.normal(size=4), random.uniform(0.1, 1, 4), SIZES[:4], random.random((4, 7))
    found = constrained_fit(values, errors, signal, terms[None], np.array([0.5]))
    design = np.vstack([np.column_stack([signal, terms]) / errors[:, None], np.eye(8)[1:] / 0.5])
    inverse = np.linalg.pinv(design)
    assert [found.value, *found.coefficients[0]] == pytest.approx(inverse[:, :4] @ (values / errors))
    assert found.error == pytest.approx(np.linalg.norm(inverse[0]), rel=1e-5)
    assert found.slopes == pytest.approx(inverse[0, :4] / errors)


def test_a_constant_leaves_out_small_sizes_that_lie_off_it():
    data = [Estimate(value, 1e-3) for value in (1.3, 1.05, 1.001, 0.999, 1, 1)]
    limit = limit_in_size(SIZES, data, [Form()]).estimate
    assert (limit.value, limit.error) == pytest.approx((1, 5e-4), abs=1e-4)


def test_sizes_that_alternate_between_two_curves_do_not_fit():
    data = [Estimate(1 + (-1) ** index / size, 1e-6) for index, size in enumerate(np.arange(8, 24, 2))]
    assert not limit_in_size(np.arange(8.0, 24, 2), data, FORMS).fits_data


def test_a_line_through_two_points_of_a_curve_allows_for_its_bend():
    x = [0.25, 0.5]
    data = [Estimate(1 / (1 + one), 1e-5) for one in x]
    miss = abs(polynomial_fit(x, data, 1).intercept.value - 1)
    assert miss / 2 < truncation_bound(x, data, 1) < 3 * miss


@pytest.mark.parametrize("form", [Form(), Form((), Extra.MARGINAL), *(Form((1, 2.5), extra) for extra in Extra)])
def test_the_name_of_a_form_can_be_given_back(form):
    assert parse_form(str(form)) == form


@pytest.mark.parametrize("text", ["L", "", "1/L^0", "log+1/L", "exp+log", "crossover"])
def test_other_names_are_refused(text):
    with pytest.raises(InputError, match="--form can't be"):
        parse_form(text)
