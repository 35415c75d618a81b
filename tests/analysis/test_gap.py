"""The chiral gap, from made-up correlators of known levels."""

import numpy as np
import pytest

from gnmc.analysis.gap import analyse_gap, limit_on_level
from gnmc.stats.blocks import Fluctuating
from tests.support import point


def gap_of(levels, noise, seed=1):
    """`levels` has the weight of each in the correlator."""
    asked = point(coupling=1, observables=["chiral_gap"])
    plan = asked.forward_plan
    times = np.array([0, *plan.separations]) * plan.sample_steps * asked.walk.beta
    correlator = sum(weight * np.exp(-level * times) for level, weight in levels.items())
    rows = np.pad(
        np.random.default_rng(seed).normal(correlator, noise * 1000**0.5, (1000, len(times))), ((0, 0), (1, 0))
    )
    means = Fluctuating(rows.mean(axis=0), [rows - rows.mean(axis=0)])
    hop_rate = 200 * sum(level * weight for level, weight in levels.items())  # by the sum rule
    return analyse_gap(asked, times, means, hop_rate, is_projected=True)


@pytest.mark.parametrize("levels", [{0.4: 1}, {0.4: 1, 1.6: 0.3}, {0.1: 1, 1.0: 1}], ids=str)
def test_the_lowest_level_is_found_with_an_honest_error(levels):
    gaps = [gap_of(levels, 2e-4, seed) for seed in range(40)]
    pulls = [gap.estimate.sigmas_from(min(levels)) for gap in gaps]
    assert not any(gap.warnings for gap in gaps)
    assert np.median([gap.estimate.error for gap in gaps]) < 0.025 * min(levels)  # their scatter
    assert abs(np.mean(pulls)) < 4 / 40**0.5
    assert np.std(pulls) == pytest.approx(1, abs=4 / 80**0.5)


def test_a_decay_within_one_sample_is_only_a_bound():
    gap = gap_of({30: 1}, 1e-3)
    assert [note.code for note in gap.notes] == ["gap_bound"]
    assert gap.estimate.upper_limit == pytest.approx(30, rel=0.01)


def test_a_correlator_that_is_lost_in_noise_is_warned_of():
    assert [warning.code for warning in gap_of({0.4: 1e-4}, 1e-3).warnings] == ["gap_lost"]


def test_a_splitting_that_is_too_small_to_see_is_only_a_limit():
    assert 1e-5 < gap_of({1e-5: 1}, 1e-3).estimate.upper_limit < 2e-3


def test_a_limit_holds_where_all_values_share_much_noise():
    """The slope is exact here. A value that is 2.9 errors too high must still leave the level under a limit at 3."""
    times, shared = np.array([0, 1.0]), np.random.default_rng(1).normal(0, 0.2 * 400**0.5, (400, 1)) * np.ones(2)
    noise = Fluctuating(np.zeros(2), [shared - shared.mean()])
    correlator = Fluctuating(np.exp(-0.02 * times) + 2.9 * noise.errors(), noise.deviations)
    assert 0.02 < limit_on_level(times, correlator).as_upper_limit(3).upper_limit < 0.021
