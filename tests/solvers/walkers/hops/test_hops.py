"""The walk's kernels against their plain twins."""

import numpy as np
import pytest
from scipy import stats

import gnmc
from gnmc.physics import plain_walk
from gnmc.solvers.walkers.hops import layout
from tests import plain
from tests.solvers.walkers.cases import CASES, stored_rates, wandered
from tests.support import assert_agrees, case_id, population


@pytest.mark.parametrize("keys", CASES, ids=case_id)
def test_ratios_match_determinants(keys):
    walkers = wandered(**keys)
    model = walkers.point.model
    for index in (0, 4):  # the first was just rebuilt, and the last has only been updated
        occupation, row = walkers.occupation[index], walkers.walkers[index]
        expected = plain.rates(model, keys["kind"], walkers.factors.parameters, occupation)
        assert tuple(occupation.sum(axis=1)) == model.particles
        np.testing.assert_allclose(stored_rates(walkers, index), expected, rtol=1e-9)
        assert row[layout.WIDTH] == pytest.approx(expected.sum(), rel=1e-10)
        assert row[layout.POTENTIAL] == pytest.approx(plain.potential(model, occupation), abs=1e-10)


def test_sums_over_flavours_do_not_drift_under_a_confining_guide():
    walkers = population(sites=66, flavors=4, coupling=1.5, walkers=64, adapt="never")
    for index, name in enumerate(walkers.point.parameter_names):
        if name.startswith("same_"):  # as the broken phase asks for: a potential that grows with distance
            walkers.factors.parameters[index] = -((33 - int(name[5:])) ** 2) / 80
    walkers.advance(2000)
    widths = [stored_rates(walkers, index).sum() for index in range(64)]
    np.testing.assert_allclose(walkers.walkers[:, layout.WIDTH], widths, rtol=1e-10)


def test_a_steep_guide_makes_no_phantom_hops():
    walkers = population(flavors=3, kind="alpha", adapt="never", start={"alpha": 2.62}, walkers=10)
    walkers.occupation[:] = np.arange(10) % 2
    assert walkers.advance(100).hops == 0


def test_an_overflowing_guide_is_an_error():
    with pytest.raises(gnmc.GnmcError, match="too steep"):
        population(kind="alpha", adapt="never", start={"alpha": -900}).advance(3)


@pytest.mark.parametrize("keys", [keys for keys in CASES if keys["kind"] == "alpha"], ids=case_id)
def test_rates_match_the_plain_walk(keys):
    walkers = wandered(**keys)
    model, (alpha,), state = walkers.point.model, walkers.factors.parameters, walkers.occupation[4].astype(int)
    by_bond = stored_rates(walkers, 4).reshape(model.flavors, -1, 2).sum(axis=-1)[:, : model.bonds]
    np.testing.assert_allclose(by_bond.ravel(), plain_walk.rates(model, alpha, state), rtol=1e-9)


def test_a_step_matches_the_plain_walk():
    walkers = population(sites=6, kind="alpha", adapt="never", start={"alpha": 0.05}, walkers=20_000, beta=0.7)
    start = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 0, 1, 0, 1]])
    walkers.occupation[:] = start
    walkers.advance(1)
    model, fast = walkers.point.model, (np.exp(walkers.ensemble.log_weights), walkers.ensemble.energies)
    states, weights = plain_walk.evolve(model, 0.05, np.tile(start, (20_000, 1, 1)), 0.7, np.random.default_rng(1))
    for ours, theirs in zip(fast, (weights, plain_walk.omega(model, 0.05, states)), strict=True):
        one, other = (gnmc.Estimate(values.mean(), stats.sem(values)) for values in (ours, theirs))
        assert_agrees(one, other, 0.005 * abs(other.value))
