"""Errors of autocorrelated series whose truth is known."""

import numpy as np
import pyerrors
import pytest
from scipy import stats
from scipy.signal import lfilter

from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import gamma_method, student_factor
from tests.support import ar1


def with_a_faint_mode(amplitude, time, count, runs):
    """Return rows of white noise plus a slow mode, and the true error of a row's mean."""
    random, decay = np.random.default_rng(1), np.exp(-1 / time)
    slow = lfilter([np.sqrt(1 - decay**2)], [1, -decay], random.normal(size=(runs, count + 10 * time)))[:, -count:]
    lags = np.abs(np.arange(1 - count, count))
    variance = 1 + amplitude**2 * np.sum((1 - lags / count) * decay**lags)
    return random.normal(size=(runs, count)) + amplitude * slow, np.sqrt(variance / count)


@pytest.mark.parametrize("slowest", [0, 3, 200])
@pytest.mark.parametrize("lengths", [(600,), (37,), (500, 333, 90)], ids=str)
def test_the_errors_are_those_of_pyerrors_with_and_without_a_tail(lengths, slowest):
    chains = [
        np.column_stack([ar1(time, count, seed) for time in (0.5, 2, 10, 40)]) for seed, count in enumerate(lengths)
    ]
    chains = [chain - chain.mean(axis=0) for chain in chains]
    ours = gamma_method(chains, slowest)
    for column in range(4):
        peer = pyerrors.Obs([chain[:, column] for chain in chains], [f"a|{index}" for index in range(len(chains))])
        peer.gamma_method(tau_exp=slowest)
        assert ours.errors[column] == pytest.approx(peer.dvalue, rel=1e-9)
        assert ours.autocorrelation_times[column] == pytest.approx(peer.e_tauint["a"], rel=1e-9)


def test_error_of_a_ratio_over_replicas_matches_pyerrors():
    weights = [np.exp(0.5 * ar1(8, count, seed)) for seed, count in ((1, 20_000), (2, 30_000))]
    tops = [w * (3 + ar1(4, len(w), 3) + w) for w in weights]
    peer = pyerrors.Obs(tops, ["a|1", "a|2"]) / pyerrors.Obs(weights, ["a|1", "a|2"])
    peer.gamma_method()
    ours = Fluctuating.ratio(tops, weights).estimate()
    assert ours.value == pytest.approx(peer.value)
    assert ours.error == pytest.approx(peer.dvalue, rel=0.02)


@pytest.mark.parametrize(("amplitude", "time", "count"), [(0, 50, 3000), (0.2, 50, 3000), (0.15, 200, 600)])
def test_a_faint_and_slow_mode_counts_if_its_time_is_known(amplitude, time, count):
    rows, error = with_a_faint_mode(amplitude, time, count, 400)
    errors = Fluctuating.of_chains(rows.T[:, None]).noise(time).errors
    assert np.sqrt(np.mean((rows.mean(axis=1) / errors) ** 2)) < 1.2
    assert 0.8 < np.median(errors) / error < 1.4


@pytest.mark.parametrize("count", [20, 80, 300])
def test_errors_of_few_readings_are_neither_wide_nor_often_far_off(count):
    noise = np.random.default_rng(1).normal(size=(count, 1, 4000))
    means = Fluctuating.of_chains(noise)
    pulls = np.abs(means.mean / means.noise().errors)
    assert 0.65 < np.mean(pulls < 1) < 0.78
    assert np.mean(pulls > 3) < 0.0027 + 4 * np.sqrt(0.0027 / len(pulls))


@pytest.mark.parametrize("readings", [2, 6, 100])
def test_few_readings_widen_an_error_as_students_distribution_does(readings):
    assert student_factor(readings) == pytest.approx(stats.t.isf(stats.norm.sf(3), readings - 1) / 3)
