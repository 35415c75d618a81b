"""Slow modes, from binning levels that one known mode has made."""

import numpy as np
import pytest

from gnmc.solvers.walkers.estimators.slow import BinningLevel, slow_mode
from gnmc.stats.blocks import Fluctuating

AMPLITUDE = 0.1


def levels_of(time):
    """Column 0 has white noise, and the mode. Its mean starts too high by the amplitude, and should come to 0."""
    levels = []
    for length in 4.0 * 2 ** np.arange(7):
        x = length / time
        lasting = AMPLITUDE**2 * ((1 - np.exp(-x)) / x) ** 2 * np.exp(-x)  # between two stretches, a stretch apart
        variance = 0.1 / length + AMPLITUDE**2 * 2 * (x - 1 + np.exp(-x)) / x**2
        means = Fluctuating(np.array([AMPLITUDE * np.exp(-2.5 * x), 200]), [])
        levels.append(
            BinningLevel(2.5 * length, means, np.array([lasting, 0]), np.array([variance, 0]), int(4e4 / length))
        )
    return levels


@pytest.mark.parametrize("time", [0.5, 2])
def test_a_fast_mode_is_left_to_the_ordinary_projection(time):
    assert slow_mode(levels_of(time), [0], False, False) is None


@pytest.mark.parametrize("time", [10, 20, 50])
def test_a_slow_mode_is_outlasted(time):
    found = slow_mode(levels_of(time), [0], False, False)
    assert 4 * time < found.level.time < 20 * time
    assert found.level.means.mean[0] < found.bias[0] < AMPLITUDE / 100
    assert not found.is_frozen


def test_a_mode_that_outlasts_the_run_gives_its_amplitude_as_the_error():
    found = slow_mode(levels_of(1e5), [0], False, False)
    assert found.is_frozen
    assert found.bias[0] == pytest.approx(AMPLITUDE, rel=0.05)


def test_a_split_population_counts_as_frozen():
    assert slow_mode(levels_of(0.5), [0], False, True).is_frozen
