"""The error of a mean over draws is true, on made-up draws whose distribution is known."""

import numpy as np
import pytest
from scipy import stats

from gnmc.base.estimate import DECAY, RARE_EVENTS, TRUNCATION, Estimate, covariance_of
from gnmc.stats.draws import dominant_draw, mean_of_draws, scatter_of_draws


def noisy_draws(random, count, scatter, noise):
    values = scatter * random.standard_normal(count) + noise * random.standard_normal(count)
    return dict(enumerate(Estimate(value, noise) for value in values))


def exact_draws(values):
    return dict(enumerate(Estimate(value, 0) for value in values))


@pytest.mark.parametrize(("scatter", "noise"), [(1, 0), (1, 1), (0, 1)])
def test_the_error_counts_scatter_and_noise_once_each(scatter, noise):
    random, count, trials = np.random.default_rng(1), 100, 200
    means = [mean_of_draws(noisy_draws(random, count, scatter, noise)) for _ in range(trials)]
    true_error = np.hypot(scatter, noise) / np.sqrt(count)
    # Student's factor adds 2.6%, and the floor at the known noise about as much. Counting twice would add 22% or 41%.
    assert 1 < np.mean([one.error for one in means]) / true_error < 1.07
    assert np.std([one.value / one.error for one in means]) == pytest.approx(1, abs=4 / np.sqrt(2 * trials))


@pytest.mark.parametrize("count", [2, 3, 5, 30])
def test_three_errors_make_students_interval(count):
    values = np.random.default_rng(2).standard_normal(count)
    mean = mean_of_draws(exact_draws(values))
    interval = stats.ttest_1samp(values, 0).confidence_interval(1 - 2 * stats.norm.sf(3))
    assert (mean.value - 3 * mean.error, mean.value + 3 * mean.error) == pytest.approx(tuple(interval))


def test_draws_that_happen_to_agree_keep_their_known_noise():
    assert mean_of_draws({draw: Estimate(1, 0.2) for draw in range(4)}).error == pytest.approx(0.1)


def test_biases_do_not_average_out_and_floors_for_rare_events_do():
    draws = {
        draw: Estimate(1, 0).widened(0.01 * draw, DECAY).widened(0.3, TRUNCATION).widened(0.2, RARE_EVENTS)
        for draw in range(100)
    }
    assert mean_of_draws(draws).budget == pytest.approx({"noise": 0, DECAY: 0.495, TRUNCATION: 0.3, RARE_EVENTS: 0.02})


def test_the_scatter_leaves_out_the_noise():
    count = 4000
    scatter = scatter_of_draws(noisy_draws(np.random.default_rng(3), count, 1, 1))
    assert scatter == pytest.approx(1, abs=4 * np.sqrt(2 / count))


def test_means_over_the_same_draws_have_their_sample_covariance():
    values = np.random.default_rng(4).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 50).T
    first, second = (mean_of_draws(exact_draws(row)) for row in values)
    assert (first - second).error == pytest.approx(mean_of_draws(exact_draws(values[0] - values[1])).error)
    assert covariance_of([first, second])[0, 1] / (first.error * second.error) == pytest.approx(
        np.corrcoef(values)[0, 1]
    )


def test_a_mean_is_an_upper_limit_only_if_all_draws_are():
    limits = {draw: Estimate(0.2 + 0.1 * (draw % 2), 0.01).as_upper_limit(3) for draw in range(30)}
    assert 0.28 < mean_of_draws(limits).upper_limit < 0.32
    mixed = mean_of_draws(limits | {draw: Estimate(0.25, 0.01) for draw in range(30, 60)})
    assert mixed.upper_limit is None
    assert mixed.budget[DECAY] == pytest.approx(0.125)  # the shift if every limit hid a zero


def test_a_draw_that_carries_the_mean_is_found_and_gaussian_ones_are_not():
    random = np.random.default_rng(5)
    assert dominant_draw(exact_draws([*random.standard_normal(40), 30]), tests=10) == 40
    alarms = [dominant_draw(exact_draws(random.standard_normal(5)), tests=1) is not None for _ in range(1000)]
    assert sum(alarms) <= 5  # one is expected
    assert dominant_draw(exact_draws([0, 0, 0, 0, 1e-15]), tests=1) is None
