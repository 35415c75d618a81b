"""R̂ and k̂ against ArviZ, and the floor for rare events against Poisson's distribution."""

import warnings

import numpy as np
import pytest

from gnmc.stats.blocks import Fluctuating
from gnmc.stats.pareto import pareto_k
from gnmc.stats.rare import event_sizes, rare_event_floor
from gnmc.stats.rhat import rhat_limit, split_rhat


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore"):  # it announces its next version
        import arviz

    return arviz


@pytest.mark.parametrize(("draws", "chains"), [(16, 8), (33, 2), (200, 4)])
def test_r_hat_is_that_of_arviz(draws, chains, arviz):
    values = np.random.default_rng(1).normal(size=(draws, chains, 5))
    values[:, 0, 1] += 1  # another centre
    values[:, 0, 2] *= 4  # another width
    values[..., 3] += np.linspace(0, 3, draws)[:, None]  # a drift
    values[..., 4] = np.round(values[..., 4])  # ties
    expected = [arviz.rhat(values[..., column].T) for column in range(5)]
    np.testing.assert_allclose(split_rhat(values), expected, rtol=1e-10)


@pytest.mark.parametrize(("draws", "chains"), [(64, 1), (16, 8), (16, 64)])
def test_sound_chains_exceed_the_limit_of_r_hat_as_often_as_it_says(draws, chains):
    found = split_rhat(np.random.default_rng(1).normal(size=(draws, chains, 1500)))
    assert np.mean(found > rhat_limit(draws, chains, 0.04)) == pytest.approx(0.04, abs=4 * np.sqrt(0.04 / 1500))


@pytest.mark.parametrize("count", [60, 4000])
@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_pareto_k_is_that_of_arviz(shape, count, arviz):
    log_weights = shape * np.random.default_rng(1).exponential(size=count)
    assert pareto_k(log_weights) == pytest.approx(float(arviz.psislw(log_weights.copy())[1]), rel=1e-8)


def test_equal_or_few_weights_have_no_tail():
    assert pareto_k(np.zeros(1000)) is pareto_k(np.arange(10.0)) is None


def test_rare_events_show_their_size():
    noise, events = np.random.default_rng(1).normal(size=4000), 300.0 * (np.arange(4000) % 800 == 400)
    means = Fluctuating.of_chains(np.column_stack([noise, noise + events])[:, None])
    quiet, rare = event_sizes(means, means.noise())
    assert quiet < 0.02 * means.errors()[0]
    assert rare == pytest.approx(300 / 4000, rel=0.1)


@pytest.mark.parametrize("expected", [0.5, 3, 10, 30, 300])
def test_counts_of_rare_events_are_never_far_off_and_the_floor_fades_with_their_number(expected):
    counts = np.random.default_rng(1).poisson(expected / 500, size=(500, 1, 2000))
    means = Fluctuating.of_chains(1.0 * counts)
    noise = means.noise()
    floors = np.array(
        [rare_event_floor(means[[run]], means[[run]].noise(), np.ones(1), 500) for run in range(0, 2000, 20)]
    )
    errors = np.hypot(noise.errors, np.median(floors))
    assert np.abs((means.mean - expected / 500) / errors).max() < 4
    assert 500 * np.median(errors) == pytest.approx(np.sqrt(expected + 9), rel=0.12)


def test_an_entry_that_has_seen_no_event_takes_their_size_from_one_that_has():
    """The one visit lasts for 40 samples. The last entry is conserved."""
    samples = np.zeros((500, 1, 3))
    samples[100, 0, 0] = 40
    means = Fluctuating.of_chains(samples)
    floors = rare_event_floor(means, means.noise(), np.array([1.0, 1, 0]), 500)
    assert floors == pytest.approx([3 * 40 / 500, 3 * 40 / 500, 0], rel=0.01)
