"""The limit in the size, on made-up data whose limit is 1."""

import numpy as np
import pytest

from gnmc import Estimate
from gnmc.stats.limits import Form, limit_in_size

SIZES = np.array([12.0, 18, 26, 42, 66, 98])
FORMS = [Form((1,)), Form((1, 2)), Form((2,)), Form((2, 4)), Form(is_exponential=True), Form()]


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
        limit_in_size(SIZES, [Estimate(one, 1e-3) for one in random.normal(1 + correction, 1e-3)], FORMS)[0]
        for _ in range(60)
    ]
    assert 0.3 < np.sqrt(np.mean([one.sigmas_from(1) ** 2 for one in limits])) < 1.3
    assert np.median([one.error for one in limits]) < 0.01  # ten times that of a datum


def test_too_few_sizes_give_nothing():
    assert limit_in_size(SIZES[:2], [Estimate(1, 1)] * 2, [Form((1, 2))]) is None
