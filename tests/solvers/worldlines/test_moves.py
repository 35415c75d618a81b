"""The exchange of flavours, the local update and the ladders. Raw means are compared with exact values."""

import itertools
import math

import numpy as np
import pytest
from scipy import linalg, special, stats

import gnmc
from gnmc.physics import plain_loops
from gnmc.solvers.team import Team
from gnmc.solvers.worldlines import tuning
from gnmc.solvers.worldlines.arrangements import mean_occupations
from gnmc.solvers.worldlines.ladder import swap_log_ratios
from gnmc.solvers.worldlines.lattice import lattice_of
from gnmc.solvers.worldlines.measurements import empty_tally
from gnmc.solvers.worldlines.sampler import Chains
from gnmc.solvers.worldlines.settings import ENERGY, MARGINS, STRIPS, bin_length
from gnmc.solvers.worldlines.updates import kinks as bits
from gnmc.solvers.worldlines.workshop import Workshop
from gnmc.stats.blocks import Fluctuating
from tests import plain
from tests.solvers.worldlines.test_updates import history
from tests.support import (
    RUN,
    assert_agrees,
    assert_same_traces,
    case_id,
    cli,
    mpiexec,
    point,
    sabotaged,
    spec,
    write_spec,
)

HUBBARD = {"name": "hubbard", "method": "worldlines", "boundary": "open"}
UNEQUAL = HUBBARD | {
    "sites": 4,
    "flavors": 3,
    "particles": [2, 2, 1],
    "u": 1.5,
    "temperature": 0.8,
    "bond_hopping": [0.8, 1.2],
    "flavor_hopping": [1, 0.7, 0.8],
    "flavor_u": [[0, 0.5, -0.6], [0.5, 0, 0.7], [-0.6, 0.7, 0]],
    "flavor_potential": [[0.5, 0, -0.3, 0.2], [-0.4, 0.3, 0, 0], [0, 0, 0.6, 0]],
}
TRIMERS = HUBBARD | {"sites": 3, "flavors": 3, "u": -6, "temperature": 0.2}
MIXTURE = HUBBARD | {
    "sites": 7,
    "particles": [3, 2],
    "u": 28,
    "flavor_hopping": [1, 0.076],
    "potential": [-0.112, -0.075, -0.037, 0, 0.037, 0.075, 0.112],
}


def new_chains(**keys):
    return Chains(point(**keys), np.random.SeedSequence(1), Team(), np.zeros(1, np.int64))


def warmed_chains(**keys):
    chains = new_chains(**keys)
    chains.begin()
    chains.advance(keys["warmup"])
    return chains


def chain_means(chains, steps):
    """Return the totals and the moments of further steps, averaged for each chain."""
    rows, lengths = chains.advance(steps).rows, []
    for _ in rows["totals"]:
        lengths.append(bin_length(sum(lengths)))
    return (np.average(rows[name], axis=0, weights=lengths) for name in ("totals", "moments"))


def mean_of(independent_values):
    return gnmc.Estimate(np.mean(independent_values), stats.sem(independent_values))


