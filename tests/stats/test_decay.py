"""The limit of readings that decay."""

import numpy as np
import pytest

from gnmc.stats.blocks import Fluctuating
from gnmc.stats.decay import find_limit

TIMES = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32.0])


def readings(curves, noise, seed=1, blocks=400):
    """Each is the one before plus fresh noise, as the readings of a longer window are."""
    curves = np.reshape(curves, (len(TIMES), -1))
    steps = np.random.default_rng(seed).normal(size=(blocks, *curves.shape))
    samples = np.cumsum(steps * np.sqrt(np.diff(TIMES, prepend=-1) * blocks)[:, None], axis=1) * noise
    return Fluctuating(curves + samples.mean(axis=0), [samples - samples.mean(axis=0)])


@pytest.mark.parametrize(
    ("amplitude", "time"),
    [
        (0, 1),
        (30, 2),
        (3, 5),
        *(
            pytest.param(*one, marks=pytest.mark.slow)
            for one in [(3, 0.5), (3, 2), (30, 0.5), (1000, 0.5), (1000, 2), (30, 5)]
        ),
    ],
)
def test_the_error_covers_the_limit_and_is_not_much_too_large(time, amplitude):
    pulls = []
    for seed in range(100):
        curves = readings(amplitude * np.exp(-TIMES / time), 1, seed)
        limit = find_limit(TIMES, curves, shortest=2)
        estimate = limit.read(curves)[0].estimate().widened(np.hypot(limit.bias[0], limit.bias_error[0]))
        pulls += [estimate.sigmas_from(0)] * limit.is_reached
    assert len(pulls) > 90
    assert 0.7 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_the_choice_of_a_time_does_not_pick_up_the_noise_that_has_drawn_it():
    """Without cross-fitting, the readings of a flat curve scatter by a tenth more than their errors."""
    curves = [readings(0 * TIMES, 1, seed, blocks=200) for seed in range(800)]
    estimates = [find_limit(TIMES, one, shortest=2).read(one)[0].estimate() for one in curves]
    assert np.sqrt(np.mean([one.sigmas_from(0) ** 2 for one in estimates])) == pytest.approx(1, abs=4 / 1600**0.5)


def test_a_decay_that_goes_on_at_the_last_time_is_not_over():
    curves = (readings(10_000 * np.exp(-TIMES / 5), 1, seed) for seed in range(100))
    assert not any(find_limit(TIMES, one, shortest=2).is_reached for one in curves)


def test_the_bias_is_what_a_known_mode_leaves():
    limit = find_limit(TIMES, readings(np.exp(-TIMES / 20), 1e-6), slowest=20)
    assert limit.bias == pytest.approx(np.exp(-32 / 20), rel=0.01)
    assert not limit.is_reached


def test_the_slowest_of_several_curves_decides():
    fast, slow = (100 * np.exp(-TIMES / time) for time in (0.5, 3))
    alone, both = (find_limit(TIMES, readings(curves, 1)) for curves in (fast, np.column_stack([fast, slow])))
    assert TIMES[alone.index] < TIMES[both.index] >= 4 * 3


def test_no_time_before_the_shortest_will_do():
    assert TIMES[find_limit(TIMES, readings(0 * TIMES, 1), shortest=10).index] in (12, 16)
    assert not find_limit(TIMES, readings(0 * TIMES, 1), shortest=40).is_reached


def test_a_rise_is_noise_if_the_curve_can_only_fall():
    rising, falling = (readings(sign * 10_000 * np.exp(-TIMES / 5), 1) for sign in (-1, 1))
    assert find_limit(TIMES, rising, falls=True).bias[0] == 0
    assert find_limit(TIMES, falling, falls=True).bias == pytest.approx(find_limit(TIMES, falling).bias, rel=0.01)
