"""Slow modes, from covariances that one known mode has made."""

import numpy as np
import pytest

from gnmc.analysis.memory import relaxation_of, slowest_time
from gnmc.analysis.sampled import Memory

LAGS = np.array([0, 8, 16, 32, 64, 128, 256.0])


def memory_of(time, ignored=()):
    """Return a memory of two quantities. The first has only fast noise, and the second a mode of amplitude 0.1."""
    covariances = np.column_stack([LAGS == 0, 0.01 * np.exp(-LAGS / time) + (LAGS == 0)])
    return Memory(LAGS, covariances, np.full(covariances.shape, 1e-5), ignored)


@pytest.mark.parametrize("time", [5, 20, 100, 2000])
def test_a_faint_mode_shows_its_time_under_a_fast_one(time):
    assert slowest_time(memory_of(time)) == pytest.approx(time)


def test_a_mode_that_is_over_before_the_first_lag_has_no_time():
    assert slowest_time(memory_of(0.5)) == slowest_time(None) == 0


def test_a_mode_that_never_decays_gives_its_amplitude():
    found = relaxation_of(memory_of(np.inf), 2, 0.0)
    assert (found.time, list(found.times), found.clearest) == (np.inf, [0, np.inf], 1)
    assert found.amplitudes == pytest.approx([0, 0.1])


def test_a_quantity_that_tells_only_mirror_images_apart_does_not_count():
    found = relaxation_of(memory_of(np.inf, ignored=[1]), 2, 3.0)
    assert (found.time, list(found.amplitudes)) == (3, [0, 0])