def flavor_densities(chains, moments):
    """Return them by [chain, flavour and site], for two flavours of which the first has more particles, and no
    symmetry. Between open ends they are read in the middle half of the time."""
    model, columns = chains.point.model, chains.point.columns.span("flavor_orbits")
    excesses = moments[:, 0 if model.temperature else MARGINS.index(STRIPS // 4), columns]
    return np.roll(excesses, model.sites, axis=1) + np.repeat(model.particles, model.sites) / model.sites


def exact_flavor_densities(keys):
    (exact,) = gnmc.diagonalize(spec(observables=["flavor_density"], **keys))
    return np.array([one.value for name, one in exact.estimates.items() if name.startswith("flavor_density")])


def plain_kinks(lines, beta):
    return [
        (
            beta * (kink >> bits.TIME_SHIFT) / bits.TICKS,
            (kink & bits.BOND_BITS) >> 1,
            (kink & bits.FLAVOR_BITS) >> bits.FLAVOR_SHIFT,
        )
        for kink in lines.kinks.tolist()
    ]


def dense_hamiltonian(model):
    """Return all states of an open chain, and H between them."""
    rows = [[row for row in np.ndindex(*[2] * model.sites) if sum(row) == count] for count in model.particles]
    states = np.array(list(itertools.product(*rows)))
    places = {state.tobytes(): place for place, state in enumerate(states)}
    matrix = np.diag([plain.potential(model, state) for state in states])
    for (place, state), flavor, bond in itertools.product(enumerate(states), range(model.flavors), range(model.bonds)):
        if state[flavor, bond] != state[flavor, bond + 1]:
            moved = state.copy()
            moved[flavor, bond : bond + 2] ^= 1
            matrix[place, places[moved.tobytes()]] = -model.hamiltonian.hopping[flavor, bond]
    return states, matrix


def closed_path_energy(model, start):
    """Return −d ln ⟨s|exp(−βH)|s⟩ / dβ, which is the mean of V − n/β over the paths that begin and end in s."""
    states, matrix = dense_hamiltonian(model)
    (place,) = np.flatnonzero((states == start).all(axis=(1, 2)))
    column = linalg.expm(-matrix / model.temperature)[place]
    return matrix[place] @ column / column[place]


@pytest.fixture
def ladders_for_all(monkeypatch):
    monkeypatch.setattr(tuning, "_STUCK", 0.0)
    monkeypatch.setattr(tuning, "_STUCK_AGE", 16)


def test_the_exchange_alone_visits_a_path_and_its_image_by_their_weights():
    chains = warmed_chains(warmup=8, chains=4, **UNEQUAL)
    model, lattice, sweeps = chains.point.model, lattice_of(chains.point.model), 4000
    assert lattice.exchanges.tolist() == [[0, 1]]
    lattice = lattice._replace(loop_passes=0, is_retimed=False, moves=lattice.moves[:0])
    schedule = chains.schedule._replace(worms=0 * chains.schedule.worms)
    workshop, checked = Workshop(chains.point, lattice, chains.tables, schedule), 0
    for lines in (chain.lines for chain in chains.chains):
        tally = empty_tally(chains.point, schedule, sweeps, is_measuring=False)
        workshop.sweep(lines, tally)
        kinks = plain_kinks(lines, schedule.beta)
        image = [(time, bond, (1, 0, 2)[flavor]) for time, bond, flavor in kinks]
        gain = plain_loops.log_weight(model, lines.start[[1, 0, 2]], image)
        chance = special.expit(gain - plain_loops.log_weight(model, lines.start, kinks))
        times, states, _ = history(model, lines)
        middle = states[np.searchsorted(times, 0.5) - 1]
        if not np.array_equal(middle[0], middle[1]):  # or the snapshots could not tell the two paths apart
            share = np.mean((tally.snapshots[:, 0] != middle).any(axis=(1, 2)))
            assert_agrees(gnmc.Estimate(share, math.sqrt(chance * (1 - chance) / sweeps)), chance, 0.008)
            checked += 0.1 < chance < 0.9
    assert checked


@pytest.mark.parametrize(
    "keys", [UNEQUAL, UNEQUAL | {"particles": None, "mu": 1, "boundary": "auto"}], ids=["fixed", "free"]
)
def test_sweeps_with_exchanges_have_the_exact_energy(keys):
    keys = {key: value for key, value in keys.items() if value is not None}
    totals, _ = chain_means(warmed_chains(warmup=32, chains=24, **keys), 512)
    assert_agrees(mean_of(totals[:, ENERGY]), gnmc.diagonalize(spec(**keys))[0].energy, 0.04)


@pytest.mark.parametrize("keys", [UNEQUAL, MIXTURE | {"sites": 5, "potential": [0.5, 0, 1, 0, 0], "temperature": 0.25}])
def test_local_updates_alone_sample_the_paths_from_one_state(keys):
    chains = warmed_chains(warmup=8, chains=2, **keys)
    model, beta, lines, energies = chains.point.model, chains.schedule.beta, chains.chains[0].lines, []
    workshop, start = Workshop(chains.point, lattice_of(model), chains.tables, chains.schedule), lines.start.copy()
    for _ in range(8000):
        lines, potential = workshop.update_locally(lines, beta, 4)
        energies.append(potential - len(lines.kinks) / beta)
    times, states, _ = history(model, lines)
    assert np.all(states[[0, -1]] == start)
    assert potential == pytest.approx(np.diff([*times, 1]) @ [plain.potential(model, state) for state in states])
    assert_agrees(mean_of(np.reshape(energies, (40, -1)).mean(axis=1)), closed_path_energy(model, start), 0.04)


def test_the_plain_local_update_samples_the_same_paths():
    model = point(**HUBBARD, sites=3, particles=[1, 1], u=3, flavor_hopping=[1, 0.6], temperature=0.5).model
    start, kinks, random, counts = np.array([[1, 0, 0], [0, 1, 0]]), [], np.random.default_rng(1), []
    for _ in range(900):
        for flavor, bond in np.ndindex(2, 2):
            kinks = plain_loops.flip_segments(model, start, kinks, flavor, bond, random)
        potential = sum(math.log(model.hamiltonian.hopping[flavor, bond]) for _, bond, flavor in kinks)
        counts.append((potential - plain_loops.log_weight(model, start, kinks) - len(kinks)) * model.temperature)
    assert_agrees(mean_of(np.reshape(counts, (30, -1)).mean(axis=1)), closed_path_energy(model, start), 0.08)


def test_a_swap_has_the_ratio_of_the_weights_and_occupations_are_averaged_over_time():
    chains = warmed_chains(warmup=8, chains=2, **UNEQUAL | {"boundary": "auto"})
    betas, paths, potentials = np.array([0.7, 1.9]), [chain.lines for chain in chains.chains], []
    for lines in paths:
        times, states, _ = history(chains.point.model, lines)
        potentials.append(np.diff([*times, 1]) @ chains.point.model.hamiltonian.diagonal(states))
        lengths = np.diff(np.clip([*times, 1], 0.2, 0.7)) / 0.5
        np.testing.assert_allclose(mean_occupations(lines, 0.2, 0.7), np.tensordot(lengths, states, 1), atol=1e-9)

    def log_weight(lines, beta):
        """Return it for times that are counted as fractions of β."""
        model = point(**UNEQUAL | {"boundary": "auto", "temperature": 1 / beta}).model
        return plain_loops.log_weight(model, lines.start, plain_kinks(lines, beta)) + len(lines.kinks) * math.log(beta)

    expected = sum(map(log_weight, paths, betas[::-1])) - sum(map(log_weight, paths, betas))
    kinks = np.array([len(lines.kinks) for lines in paths])
    assert swap_log_ratios(betas, kinks, np.array(potentials)) == pytest.approx([expected])


def test_ladders_give_two_sectors_their_weights():
    """Worms in one flavour can neither make nor remove a bound trimer."""
    keys = TRIMERS | {"mu": -6.25, "observables": ["filling", "compressibility"]}
    chains = warmed_chains(warmup=256, **keys)
    assert chains.tuning.has_ladder
    _, moments = chain_means(chains, 512)
    fillings = moments[:, 0, chains.point.columns.span("numbers")[0]] / 9
    assert_agrees(mean_of(fillings), gnmc.diagonalize(spec(**keys))[0].observables["filling"], 0.015)


def assert_restored_bit_for_bit(keys, blocks):
    """Return chains that were saved and restored after each block of steps, and that equal unbroken ones."""
    unbroken, chains, energies = new_chains(**keys), new_chains(**keys), []
    unbroken.begin()
    chains.begin()
    for steps in blocks:
        energies.append(chains.advance(steps, threads=2).rows["energy"])
        (state, records), step, chains = chains.save(), chains.step, new_chains(**keys)
        chains.restore(state | {"step": np.array(step)}, records)
    np.testing.assert_array_equal(np.concatenate(energies), unbroken.advance(sum(blocks)).rows["energy"])
    return chains


@pytest.mark.usefixtures("ladders_for_all")
def test_ladders_are_restored_bit_for_bit_on_any_number_of_threads():
    keys = TRIMERS | {"particles": 1, "warmup": 40, "chains": 3, "observables": ["density"]}
    assert assert_restored_bit_for_bit(keys, (16, 3, 21, 7, 17)).tuning.has_ladder


@pytest.mark.usefixtures("ladders_for_all")
def test_measuring_worms_and_their_tuning_are_restored_bit_for_bit_beside_ladders():
    keys = TRIMERS | {"particles": 1, "warmup": 40, "chains": 2, "observables": ["pair_correlation", "hole_correlator"]}
    assert assert_restored_bit_for_bit(keys, (6, 13, 21, 7)).tuning.has_ladder


@pytest.mark.slow
@pytest.mark.usefixtures("ladders_for_all")
def test_measuring_worms_are_right_beside_ladders():
    keys = HUBBARD | {"sites": 5, "u": -3, "particles": [3, 2], "temperature": 0.4}
    keys["observables"] = ["pair_correlation", "particle_correlator"]
    chains = warmed_chains(warmup=64, **keys)
    assert chains.tuning.has_ladder
    rows, exact = chains.advance(256).rows, gnmc.diagonalize(spec(**keys))[0].estimates
    for name, bins in (
        ("pair_correlation_1", rows["pairs"][:, :, 0, 1]),
        ("particle_correlator_3_2", rows["propagators"][:, :, 0, 0, 3, 2]),
    ):
        assert_agrees(Fluctuating.of_chains(bins).estimate(), exact[name], 0.05 * exact[name].value)


@pytest.mark.slow
@pytest.mark.usefixtures("ladders_for_all")
def test_ladders_are_restored_bit_for_bit_while_the_time_doubles(monkeypatch):
    monkeypatch.setattr(tuning, "_PLAIN_COVARIANCE", -1.0)
    keys = HUBBARD | {"sites": 3, "particles": 1, "u": 2, "flavor_hopping": [1, 0.5], "warmup": 256, "chains": 2}
    chains = assert_restored_bit_for_bit(keys, (50, 53, 9, 80, 80))
    assert chains.tuning.rung_times[-1] > 32 * chains.point.model.time_unit


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "coupling": 1.5, "method": "worldlines"},
        HUBBARD | {"sites": 8, "u": 4, "temperature": 0.25, "mu": 1},
    ],
    ids=case_id,
)
def test_ordinary_models_get_no_ladder(keys):
    assert not warmed_chains(warmup=256, **keys).tuning.has_ladder


