"""The propagators of a particle and of a hole, against reference values, free fermions and dense matrices."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import gnmc
from gnmc.physics.propagators import HOLE, PARTICLE, PROPAGATORS, mode_momenta
from gnmc.solvers.exact import size
from tests import plain
from tests.support import DATA, case_id, point, spec

BOTH = PARTICLE, HOLE
TIMES = np.array([0, 0.3, 1, 2])
ROWS = [row for row in json.loads((DATA / "operators.json").read_text()) if "times" in row]


def solve(**keys):
    return gnmc.diagonalize(spec(**{"observables": list(BOTH), "times": TIMES.tolist()} | keys))[0]


def free_levels(model):
    return -2 * model.amplitude * np.cos(mode_momenta(model))


@pytest.mark.parametrize("row", ROWS, ids=case_id)
def test_reference_values(row):
    measure = {"observables": list(row["arrays"]), "times": row["times"]}
    (result,) = gnmc.diagonalize({"model": row["model"], "measure": measure})
    for name, expected in row["arrays"].items():
        np.testing.assert_allclose(result.array(name).value, expected, rtol=1e-8, atol=2e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 8},
        {"sites": 6, "boundary": "antiperiodic"},
        {"sites": 7, "particles": [4, 3], "mass": 0.2},
        {"sites": 6, "boundary": "open", "particles": [1, 4], "temperature": 0.4},
        {"sites": 4, "flavors": 3, "boundary": "periodic", "temperature": 0.001, "chemical_potential": 0.7},
    ],
    ids=case_id,
)
def test_a_particle_and_a_hole_sum_to_one_at_time_zero(keys):
    result = solve(**keys)
    np.testing.assert_allclose(result.array(PARTICLE).value[:, 0] + result.array(HOLE).value[:, 0], 1, atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 10},
        {"sites": 8},
        {"sites": 6, "boundary": "periodic", "particles": [3, 2]},
        {"sites": 6, "boundary": "antiperiodic", "particles": [2, 3]},
        {"sites": 7, "boundary": "open", "particles": [2, 5]},
        {"sites": 7, "flavors": 3, "particles": [2, 1, 6]},
        {"sites": 7, "particles": [1, 4]},
        {"sites": 6, "flavors": 1, "particles": 5},
    ],
    ids=case_id,
)
def test_free_fermions_in_the_ground_state(keys):
    result = solve(name="hubbard", **keys)
    model, levels = result.model, free_levels(result.model)
    is_filled = mode_momenta(model) < np.pi * model.particles[0] / model.sites
    for name, is_open, energies in ((PARTICLE, ~is_filled, levels), (HOLE, is_filled, -levels)):
        expected = is_open[:, None] * np.exp(-np.outer(energies, TIMES))
        np.testing.assert_allclose(result.array(name).value, expected, rtol=1e-9, atol=1e-9)
        dispersion = result.array(PROPAGATORS[name]).value
        np.testing.assert_allclose(dispersion, np.where(is_open, energies, np.nan), atol=1e-9)


@pytest.mark.parametrize(("name", "particles", "sign"), [(PARTICLE, [0, 3], 1), (HOLE, [6, 3], -1)])
def test_the_first_particle_and_the_first_hole(name, particles, sign):
    result = solve(name="hubbard", sites=6, particles=particles, observables=[name])
    np.testing.assert_allclose(result.array(name).value, np.exp(-sign * np.outer(free_levels(result.model), TIMES)))


@pytest.mark.parametrize("temperature", [0.5, 0.002])
@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 4, "flavors": 3, "boundary": "periodic"},
        {"sites": 6, "flavors": 1, "boundary": "antiperiodic"},
        {"sites": 5, "boundary": "open", "flavor_hopping": [1, 0.5]},
    ],
    ids=case_id,
)
def test_free_fermions_with_a_chemical_potential(keys, temperature):
    times = np.array([0, 0.1, 0.5, 1]) / temperature
    result = solve(name="hubbard", temperature=temperature, chemical_potential=0.3, times=times.tolist(), **keys)
    levels = free_levels(result.model)[:, None] - 0.3
    for name, energies in ((PARTICLE, levels), (HOLE, -levels)):
        expected = np.exp(-energies * times - np.logaddexp(0, -energies / temperature))
        np.testing.assert_allclose(result.array(name).value, expected, atol=1e-9)
    assert result.arrays.keys() == set(BOTH)


@pytest.mark.parametrize("keys", [{"particles": [2, 3]}, {"particles": [3, 2]}, {"boundary": "open"}], ids=case_id)
def test_free_fermions_of_a_fixed_number_at_a_temperature(keys):
    result = solve(name="hubbard", sites=6, temperature=0.5, **keys)
    model, count = result.model, result.model.particles[0]
    orbitals = np.linalg.eigvalsh(plain.hopping_matrix(model, count))
    fillings = np.array([np.isin(range(6), chosen) for chosen in itertools.combinations(range(6), count)])
    weights, levels = np.exp(fillings @ orbitals / -0.5), free_levels(model)[:, None]
    occupied = (weights @ fillings / weights.sum())[np.abs(levels - orbitals).argmin(axis=1), None]
    np.testing.assert_allclose(result.array(PARTICLE).value, (1 - occupied) * np.exp(-levels * TIMES), rtol=1e-9)
    np.testing.assert_allclose(result.array(HOLE).value, occupied * np.exp(levels * TIMES), rtol=1e-9)


def dense_transitions(model, added):
    """Return the levels of the model and of its neighbour, and |⟨n|c†_j|m⟩|² or |⟨n|c_j|m⟩|² by [j, n, m]."""
    neighbour = replace(model, particles=(model.particles[0] + added, *model.particles[1:]))
    (basis, matrix), (other_basis, other_matrix) = plain.hamiltonian(model), plain.hamiltonian(neighbour)
    index = {state.tobytes(): row for row, state in enumerate(other_basis)}
    operators = np.zeros((model.sites, len(other_basis), len(basis)))
    for (column, state), site in itertools.product(enumerate(basis), range(model.sites)):
        after = state.copy()
        after[0, site] ^= 1
        if after.tobytes() in index:
            operators[site, index[after.tobytes()], column] = (-1) ** int(state[0, :site].sum())
    sites, momenta = np.arange(model.sites), mode_momenta(model)
    modes = np.exp(1j * np.outer(momenta, sites)) if model.is_ring else np.sin(np.outer(momenta, sites + 1))
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    (levels, vectors), (other_levels, other_vectors) = np.linalg.eigh(matrix), np.linalg.eigh(other_matrix)
    return levels, other_levels, np.abs(other_vectors.T @ np.tensordot(modes, operators, 1) @ vectors) ** 2


@pytest.mark.parametrize("temperature", [0, 0.4])
@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "boundary": "periodic", "coupling": 1.3},
        {"name": "hubbard", "sites": 6, "boundary": "periodic", "particles": [2, 1], "u": 3},
        {"name": "hubbard", "sites": 5, "boundary": "antiperiodic", "particles": [2, 2], "u": -4, "mass": 0.2},
        {"name": "schwinger", "sites": 6, "coupling": 0.8, "mass": 0.1, "theta": 0.5},
    ],
    ids=case_id,
)
def test_propagators_and_dispersions_match_dense_matrices(keys, temperature):
    """The second model has a degenerate ground state."""
    result = solve(**keys | ({"temperature": temperature} if temperature else {}))
    for name, added in ((PARTICLE, 1), (HOLE, -1)):
        levels, other_levels, squares = dense_transitions(result.model, added)
        weights = np.exp((levels[0] - levels) / temperature) if temperature else 1.0 * (levels < levels[0] + 1e-9)
        decays = np.exp(-(other_levels[:, None] - levels)[..., None] * TIMES)
        expected = np.einsum("jnm,nmt,m->jt", squares, decays, weights / weights.sum())
        np.testing.assert_allclose(result.array(name).value, expected, rtol=1e-8, atol=1e-9)
        if not temperature:
            lowest = other_levels[np.argmax(squares @ weights > 1e-13, axis=1)] - levels[0]
            np.testing.assert_allclose(result.array(PROPAGATORS[name]).value, lowest, atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"particles": [6, 3], "observables": [PARTICLE]}, "flavour 1, which is full"),
        ({"particles": [0, 3], "observables": [HOLE]}, "flavour 1, which is empty"),
        ({"temperature": 0.5, "chemical_potential": 0.1, "boundary": "auto"}, "a ring that does not change"),
    ],
    ids=["full", "empty", "free filling"],
)
def test_a_propagator_without_a_meaning_is_refused(keys, message):
    with pytest.raises(gnmc.InputError, match=message):
        solve(sites=6, **keys)


@pytest.mark.parametrize("keys", [{"sites": 18}, {"sites": 256, "flavors": 64}], ids=case_id)
def test_a_whole_space_that_cannot_fit_is_refused(keys, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "16000")
    with pytest.raises(gnmc.InputError, match="whole space"):
        solve(**keys)


@pytest.mark.parametrize(
    "keys", [{"sites": 300, "particles": [2, 1]}, {"sites": 30, "particles": [1, 1], "temperature": 1}]
)
def test_the_estimates_count_the_space_with_the_added_particle(keys):
    model = point(name="hubbard", **keys).model
    for estimate in (size.estimated_bytes, size.estimated_seconds):
        assert estimate(model, (PARTICLE,)) > 10 * estimate(model, (HOLE,))


def test_a_spectrum_that_is_too_large_only_with_the_added_particle_is_refused():
    model = point(name="hubbard", sites=40, particles=[1, 1], temperature=1).model
    assert size.has_room(model, (HOLE,))
    assert "whole spectrum" in size.shortage(model, 1, (PARTICLE,))
