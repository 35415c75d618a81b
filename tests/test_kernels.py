"""The walk's kernels against their plain twins."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gnmc
from gnmc.compiler.vectors import pointer
from gnmc.physics import plain_walk
from gnmc.physics.guides import GAIN, gain_delay
from gnmc.physics.moments import SIGMA_4, moments_of, witness_weights
from gnmc.walk import lattice as layout
from gnmc.walk.costs import memory_bytes
from gnmc.walk.long_hops import make_long_hops, make_workspace
from gnmc.walk.reconfigure import GROWTH, SHARE, make_ensemble, reconfigure
from gnmc.walk.survey import hop_at_random, survey
from tests import plain
from tests.support import assert_agrees, case_id, point, population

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
    {"sites": 4, "flavors": 3, "kind": "jastrow", "particles": [1, 2, 3]},
    {"sites": 9, "flavors": 2, "kind": "jastrow", "particles": [5, 4], "mass": 0.2},
    {"sites": 5, "flavors": 4, "kind": "jastrow", "particles": 2, "boundary": "open", "potential": [1, 0, 0.3, 0, 2]},
    {"name": "hubbard", "sites": 23, "flavors": 5, "kind": "jastrow", "particles": 7, "u": 2, "hopping": 0.7},
    {"name": "hubbard", "sites": 8, "flavors": 1, "kind": "jastrow", "v": 1, "tail": [0.5, -0.2, 0.3, 0.1]},
    {"name": "hubbard", "sites": 121, "flavors": 2, "kind": "jastrow", "u": 4, "particles": 11},
    {"sites": 48, "flavors": 2, "kind": "jastrow", "particles": 12, "mass": 0.1},
    {"sites": 82, "flavors": 3, "kind": "jastrow", "particles": [42, 41, 41]},
    {"name": "hubbard", "sites": 2, "flavors": 2, "kind": "jastrow", "u": 3, "v": 0.5},
    {"sites": 2, "flavors": 3, "kind": "alpha"},
    {"sites": 2, "flavors": 3, "kind": "jastrow", "boundary": "open", "mass": 0.2},
    {"sites": 3, "flavors": 3, "kind": "jastrow", "particles": [1, 2, 1]},
    {"sites": 97, "flavors": 3, "kind": "jastrow", "particles": [9, 8, 3], "boundary": "open", "beta": 2.5},
]


def wandered(steps=40, **keys):
    """Walkers that have hopped for a while, under a guide with arbitrary parameters."""
    walkers = population(
        **{"walkers": 5, "adapt": "never", "beta": 0.5} | ({} if "name" in keys else {"coupling": 1.3}) | keys
    )
    walkers.factors.parameters[:] += np.random.default_rng(1).uniform(-0.03, 0.03, len(walkers.factors.parameters))
    walkers.advance(steps)
    return walkers


def stored_rates(walkers, index):
    lattice, row = walkers.lattice, walkers.walkers[index]
    own = np.maximum(row[lattice.own :], 0).reshape(lattice.flavors, -1, 8)
    order = walkers.factors.order_ratios[row.view(np.int64)[layout.ON_EVEN_SITES]]
    if len(walkers.factors.total_centre_ratios):
        order = order * walkers.factors.total_centre_ratios[row.view(np.int64)[layout.TOTAL_CENTRE]]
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


def finite_differences(function, parameters, directions):
    return np.array([(function(parameters + 1e-5 * d) - function(parameters - 1e-5 * d)) / 2e-5 for d in directions])


@pytest.mark.parametrize("keys", CASES, ids=case_id)
def test_derivatives_match_finite_differences(keys):
    walkers = wandered(**keys)
    model, parameters, occupation = walkers.point.model, walkers.factors.parameters, walkers.occupation[3]
    directions = np.random.default_rng(2).uniform(-1, 1, (1, len(parameters)))
    result = survey(walkers.lattice, walkers.factors, parameters, occupation[None], derivatives=True)
    assert result.energy[0] == pytest.approx(plain.local_energy(model, keys["kind"], parameters, occupation))
    found = result.slopes[0], result.terms[0]
    for gradient, function in zip(found, (plain.local_energy, plain.log_guide), strict=True):
        expected = finite_differences(
            lambda p, f=function: f(model, keys["kind"], p, occupation), parameters, directions
        )
        np.testing.assert_allclose(directions @ gradient, expected, rtol=1e-5, atol=1e-6)


def test_an_update_is_a_gauss_newton_step_on_the_variance():
    walkers = population(sites=6, kind="alpha", start={"alpha": 0.05}, walkers=300, beta=1)
    walkers.advance(1)

    damped_gain = GAIN / gain_delay(1) / (1 + 1 / 300)
    expected = plain_walk.update(walkers.point.model, 0.05, walkers.occupation.astype(int), damped_gain)
    assert walkers.factors.parameters[0] - 0.05 == pytest.approx(expected - 0.05, rel=1e-4)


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
def test_families_are_pulled_toward_their_shares(pull):
    ensemble, weights = make_ensemble(300, 3), np.random.default_rng(1).uniform(1, 2, 300) * np.repeat([1, 3, 2], 100)
    ensemble.log_weights[:300], ensemble.family[:] = np.log(weights), np.repeat([0, 1, 2], 100)
    ensemble.family_sums[:, SHARE] = 0.5, 0.5, 0
    *_, log_mean, _ = reconfigured(ensemble, pull, np.random.PCG64(1).random_raw(32), np.zeros(8))

    totals = weights.reshape(3, 100).sum(axis=1)
    wanted = totals ** (1 - pull) * [1, 1, 0]
    np.testing.assert_allclose(np.bincount(ensemble.family, minlength=3), 300 * wanted / wanted.sum(), atol=1)
    np.testing.assert_allclose(ensemble.family_sums[:2, GROWTH], 100 * np.log(totals / totals.mean())[:2])
    assert log_mean == pytest.approx(np.log(weights.mean()))


def test_random_hops_are_drawn_evenly():
    model = point(sites=6, particles=[3, 1], boundary="open").model
    start = np.array([[1, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1]], np.uint8)
    expected = sorted(after.tobytes() for _, _, after, _ in plain.hops(model, start))
    states, choices = np.tile(start, (4, 1, 1)), np.zeros(4, np.int64)
    hop_at_random(states, model.bonds, np.ones(4, np.int64), (np.arange(4.0)[:, None] + 0.5) / 4, choices)
    assert (sorted(state.tobytes() for state in states), list(choices)) == (expected, [4] * 4)


@pytest.mark.parametrize("bonds", [39, 40])
def test_random_hops_on_a_long_lattice_stay_together(bonds):
    start, random = np.tile(np.array([[1, 0], [0, 1]], np.uint8), 20), np.random.default_rng(1)
    states = np.tile(start, (300, 1, 1))
    hop_at_random(states, bonds, np.full(300, 5), random.random((300, 5)), np.zeros(300, np.int64))
    changed = (states != start).any(axis=1)
    untouched = np.sum([np.roll(changed, shift, axis=1) for shift in range(32)], axis=0) == 0
    assert np.all(states.sum(axis=2) == 20)
    assert changed.any(axis=0).all()
    assert untouched.any(axis=1).all()  # all changes lie within eight sites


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
    plan, histories, slow_rows, pasts = walkers.point.forward_plan, [[] for _ in range(12)], [], []
    for step in range(30 * plan.epoch_steps):
        rows = walkers.advance(1).rows
        copies = walkers.ensemble.copies[0]
        for hole, parent in zip(walkers.ensemble.holes[:copies], walkers.ensemble.parents[:copies], strict=True):
            histories[hole] = list(histories[parent])
        for index, history in enumerate(histories):
            model, state = walkers.point.model, walkers.occupation[index]
            history.append([*plain.moments(model, state), plain.witness(model, *witness_weights(model), state), index])
        slow_rows += list(rows["slow"])
        pasts += [np.array(histories) for _ in rows["slow"]]
        assert len(rows["observables"]) == ((step + 1) % plan.epoch_steps == 0)

    past = np.array(histories)
    for projection, row in zip(plan.projections, rows["observables"][0], strict=True):
        steps = np.arange(plan.epoch_steps) + (29 - projection) * plan.epoch_steps
        correlator = [np.mean(past[:, steps, 0] * past[:, steps - lag, 0]) for lag in plan.separations]
        ancestors = 12**2 / np.sum(np.bincount(past[:, steps[0], -1].astype(int)) ** 2)
        np.testing.assert_allclose(row, [*past[:, steps, :-2].mean(axis=(0, 1)), *correlator, ancestors], atol=1e-12)
    for ended, length in ((29, 2), (30, 4), (28, 8)):
        past = pasts[ended - 1]
        old, _, new = np.split(
            past[:, (ended - 3 * length) * plan.epoch_steps : ended * plan.epoch_steps, :-1], 3, axis=1
        )
        old, new = old.mean(axis=1), new.mean(axis=1)
        expected = old.mean(axis=0), np.mean(old * new, axis=0) - old.mean(axis=0) * new.mean(axis=0), old.var(axis=0)
        found, expected = slow_rows[ended - 1], np.array(expected)
        np.testing.assert_allclose(found[:, : old.shape[1] - 1], expected[:, :-1], atol=1e-12)
        np.testing.assert_allclose(found[1:, -1], expected[1:, -1], atol=1e-12)
        parents = past[:, (ended - 3 * length) * plan.epoch_steps - 1, -1].astype(int)
        assert slow_rows[ended - 1][0, -1] == pytest.approx(12**2 / np.sum(np.bincount(parents) ** 2))


@pytest.mark.parametrize("keys", CASES[:15], ids=case_id)
def test_samples_match_the_plain_moments(keys):
    names = ["density_correlation", "density", "kinetic_energy", "flavor_correlation"]
    walkers = population(walkers=3, warmup=0, observables=names + ["stiffness"] * ("boundary" not in keys), **keys)
    model, plan = walkers.point.model, walkers.point.forward_plan
    walkers.advance(plan.sample_steps)
    shown = slice(SIGMA_4 + 1, plan.span("flows").start)
    expected = moments_of(model, plan, walkers.occupation)
    np.testing.assert_allclose(walkers.forward.memory[:, shown], expected[:, shown], atol=1e-10)


def test_the_flow_adds_up_to_the_growth_of_its_square():
    """So few particles never get half way round in a step, so their positions tell the flow."""
    walkers = population(sites=40, particles=1, walkers=12, beta=1, warmup=0, adapt="never", observables=["stiffness"])
    plan, totals = walkers.point.forward_plan, np.zeros((12, 1))
    for _ in range(14 * plan.epoch_steps):
        before = walkers.occupation.sum(axis=1).astype(int) @ np.arange(40)
        rows, parents, copies = walkers.advance(1).rows, np.arange(12), walkers.ensemble.copies[0]
        parents[walkers.ensemble.holes[:copies]] = walkers.ensemble.parents[:copies]
        flows = (walkers.occupation.sum(axis=1).astype(int) @ np.arange(40) - before[parents] + 20) % 40 - 20
        totals = np.column_stack([totals[parents], totals[parents, -1] + flows])
    squares = np.mean((totals[:, -1:] - totals[:, :: -plan.epoch_steps]) ** 2, axis=0)
    expected = np.diff(squares)[list(plan.projections)] / (2 * 40 * plan.epoch_steps)
    np.testing.assert_allclose(rows["observables"][0, :, plan.span("flows").start], expected, atol=1e-12)


@pytest.mark.parametrize("keys", [keys for keys in CASES if keys["sites"] <= 12], ids=case_id)
def test_long_hops_match_determinants_and_fermion_signs(keys):
    walkers = wandered(**keys)
    model, state, count = walkers.point.model, walkers.occupation[4], 200
    distances = range(1, model.sites // 2 + 1 if model.is_ring else model.sites)

    def size_of(after):
        logs = [plain.log_guide(model, keys["kind"], walkers.factors.parameters, one) for one in (state, after)]
        return 1 / np.cosh(logs[1] - logs[0])

    hops = [[(after, sign, size_of(after)) for after, sign in plain.long_hops(model, state, d)] for d in distances]
    wanted = min(len(hops), 2)
    states, sums, values = np.tile(state, (count, 1, 1)), np.zeros((count, 1, len(hops))), np.zeros((count, 1))
    tables = walkers.lattice, walkers.factors, make_workspace(walkers.lattice, walkers.factors)
    make_long_hops(*tables, states, np.full(count, wanted), (np.arange(count) + 0.5) / count, sums, values)
    values = values[:, 0]
    np.testing.assert_allclose(sums[0, 0], [sum(sign * size for _, sign, size in row) for row in hops], atol=1e-9)
    for after, *_ in hops[wanted - 1]:
        expected = sum(sign * size for other, sign, size in hops[wanted - 1] if np.array_equal(other, after))
        assert values @ (states == after).all(axis=(1, 2)) / count == pytest.approx(
            expected, abs=2 * abs(values[0]) / count
        )


def test_threads_change_no_bit():
    def outcome(threads):
        walkers = population(sites=14, flavors=3, walkers=700, warmup=10, observables=["stiffness", "green_function"])
        blocks = [walkers.advance(20, threads) for _ in range(2)]
        rows = [values for block in blocks for values in block.rows.values()]
        return [*rows, blocks[1].hops, *walkers.state().values(), walkers.records()], blocks[1].helper_seconds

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
