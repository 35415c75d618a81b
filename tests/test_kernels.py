"""The walk's kernels against their plain twins."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gnmc
from gnmc.compiler.vectors import pointer
from gnmc.physics.guides import GAIN, gain_delay
from gnmc.walk import lattice as layout
from gnmc.walk.costs import memory_bytes
from gnmc.walk.gradient import energy_gradient, gradient_scratch, term_values
from gnmc.walk.reconfigure import make_ensemble, reconfigure
from tests import plain
from tests.support import case_id, population

CASES = [
    {"sites": 4, "flavors": 1, "kind": "six"},
    {"sites": 4, "flavors": 3, "kind": "six"},
    {"sites": 10, "flavors": 2, "kind": "alpha"},
    {"sites": 10, "flavors": 2, "kind": "six"},
    {"sites": 8, "flavors": 3, "kind": "alpha", "boundary": "open"},
    {"sites": 8, "flavors": 2, "kind": "jastrow", "mass": 0.3, "particles": [5, 2]},
    {"sites": 12, "flavors": 3, "kind": "jastrow", "boundary": "open", "mass": -0.2, "particles": [6, 7, 0]},
    {"sites": 26, "flavors": 4, "kind": "jastrow"},
    {"sites": 22, "flavors": 2, "kind": "jastrow", "boundary": "open"},
    {"sites": 70, "flavors": 1, "kind": "alpha"},
]


def wandered(steps=40, **keys):
    """Walkers that have hopped for a while, under a guide with arbitrary parameters."""
    walkers = population(**{"walkers": 5, "adapt": "never", "coupling": 1.3, "beta": 0.5} | keys)
    walkers.factors.parameters[:] += np.random.default_rng(1).uniform(-0.03, 0.03, len(walkers.factors.parameters))
    walkers.advance(steps)
    return walkers


def stored_rates(walkers, index):
    lattice, row = walkers.lattice, walkers.walkers[index]
    own = np.maximum(row[lattice.own :], 0).reshape(lattice.flavors, -1, 8)
    order = walkers.factors.order_ratios[row.view(np.int64)[layout.ON_EVEN_SITES]]
    shared = 1 if lattice.folded else row[lattice.shared : lattice.available]
    return ((own * order).reshape(lattice.flavors, -1) * shared)[:, : 2 * lattice.sites]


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
    for index, name in enumerate(walkers.parameter_names):
        if name.startswith("same_"):  # as the broken phase asks for: a potential that grows with distance
            walkers.factors.parameters[index] = -((33 - int(name[5:])) ** 2) / 80
    walkers.advance(2000)
    widths = [stored_rates(walkers, index).sum() for index in range(64)]
    np.testing.assert_allclose(walkers.walkers[:, layout.WIDTH], widths, rtol=1e-10)


def test_a_steep_guide_makes_no_phantom_hops():
    walkers = population(flavors=3, kind="alpha", adapt="never", start={"alpha": 2.62}, walkers=10)
    assert walkers.advance(100).hops == 0


def test_an_overflowing_guide_is_an_error():
    with pytest.raises(gnmc.GnmcError, match="too steep"):
        population(kind="alpha", adapt="never", start={"alpha": -900}).advance(3)


@numba.njit
def derivatives(lattice, factors, walker, scratch):
    of_energy, of_guide = np.zeros(len(factors.parameters)), np.zeros(len(factors.parameters))
    energy_gradient(lattice, factors, pointer(walker), pointer(of_energy), pointer(scratch))
    term_values(lattice, factors, pointer(walker), pointer(of_guide), pointer(scratch))
    return of_energy, of_guide


def finite_differences(function, parameters, directions):
    return np.array([(function(parameters + 1e-5 * d) - function(parameters - 1e-5 * d)) / 2e-5 for d in directions])


@pytest.mark.parametrize("keys", CASES, ids=case_id)
def test_derivatives_match_finite_differences(keys):
    walkers = wandered(**keys)
    model, parameters, occupation = walkers.point.model, walkers.factors.parameters, walkers.occupation[3]
    scratch = np.zeros(gradient_scratch(walkers.lattice, walkers.factors))
    directions = np.random.default_rng(2).uniform(-1, 1, (2, len(parameters)))
    found = derivatives(walkers.lattice, walkers.factors, walkers.walkers[3], scratch)
    for gradient, function in zip(found, (plain.local_energy, plain.log_guide), strict=True):
        expected = finite_differences(
            lambda p, f=function: f(model, keys["kind"], p, occupation), parameters, directions
        )
        np.testing.assert_allclose(directions @ gradient, expected, rtol=1e-5, atol=1e-6)


def test_an_update_is_a_gauss_newton_step_on_the_variance():
    walkers = population(sites=6, kind="alpha", start={"alpha": 0.05}, walkers=300, beta=1)
    walkers.advance(1)

    def energies(parameters):
        return np.array([plain.local_energy(walkers.point.model, "alpha", parameters, n) for n in walkers.occupation])

    (slopes,) = finite_differences(energies, np.array([0.05]), [1])
    (gradient,) = finite_differences(lambda parameters: energies(parameters).var(), np.array([0.05]), [1])
    damped_curvature = 2 * slopes.var() * (1 + 1 / 300)
    assert walkers.factors.parameters[0] - 0.05 == pytest.approx(
        -GAIN / gain_delay(1) * gradient / damped_curvature, rel=1e-4
    )


@numba.njit
def reconfigured(ensemble, random_state, scratch):
    return *reconfigure(ensemble, pointer(random_state), pointer(scratch)), scratch[0]


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=40), st.sampled_from([-5000.0, 0.0, 5000.0]))
def test_reconfiguration_is_a_comb(log_weights, offset):
    count, weights = len(log_weights), np.exp(log_weights)
    energies = np.random.default_rng(count).normal(-10, 1, count)
    ensemble = make_ensemble(count)
    ensemble.log_weights[:count], ensemble.energies[:count] = np.add(log_weights, offset), energies
    mean, variance, log_mean, start = reconfigured(ensemble, np.random.PCG64(count).random_raw(32), np.zeros(8))

    assert mean == pytest.approx(np.average(energies, weights=weights))
    assert variance == pytest.approx(np.average((energies - mean) ** 2, weights=weights), abs=1e-10)
    assert log_mean - offset == pytest.approx(np.log(weights.mean()), abs=1e-9)
    children, copies = np.arange(count), ensemble.copies[0]
    children[ensemble.holes[:copies]] = ensemble.parents[:copies]
    teeth = (np.arange(count) + 1 - start) / count
    assert sorted(children) == list(np.searchsorted(weights.cumsum() / weights.sum(), teeth))


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "flavors": 2, "kind": "alpha", "start": {"alpha": 0.06}},
        {"sites": 6, "flavors": 3, "particles": [3, 1, 5], "boundary": "open", "mass": 0.1, "kind": "jastrow"},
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


@pytest.mark.parametrize("boundary", ["auto", "open"])
def test_forward_walking_follows_the_ancestry(boundary):
    walkers = population(
        sites=6,
        boundary=boundary,
        walkers=12,
        beta=0.5,
        warmup=0,
        adapt="never",
        observables=["density_correlation", "chiral_gap"],
    )
    plan, histories = walkers.point.forward_plan, [[] for _ in range(12)]
    for step in range(30 * plan.epoch_steps):
        rows = walkers.advance(1).rows
        copies = walkers.ensemble.copies[0]
        for hole, parent in zip(walkers.ensemble.holes[:copies], walkers.ensemble.parents[:copies], strict=True):
            histories[hole] = list(histories[parent])
        for index, history in enumerate(histories):
            history.append([*plain.moments(walkers.point.model, walkers.occupation[index]), index])
        assert len(rows.observables) == ((step + 1) % plan.epoch_steps == 0)

    past = np.array(histories)
    for projection, row in zip(plan.projections, rows.observables[0], strict=True):
        steps = np.arange(plan.epoch_steps) + (29 - projection) * plan.epoch_steps
        correlator = [np.mean(past[:, steps, 0] * past[:, steps - lag, 0]) for lag in plan.separations]
        ancestors = 12**2 / np.sum(np.bincount(past[:, steps[0], -1].astype(int)) ** 2)
        np.testing.assert_allclose(row, [*past[:, steps, :-1].mean(axis=(0, 1)), *correlator, ancestors], atol=1e-12)


def test_threads_change_no_bit():
    def outcome(threads):
        walkers = population(sites=14, flavors=3, walkers=700, warmup=10, observables=["binder"])
        blocks = [walkers.advance(20, threads) for _ in range(2)]
        return [*blocks[0].rows, *blocks[1].rows, blocks[1].hops, *walkers.state().values()], blocks[1].helper_seconds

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
