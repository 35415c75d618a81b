"""Smeared spectra from made-up correlators, whose true spectra are known."""

import numpy as np
import pytest
from scipy.stats import norm

from gnmc.base.estimate import FIT, NOISE, Estimate, Source
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.laplace import Bosonic, Exponential, Fermionic
from gnmc.stats.smearing import reconstruct

TIMES, BETA = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4]), 8.0
FREQUENCIES = np.linspace(-6, 6, 49)
BAND = np.linspace(0, 1, 200)
SPECTRA = {
    "poles": (np.array([0.7, 2.0, 3.6]), np.array([0.5, 0.3, 0.2])),
    "band": (0.3 + 3.5 * BAND, np.full(200, 1 / 200)),
    "pole and band": (np.append(0.5, 2 + 2 * BAND), np.append(0.6, np.full(200, 0.4 / 200))),
}


def case(name, energies, weights):
    """Return a kernel, the true correlator, and the true frequencies with their weights."""
    if name == "hole":  # some of its energies are negative, so the correlator grows
        return Exponential(TIMES, -1), np.exp(-np.outer(TIMES, energies - 2)) @ weights, 2 - energies, weights
    if name == "fermion":
        times, levels = np.append(TIMES, BETA - TIMES), energies - 1.5
        return (
            Fermionic(times, BETA),
            np.exp(-np.outer(times, levels)) @ (weights / (1 + np.exp(-BETA * levels))),
            levels,
            weights,
        )
    beta = np.inf if name == "cold wave" else BETA
    frequencies, both = np.append(energies, -energies), np.append(weights, weights * np.exp(-beta * energies))
    return Bosonic(TIMES, beta), np.exp(-np.outer(TIMES, frequencies)) @ both, frequencies, both


def sampled(truth, precision, random):
    """Return the means of a series whose noise is correlated from each time to the next."""
    steps = np.arange(len(truth))
    factor = np.linalg.cholesky(0.8 ** np.abs(steps[:, None] - steps))
    noise = random.standard_normal((256, 1, len(truth))) @ factor.T * 16 * precision * np.sqrt(truth * truth.max())
    return Fluctuating.of_chains(truth + noise).estimates()


@pytest.mark.parametrize("name", ["hole", "fermion", "cold wave", "warm wave"])
def test_errors_are_true_for_poles_and_for_bands(name):
    random, pulls = np.random.default_rng(1), []
    for energies, weights in SPECTRA.values():
        kernel, truth, frequencies, true_weights = case(name, energies, weights)
        for precision in (1e-3, 1e-4):
            found = reconstruct(kernel, sampled(truth, precision, random))
            assert found.p_value > 1e-3
            curve, expected = (
                found.smeared(FREQUENCIES, 1.0),
                true_weights @ norm.pdf(FREQUENCIES, frequencies[:, None]),
            )
            assert curve.errors.max() < 0.15 * expected.max()
            pulls.append((curve.values - expected) / curve.errors)
    assert np.abs(pulls).max() < 4
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_the_mismatch_dominates_a_fine_resolution_and_the_noise_a_coarse_one():
    kernel, truth, _, _ = case("cold wave", *SPECTRA["poles"])
    found = reconstruct(kernel, sampled(truth, 1e-3, np.random.default_rng(1)))
    fine, coarse = (found.smeared(np.array([2.0]), resolution).estimates()[0].budget for resolution in (0.2, 3.0))
    assert fine[FIT] > 2 * fine[NOISE]
    assert coarse[FIT] < coarse[NOISE]


def test_a_bias_that_all_times_share_is_passed_on_with_its_kind():
    kernel, truth, _, _ = case("cold wave", *SPECTRA["poles"])
    scale = Estimate.of_parts(1.0, {Source("time_step"): np.array([0.02])})
    correlator = [scale * one for one in sampled(truth, 1e-4, np.random.default_rng(1))]
    (estimate,) = reconstruct(kernel, correlator).smeared(np.array([1.0]), 2.0).estimates()
    assert estimate.budget["time_step"] == pytest.approx(0.02 * estimate.value, rel=1e-6)


def test_a_correlator_that_is_zero_or_has_no_noise_is_taken():
    kernel = Exponential(TIMES, 1)
    nothing = reconstruct(kernel, [Estimate(0, 0)] * len(TIMES)).smeared(FREQUENCIES, 0.5)
    assert np.abs(nothing.values).max() <= nothing.errors.max() < 1e-9
    free = reconstruct(kernel, [Estimate(one, 0) for one in np.exp(1.3 * TIMES)]).smeared(FREQUENCIES, 0.5)
    assert np.all(np.abs(free.values - norm.pdf(FREQUENCIES, -1.3, 0.5)) <= 4 * free.errors)
    assert free.errors.max() < 1e-3
