"""Reconfiguration, and whole populations."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gnmc.compiler.pointers import pointer
from gnmc.physics import plain_walk
from gnmc.solvers.walkers.costs import memory_bytes
from gnmc.solvers.walkers.population.reconfigure import GROWTH, SHARE, make_ensemble, reconfigure
from tests import plain
from tests.support import case_id, population


@numba.njit
def reconfigured(ensemble, pull, random_state, scratch):
    return *reconfigure(ensemble, pull, pointer(random_state), pointer(scratch)), scratch[0]


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=40), st.sampled_from([-5000.0, 0.0, 5000.0]))
def test_reconfiguration_is_a_comb(log_weights, offset):
    count, weights = len(log_weights), np.exp(log_weights)
    energies = np.random.default_rng(count).normal(-10, 1, count)
    ensemble = make_ensemble(count)
    ensemble.log_weights[:count], ensemble.energies[:count] = np.add(log_weights, offset), energies
    mean, variance, log_mean, start = reconfigured(ensemble, 0.0, np.random.PCG64(count).random_raw(32), np.zeros(8))

    assert mean == pytest.approx(np.average(energies, weights=weights))
    assert variance == pytest.approx(np.average((energies - mean) ** 2, weights=weights), abs=1e-10)
    assert log_mean - offset == pytest.approx(np.log(weights.mean()), abs=1e-9)
    children, copies = np.arange(count), ensemble.copies[0]
    children[ensemble.holes[:copies]] = ensemble.parents[:copies]
    assert sorted(children) == list(plain_walk.reconfigure(weights, 1 - start))


@pytest.mark.parametrize("pull", [0.1, 1.0])
def test_subpopulations_are_pulled_toward_their_shares(pull):
    ensemble, weights = make_ensemble(300, 3), np.random.default_rng(1).uniform(1, 2, 300) * np.repeat([1, 3, 2], 100)
    ensemble.log_weights[:300], ensemble.subpopulation[:] = np.log(weights), np.repeat([0, 1, 2], 100)
    ensemble.subpopulation_sums[:, SHARE] = 0.5, 0.5, 0
    *_, log_mean, _ = reconfigured(ensemble, pull, np.random.PCG64(1).random_raw(32), np.zeros(8))

    totals = weights.reshape(3, 100).sum(axis=1)
    wanted = totals ** (1 - pull) * [1, 1, 0]
    np.testing.assert_allclose(np.bincount(ensemble.subpopulation, minlength=3), 300 * wanted / wanted.sum(), atol=1)
    np.testing.assert_allclose(ensemble.subpopulation_sums[:2, GROWTH], 100 * np.log(totals / totals.mean())[:2])
    assert log_mean == pytest.approx(np.log(weights.mean()))


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "flavors": 2, "kind": "alpha", "start": {"alpha": 0.06}},
        {
            "sites": 6,
            "flavors": 3,
            "particles": [3, 1, 5],
            "boundary": "open",
            "mass": 0.1,
            "kind": "jastrow",
            "start": {"bond_1_2": 0.3},
        },
    ],
    ids=["folded", "unfolded"],
)
def test_walkers_sample_guide_times_ground_state(keys):
    walkers = population(coupling=1.2, adapt="never", walkers=4000, beta=0.5, **keys)
    model = walkers.point.model
    basis, matrix = plain.hamiltonian(model)
    guide = np.exp([plain.log_guide(model, keys["kind"], walkers.factors.parameters, state) for state in basis])
    expected = guide * np.abs(np.linalg.eigh(matrix)[1][:, 0])
    expected /= expected.sum()

    index = {state.tobytes(): row for row, state in enumerate(basis)}
    counts = np.zeros(len(basis))
    for _ in range(400):
        walkers.advance(12)
        # Relatives sit anywhere in the list, so take few enough walkers that they are all but independent.
        np.add.at(counts, [index[state.tobytes()] for state in walkers.occupation[::40]], 1)
    bins = np.minimum(np.argsort(np.argsort(-expected)), np.sum(expected * counts.sum() > 10))
    assert bins.max() > 150
    assert stats.chisquare(np.bincount(bins, counts), np.bincount(bins, expected) * counts.sum()).pvalue > 1e-4


def test_threads_change_no_bit():
    def outcome(threads):
        walkers = population(sites=14, flavors=3, walkers=700, warmup=10, observables=["stiffness", "green_function"])
        blocks = [walkers.advance(20, threads) for _ in range(2)]
        rows = [values for block in blocks for values in block.rows.values()]
        return [*rows, blocks[1].hops, *walkers.save()[0].values(), walkers.save()[1]], blocks[1].helper_seconds

    alone, _ = outcome(1)
    for threads in (2, 3):
        together, helper_seconds = outcome(threads)
        assert helper_seconds > 0
        for one, other in zip(alone, together, strict=True):
            np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("keys", [{"flavors": 1}, {"flavors": 8}, {"flavors": 8, "boundary": "open"}], ids=case_id)
def test_memory_estimate_covers_the_arrays(keys):
    walkers = population(sites=258, walkers=4000, observables=["density_correlation"], **keys)
    tables = [
        *walkers.lattice,
        *walkers.factors,
        *walkers.optimizer,
        *walkers.ensemble,
        *walkers.forward,
        walkers.walkers,
    ]
    used = sum(getattr(table, "nbytes", 0) for table in tables)
    assert used < memory_bytes(walkers.point) < 6 * used
