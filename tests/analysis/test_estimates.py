import numpy as np
import pytest

from gnmc.analysis.estimates import longest_visits


@pytest.mark.parametrize("stay", [1, 40])
def test_a_state_that_was_never_seen_is_allowed_one_stay_of_the_common_ones(stay):
    """Of a coin, a state that never comes, a conserved value and an unknown one, in a million readings."""
    coin = np.random.default_rng(1).integers(2, size=1_000_000 // stay)
    errors = np.array([coin.std() / np.sqrt(len(coin)), 0, 0, np.nan])
    visits = longest_visits(errors, np.array([0.5, 1, 0, 1]))
    assert visits[1:3] == pytest.approx([stay / 1_000_000, 0], rel=0.01)
