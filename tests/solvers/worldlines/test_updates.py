"""The kernels against their definitions, and against the plain loops."""

import numpy as np
import pytest
from scipy import stats

import gnmc
from gnmc.physics import plain_loops
from gnmc.solvers.team import Team
from gnmc.solvers.worldlines.lattice import lattice_of
from gnmc.solvers.worldlines.measurements import empty_tally
from gnmc.solvers.worldlines.paths import path_plan
from gnmc.solvers.worldlines.sampler import Chains
from gnmc.solvers.worldlines.updates import kinks as bits
from gnmc.solvers.worldlines.updates.layout import POTENTIAL, SIGMA_2, WINDING
from gnmc.solvers.worldlines.weights import diagonal_weights, exit_chances
from gnmc.solvers.worldlines.workshop import Workshop
from tests import plain
from tests.support import assert_agrees, case_id, point, spec, walk

HUBBARD = {"name": "hubbard", "method": "worldlines"}
CASES = [
    {"sites": 6, "flavors": 3, "coupling": 1.5, "mass": 0.1},
    HUBBARD | {"sites": 7, "particles": [3, 2], "u": -3, "v": 0.5, "tail": [0.3], "boundary": "open"},
    HUBBARD | {"sites": 6, "u": 4, "bond_hopping": [0.7, 1.3], "flavor_hopping": [1, 0.5], "temperature": 0.4},
    HUBBARD | {"sites": 4, "flavors": 3, "flavor_u": [[0, 3, -1], [3, 0, 1], [-1, 1, 0]], "temperature": 0.5, "mu": 1},
]


def chains_after(steps, **keys):
    chains = Chains(
        point(**{"method": "worldlines", "warmup": 32} | keys), np.random.SeedSequence(1), Team(), np.zeros(1, np.int64)
    )
    chains.begin()
    chains.advance(steps)
    return chains


def history(model, lines):
    """The times, from 0 to 1, and the state that begins at each. A kink must move a particle to an empty site."""
    times, states, winding = [0.0], [lines.start.astype(int)], 0
    for kink in lines.kinks.tolist():
        flavor, bond, state = (
            (kink & bits.FLAVOR_BITS) >> bits.FLAVOR_SHIFT,
            (kink & bits.BOND_BITS) >> 1,
            states[-1].copy(),
        )
        ends = [bond, (bond + 1) % state.shape[1]][:: 1 if kink & 1 else -1]
        assert state[flavor, ends].tolist() == [1, 0]
        state[flavor, ends] = 0, 1
        times.append((kink >> bits.TIME_SHIFT) / bits.TICKS)
        states.append(state)
        winding += 2 * (kink & 1) - 1
    return np.array(times), np.array(states), winding


@pytest.mark.parametrize("keys", CASES, ids=case_id)
def test_a_sweep_leaves_a_path_and_measures_it(keys):
    chains = chains_after(40, observables=["density_correlator"], **keys)
    model, schedule = chains.point.model, chains.schedule
    tally = empty_tally(chains.point, schedule, 1, is_measuring=True)
    workshop, lines = Workshop(chains.point, lattice_of(model), chains.tables, schedule), chains.chains[0].lines
    while len((lines := workshop.sweep(lines, tally)).kinks) < 4:  # a path that is too plain would test nothing
        pass
    times, states, winding = history(model, lines)
    lengths, numbers = np.diff([*times, 1]), states.sum(axis=2)
    assert lengths.min() >= 0
    assert model.is_grand_canonical or np.all(numbers == model.particles)
    assert not model.temperature or np.array_equal(states[0], states[-1])
    potentials = [plain.potential(model, state) - (model.chemical_potential or 0) * state.sum() for state in states]
    assert tally.strips[0, :, POTENTIAL].mean() == pytest.approx(lengths @ potentials, abs=1e-8)
    assert tally.strips[0, :, SIGMA_2].mean() == pytest.approx(
        lengths @ [plain.moments(model, one)[1] for one in states]
    )
    assert tally.strips[0, :, WINDING].sum() == winding
    recorded = np.maximum(np.searchsorted(times, path_plan(chains.point, schedule.beta).ticks / bits.TICKS) - 1, 0)
    np.testing.assert_array_equal(tally.paths[0], states[recorded])


def test_glued_replicas_agree_across_the_cut():
    chains = chains_after(36, sites=6, flavors=3, u=4, particles=2, observables=["renyi_entropy"], **HUBBARD)
    for replicas in (chain.replicas for chain in chains.chains):
        cut = replicas.lines.start.copy()
        for kink in replicas.lines.kinks.tolist():
            chain, bond = divmod((kink & bits.BOND_BITS) >> 1, 6)
            cut[(kink & bits.FLAVOR_BITS) >> bits.FLAVOR_SHIFT, 6 * chain + np.array([bond, (bond + 1) % 6])] ^= 1
        modes, block = cut.reshape(3, 4, 6).transpose(1, 2, 0).reshape(4, -1), replicas.block[0]
        assert np.all(cut.reshape(3, 4, 6).sum(axis=2) == 2)
        np.testing.assert_array_equal(modes[[0, 2], :block], modes[[3, 1], :block])
        np.testing.assert_array_equal(modes[[0, 2], block:], modes[[1, 3], block:])


@pytest.mark.parametrize(("hopping", "coupling"), [(1, 0), (0.5, 2), (0.5, -3), (0, 1)])
def test_the_exits_keep_the_balance(hopping, coupling):
    diagonal = diagonal_weights(hopping, coupling, np.linspace(-2, 2, 5))
    chances, weights = exit_chances(hopping, diagonal), np.zeros((5, 5, 16))
    weights[..., [0, 5, 10, 15]], weights[..., [6, 9]] = diagonal, hopping
    assert min(diagonal.min(), chances.min()) >= 0
    for legs, entrance, way in np.ndindex(16, 4, 4):
        after = legs ^ 1 << entrance ^ 1 << way
        there, back = (
            weights[..., legs] * chances[..., legs, entrance, way],
            weights[..., after] * chances[..., after, way, entrance],
        )
        np.testing.assert_allclose(there, back, atol=1e-12)


def test_the_fast_and_the_plain_loops_agree_with_the_whole_spectrum():
    keys = HUBBARD | {
        "sites": 3,
        "u": 1,
        "v": 0.2,
        "temperature": 1.5,
        "mu": -0.4,
        "boundary": "open",
        "observables": ["filling"],
    }
    (exact,), fast, sweeps = (
        gnmc.diagonalize(spec(**keys)),
        walk(**keys),
        plain_loops.sweeps(point(**keys).model, np.random.default_rng(1)),
    )
    bins = np.array([next(sweeps) for _ in range(1250)])[50:].reshape(30, -1, 2).mean(axis=1)
    energy, filling = map(gnmc.Estimate, bins.mean(axis=0), stats.sem(bins))
    for found, largest in ((energy, 0.12), (fast.energy, 0.03)):
        assert_agrees(found, exact.energy, largest)
    for found, largest in ((filling, 0.015), (fast.observables["filling"], 0.004)):
        assert_agrees(found, exact.observables["filling"], largest)
