"""Errors of autocorrelated series whose truth is known."""

import numpy as np
import pyerrors
import pytest
from scipy import stats
from scipy.signal import lfilter

from gnmc.stats import blocks
from gnmc.stats.gamma import error_of_few, error_with_tail, event_size, mean_error, student_factor
from tests.support import ar1


@pytest.mark.parametrize("tail", [0, 0.2])
def test_a_faint_and_slow_tail_counts(tail):
    random, count, decay = np.random.default_rng(1), 3000, np.exp(-1 / 50)
    slow = lfilter([np.sqrt(1 - decay**2)], [1, -decay], random.normal(size=(100, 2 * count)))[:, count:]
    values = random.normal(size=(100, count)) + tail * slow
    exact = np.sqrt((1 + tail**2 * (1 + decay) / (1 - decay)) / count)
    errors = [error_with_tail([row - row.mean()]) for row in values]
    assert 0.9 < np.median(errors) / exact < (1.3 if tail else 1.1)


def test_error_of_a_ratio_over_replicas_matches_pyerrors():
    weights = [np.exp(0.5 * ar1(8, count, seed)) for seed, count in ((1, 20_000), (2, 30_000))]
    tops = [w * (3 + ar1(4, len(w), 3) + w) for w in weights]
    peer = pyerrors.Obs(tops, ["a|1", "a|2"]) / pyerrors.Obs(weights, ["a|1", "a|2"])
    peer.gamma_method()
    ours = blocks.Fluctuating.ratio(tops, weights).estimate()
    assert ours.value == pytest.approx(peer.value)
    assert ours.error == pytest.approx(peer.dvalue, rel=0.02)


def test_rare_events_show_their_size():
    random = np.random.default_rng(1)
    noise, events = random.normal(size=4000), 300.0 * (np.arange(4000) % 800 == 400)
    assert event_size([noise - noise.mean()]) < 0.02 * mean_error([noise - noise.mean()]).error
    assert event_size([noise + events - np.mean(noise + events)]) == pytest.approx(300 / 4000, rel=0.1)


@pytest.mark.parametrize("count", [20, 80, 300])
def test_a_short_gaussian_series_rarely_shows_events(count):
    noise = np.random.default_rng(1).normal(size=(1000, count))
    shown = np.mean([event_size([row - row.mean()]) > 0 for row in noise])
    assert shown == pytest.approx(2 * stats.norm.sf(2), abs=0.028)  # 4σ

    noise[:, count // 2] += 100
    sizes = [event_size([row - row.mean()]) for row in noise]
    assert 0.5 < np.median(sizes) / (100 / count) < 1


@pytest.mark.parametrize("count", [20, 80, 300])
def test_errors_of_few_readings_are_neither_wide_nor_often_far_off(count):
    noise = np.random.default_rng(1).normal(size=(4000, count))
    pulls = np.abs([row.mean() / error_of_few([row - row.mean()]) for row in noise])
    assert 0.65 < np.mean(pulls < 1) < 0.78
    assert np.mean(pulls > 3) < 0.0027 + 4 * np.sqrt(0.0027 / len(pulls))


@pytest.mark.parametrize("readings", [6, 12, 100])
def test_few_readings_widen_an_error_as_students_distribution_does(readings):
    expected = stats.t.isf(stats.norm.sf(3), readings - 1) / 3
    assert student_factor(readings, 3) == pytest.approx(expected, rel=0.06)