@pytest.mark.slow
@pytest.mark.usefixtures("ladders_for_all")
@pytest.mark.parametrize(
    "keys",
    [
        UNEQUAL | {"boundary": "auto", "temperature": 0.1},
        HUBBARD | {"sites": 5, "particles": [3, 2], "u": 4, "boundary": "auto", "temperature": 0.1},
        HUBBARD | {"sites": 5, "u": 2, "v": -0.5, "mu": 0.3, "temperature": 0.2},
    ],
    ids=case_id,
)
def test_ladders_keep_the_thermal_energy(keys):
    chains = warmed_chains(warmup=128, chains=24, **keys)
    assert chains.tuning.has_ladder
    totals, _ = chain_means(chains, 1024)
    assert_agrees(mean_of(totals[:, ENERGY]), gnmc.diagonalize(spec(**keys))[0].energy, 0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("ladders_for_all")
def test_ladders_give_the_arrangements_of_a_mixture_their_weights_after_a_short_projection():
    keys, time = MIXTURE | {"sites": 5, "particles": [2, 1], "potential": [-0.04, -0.02, 0, 0.02, 0.04]}, 24
    chains = warmed_chains(warmup=512, chains=16, projection_time=time, observables=["flavor_density"], **keys)
    assert chains.tuning.has_ladder
    states, matrix = dense_hamiltonian(chains.point.model)
    levels, vectors = linalg.eigh(matrix)
    times = np.linspace(time / 4, 3 * time / 4, 101)
    projected = np.exp(-np.outer(times, levels)) * vectors.sum(axis=0) @ vectors.T
    weights = np.mean(projected * projected[::-1], axis=0)
    totals, moments = chain_means(chains, 1024)
    expected = weights @ states.reshape(len(states), -1) / weights.sum()
    for densities, density in zip(flavor_densities(chains, moments).T, expected, strict=True):
        assert_agrees(mean_of(densities), density, 0.025)
    energy = np.average(levels, weights=vectors.sum(axis=0) ** 2 * np.exp(-time * levels))
    assert_agrees(mean_of(totals[:, ENERGY]), energy, 0.005)


@pytest.mark.slow
def test_ladders_take_every_chain_of_a_mixture_to_its_ground_state():
    chains = warmed_chains(warmup=1024, chains=4, observables=["flavor_density"], **MIXTURE)
    _, moments = chain_means(chains, 512)
    assert np.abs(flavor_densities(chains, moments) - exact_flavor_densities(MIXTURE)).max() < 0.03


@pytest.mark.slow
def test_two_ranks_give_the_ladders_of_one():
    model = 'name = "hubbard"\nsites = 3\nflavors = 3\nu = -6\nboundary = "open"\ntemperature = 0.2\nmu = -6.6'
    write_spec(model=model, walk="steps = 200", measure='observables = ["filling"]')
    shared = cli(*RUN, "--mpi", command=[*mpiexec(2), *sabotaged("eager_ranks")], env={"GNMC_DEBUG": "1"})
    assert "ranks [0, 1]" in shared.stderr
    cli("run", "spec.toml", "-o", "alone", "--cores", 1)
    assert_same_traces("run", "alone")
