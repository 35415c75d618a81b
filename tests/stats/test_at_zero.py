import numpy as np
import pytest

import gnmc

X = np.array([0.1, 0.2, 0.3, 0.45, 0.6, 0.8])


def noisy(truth, error, random):
    return [gnmc.Estimate(value, error) for value in truth + error * random.normal(size=len(truth))]


def test_one_form_on_exact_data_gives_its_curve():
    limit = gnmc.limit_at_zero(X, [gnmc.Estimate(2 - 3 * x**2, 0.01) for x in X], [(2,)])
    assert limit.estimate.error < 0.01
    assert limit.curve(0) == limit.estimate.value
    assert limit.curve([0, 0.5]) == pytest.approx([2, 1.25], abs=1e-3)  # the priors pull by a tenth of an error
    assert (limit.powers, limit.degrees_of_freedom, limit.chi_squared) == ((2,), 4, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize("truth", [1 + X, 1 - X**2, 1 + 0.5 * X - X**2])
def test_the_error_covers_whichever_form_is_true(truth):
    random = np.random.default_rng(1)
    limits = [gnmc.limit_at_zero(X, noisy(truth, 0.005, random)).estimate for _ in range(60)]
    assert 0.5 < np.sqrt(np.mean([one.sigmas_from(1) ** 2 for one in limits])) < 1.15
    assert np.median([one.error for one in limits]) < 0.02


@pytest.mark.parametrize(
    ("x", "estimates", "powers", "words"),
    [
        ([0, 1, 2], [gnmc.Estimate(1, 1)] * 3, [(1,)], "above 0"),
        (["a", 1, 2], [gnmc.Estimate(1, 1)] * 3, [(1,)], "list of numbers"),
        ([1, 2], [gnmc.Estimate(1, 1)] * 3, [(1,)], "one for each"),
        ([1, 2], [1.0, 2.0], [(1,)], "gnmc.Estimate"),
        ([1, 2], [gnmc.Estimate(1, 0)] * 2, [(1,)], "error above 0"),
        ([1, 2], [gnmc.Estimate(1, 1)] * 2, [1, 2], "as in"),
        ([1, 2], [gnmc.Estimate(1, 1)] * 2, 1, "as in"),
        ([1, 2], [gnmc.Estimate(1, 1)] * 2, [(1, 2)], "too few"),
    ],
)
def test_bad_input_names_its_cure(x, estimates, powers, words):
    with pytest.raises(gnmc.InputError, match=words):
        gnmc.limit_at_zero(x, estimates, powers)


def test_a_line_through_two_noisy_points_does_not_lead_the_average():
    data = [gnmc.Estimate(1 + 0.01 * pull, 0.01) for pull in (-1.5, 1.5, -1.5, 1.5, -1.5, 1.5)]
    limit = gnmc.limit_at_zero([0.1, 0.12, 0.2, 0.3, 0.45, 0.6], data)
    assert limit.degrees_of_freedom > 0
    assert limit.estimate.value == pytest.approx(1, abs=0.03)
    assert limit.estimate.error < 0.04


def test_two_values_do_not_claim_to_know_their_form():
    limit = gnmc.limit_at_zero([0.2, 0.4], [gnmc.Estimate(np.exp(x), 1e-6) for x in (0.2, 0.4)], [(1,)]).estimate
    assert abs(limit.sigmas_from(1)) < 2
    assert limit.error < np.exp(0.2) - 1  # the distance of the nearer value from the limit


def test_estimates_that_follow_no_curve_have_no_limit():
    with pytest.raises(gnmc.InputError, match="No series"):
        gnmc.limit_at_zero(X, [gnmc.Estimate((-1) ** index, 1e-6) for index in range(6)])
