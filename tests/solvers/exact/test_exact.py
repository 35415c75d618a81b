"""Diagonalization against reference values and dense fermion matrices."""

import cProfile
import pstats
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gnmc
from gnmc.observables.series import abscissae, values_named
from gnmc.solvers.exact import lanczos, sectors, size
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.matrix import SectorMatrix
from tests import plain
from tests.support import (
    EXACT_AT_G2,
    case_id,
    chain_rows,
    observables_in,
    point,
    reference_observables,
    reference_rows,
    spec,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "energy"),
    [
        ({"u": 1}, -12.7628227859),
        ({"u": 2.15443469}, -11.9591977552),
        ({"u": 3.59381366}, -11.2605224106),
        ({"u": 7.74263683}, -10.2266039052),
        ({"u": 10}, -9.9450939597),
        ({"sites": 32, "flavors": 1, "particles": 16, "v": 2}, -12.3286997236),
    ],
    ids=case_id,
)
def test_varbench(keys, energy):
    """Wu et al., arXiv:2302.04919."""
    keys = {"name": "hubbard", "sites": 14, "particles": 4, "boundary": "periodic"} | keys
    assert gnmc.diagonalize(spec(**keys))[0].energy.value == pytest.approx(energy, abs=1e-7)


STATIC = ["condensate", "condensate_squared", "binder", "density_correlation"]

OTHERS = ["density", "kinetic_energy", "double_occupancy", "flavor_correlation", "green_function"]


def solve(levels=1, **keys):
    return gnmc.diagonalize(spec(**keys), levels=levels)[0]


@pytest.mark.parametrize(
    ("keys", "row"), [pair for pair in reference_rows("energies.csv") if int(pair[1]["sites"]) <= 12], ids=case_id
)
def test_reference_energies(keys, row):
    energy = solve(**keys).energy_per_flavor
    assert energy.value == pytest.approx(float(row["energy_per_flavor"]), abs=1e-9)
    assert energy.error < 1e-9


def test_fourteen_sites():
    result = solve(sites=14)
    assert result.energy_per_flavor.value == pytest.approx(-8.3842286491, abs=1e-9)
    assert result.dimension == 3432**2
    assert result.reduced_dimension < result.dimension / 100


@pytest.mark.parametrize("coupling", [1.0, 1.5, 2.0])
def test_reference_observables(coupling):
    keys, expected = reference_observables(coupling)
    found = solve(levels=2, observables=[*STATIC, "chiral_gap"], **keys).observables
    assert {name: found[name].value for name in expected} == pytest.approx(expected, abs=1e-7)
    assert (found["chiral_gap"].value == pytest.approx(expected["gap"], abs=1e-7)) == (float(keys["mass"]) == 0)


def test_the_nearly_degenerate_partner_is_resolved():
    assert solve(levels=2, coupling=3).observables["gap"].value == pytest.approx(3.5e-5, abs=1e-6)


def test_fermion_mass():
    mass = solve(coupling=1.5, observables=["fermion_mass"]).observables["fermion_mass"]
    assert mass.value == pytest.approx(2 * (4.4697567545 - 4.3039549362), abs=1e-9)


DENSE = [
    {"sites": 4, "flavors": 4, "boundary": "periodic"},
    {"sites": 4, "flavors": 3, "boundary": "auto", "coupling": 0},
    {"sites": 6, "flavors": 2, "boundary": "antiperiodic"},
    {"sites": 6, "flavors": 2, "boundary": "antiperiodic", "mass": 0.2},
    {"sites": 6, "flavors": 2, "boundary": "open", "mass": 0.3},
    {"sites": 6, "flavors": 2, "boundary": "auto", "mass": -0.3},
    {"sites": 6, "flavors": 3, "boundary": "periodic", "particles": [2, 1, 2]},
    {"sites": 6, "flavors": 3, "boundary": "auto", "particles": [6, 3, 0]},
    {"sites": 8, "flavors": 2, "boundary": "open", "particles": [3, 2]},
    {"sites": 12, "flavors": 1, "boundary": "periodic"},
    {"sites": 4, "flavors": 2, "boundary": "auto", "particles": [0, 0]},
    {"sites": 7, "flavors": 2, "boundary": "auto", "particles": [4, 3]},
    {"sites": 7, "flavors": 2, "boundary": "periodic", "particles": [2, 1], "mass": 0.2},
    {"sites": 5, "flavors": 3, "boundary": "open", "particles": 2, "potential": [1, 0.2, 0, 0.2, 1]},
    {"sites": 6, "flavors": 2, "potential": [0, 1, 0.5, 0, -0.5, -1]},
    {"name": "hubbard", "sites": 6, "flavors": 2, "u": 3, "v": 1, "tail": [0.5, 0.2], "hopping": 0.7},
    {"name": "hubbard", "sites": 6, "flavors": 2, "u": -3, "boundary": "open", "v": 0.5},
]


@pytest.mark.parametrize("keys", DENSE, ids=case_id)
def test_levels_and_observables_match_dense_matrices(keys):
    result = solve(
        levels=9, observables=[*STATIC, *OTHERS, "chiral_gap"], **({} if "name" in keys else {"coupling": 1.4}) | keys
    )
    basis, matrix = plain.hamiltonian(result.model)
    energies, vectors = np.linalg.eigh(matrix)
    assert [level.value for level in result.levels] == pytest.approx(energies[:9], abs=1e-9)
    if len(basis) == 1 or energies[1] - energies[0] < 1e-6:
        return
    ground, moments = vectors[:, 0], np.array([plain.moments(result.model, state) for state in basis])
    means, found = ground**2 @ moments, {name: value.value for name, value in result.observables.items()}
    sites, is_open = result.model.sites, not result.model.is_ring
    assert [found["condensate"], found["condensate_squared"]] == pytest.approx(means[:2], abs=1e-8)
    assert found["density_correlation_2"] == pytest.approx(means[5] / (sites - 2 * is_open), abs=1e-8)
    waves = np.abs(np.fft.rfft(basis.mean(axis=1) - 0.5)) ** 2 / sites
    assert [found[f"structure_factor_{k}"] for k in range(sites // 2 + 1)] == pytest.approx(ground**2 @ waves, abs=1e-8)
    connected = np.abs(vectors[:, 1:].T @ (moments[:, 0] * ground)) > 1e-8
    assert found["chiral_gap"] == pytest.approx(energies[1:][connected][0] - energies[0], abs=1e-8)
    expected = plain.observables(result.model, basis, matrix, ground)
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("by_momenta", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "flavors": 2, "particles": [3, 2], "mass": 0.3},
        {"sites": 5, "flavors": 2, "particles": 2, "potential": [0, 1, 0.5, 0, -0.5]},
        {"sites": 4, "flavors": 3},
        {"name": "hubbard", "sites": 4, "flavors": 2, "u": 3, "boundary": "periodic"},
        {"name": "hubbard", "sites": 8, "flavors": 1, "v": 1, "boundary": "periodic", "mass": 0.4},
    ],
    ids=case_id,
)
def test_stiffness_and_green_function_match_dense_matrices(keys, by_momenta, monkeypatch):
    if by_momenta:
        monkeypatch.setattr(sectors, "_LEAST_FOR_MOMENTA", 0)
    result = solve(observables=["stiffness", *OTHERS], **keys)
    model, found = result.model, {name: value.value for name, value in result.observables.items()}
    basis, matrix = plain.hamiltonian(model)
    expected = plain.observables(model, basis, matrix, np.linalg.eigh(matrix)[1][:, 0])
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-8)
    rise = plain.twisted_energy(model, 1e-3) - plain.twisted_energy(model, 0)
    assert found["stiffness"] == pytest.approx(model.sites * rise / 1e-6, rel=1e-4, abs=1e-6)


def test_a_level_that_the_twist_splits_has_no_stiffness():
    assert solve(sites=8, flavors=1, coupling=0, boundary="periodic", observables=["stiffness"]).observables == {}


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 12, "flavors": 1, "boundary": "periodic"},
        {"sites": 10, "flavors": 1, "boundary": "antiperiodic"},
        {"sites": 4, "flavors": 3, "boundary": "periodic"},
        {"sites": 9, "flavors": 1, "boundary": "antiperiodic", "particles": 3},
        {"sites": 6, "flavors": 2, "boundary": "antiperiodic"},
        {"sites": 6, "flavors": 3, "boundary": "periodic", "particles": [2, 1, 2], "mass": 0.3},
        {"sites": 4, "flavors": 4, "boundary": "periodic"},
    ],
    ids=case_id,
)
def test_momenta_hold_every_level(keys, monkeypatch):
    monkeypatch.setattr(sectors, "_LEAST_FOR_MOMENTA", 0)
    monkeypatch.setattr(lanczos, "_DENSE_DIMENSION", 30)
    monkeypatch.setattr(lanczos, "KEPT_BYTES", 0)
    result = solve(levels=14, coupling=1.4, observables=["condensate_squared"], **keys)
    assert sectors.all_sectors(result.model)[0].momenta
    basis, matrix = plain.hamiltonian(result.model)
    energies, vectors = np.linalg.eigh(matrix)
    assert [level.value for level in result.levels] == pytest.approx(energies[:14], abs=1e-9)
    chances = np.mean(vectors[:, energies < energies[0] + 1e-9] ** 2, axis=1)
    expected = chances @ [plain.moments(result.model, state)[1] for state in basis]
    assert result.observables["condensate_squared"].value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("row", chain_rows("diagonalization"), ids=case_id)
def test_chains(row):
    result = gnmc.diagonalize({"model": row["model"], "measure": {"observables": observables_in(row)}})[0]
    for name, value in row.get("observables", {}).items():
        assert result.observables[name].value == pytest.approx(value, abs=1e-4 if name == "stiffness" else 1e-6)
    assert result.energy.value == pytest.approx(row["energy"], abs=1e-7)
    assert result.energy_per_site.value == pytest.approx(row["energy"] / row["model"]["sites"], abs=1e-7)


def test_memory_follows_the_reduced_space():
    model = spec(sites=32, flavors=1).points[0].model
    assert size.memory_bytes(model, sectors.symmetric_sector(model), 1) < 1.5e9


def test_a_few_vectors_suffice_beyond_what_32_bits_can_index(monkeypatch):
    """L = 20, Nf = 2 has 2.1e8 states. Twenty Krylov vectors in one array would overflow its index."""
    model = spec(sites=20).points[0].model
    assert size.memory_bytes(model, sectors.symmetric_sector(model), 1) < 2.2e8 * 8 * 26
    monkeypatch.setattr(lanczos, "KEPT_BYTES", 0)
    with ThreadPoolExecutor(1) as pool:
        model = spec(sites=14).points[0].model
        hamiltonian = SectorMatrix(Basis(model, sectors.symmetric_sector(model), pool))
        tracemalloc.start()
        level = next(lanczos.levels_of(hamiltonian))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert level.energy.value == pytest.approx(2 * -8.3842286491, abs=1e-9)
    assert peak < 10 * level.vector.nbytes


def test_holes_take_no_more_work_than_particles():
    """Work is counted in calls, since a clock would make the test depend on the machine."""

    def calls(particles):
        with cProfile.Profile() as profile:
            energy = solve(sites=200, flavors=1, coupling=0, particles=particles).energy
        assert energy.value == pytest.approx(-1)
        return pstats.Stats(profile).total_calls

    calls(1), calls(199)  # fill the caches
    assert calls(199) < 1.5 * calls(1)


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(lanczos, "MAX_ITERATIONS", 3)
    with pytest.raises(gnmc.GnmcError, match="did not converge"):
        solve(sites=12, coupling=1)


def test_a_large_residual_is_an_error(monkeypatch):
    monkeypatch.setattr(lanczos, "_TOLERANCE", 1e-2)
    monkeypatch.setattr(lanczos, "_ATTEMPTS", 1)
    with pytest.raises(gnmc.GnmcError, match="residual"):
        solve(sites=12, coupling=1)


@pytest.mark.parametrize(
    "keys", [{"sites": 22}, {"sites": 66}, {"sites": 2048, "flavors": 1024}, {"sites": 40, "flavors": 1}], ids=case_id
)
def test_what_cannot_fit_is_refused(keys, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "16000")
    with pytest.raises(gnmc.InputError, match="memory"):
        solve(**keys)


@pytest.mark.parametrize(("sites", "charge", "flavor"), [(4, 2.701181, 0.296325), (10, 1.962223, 0.399468)])
def test_gaps_stay_on_the_stated_ring(sites, charge, flavor):
    found = solve(name="hubbard", sites=sites, u=4, boundary="periodic", observables=["charge_gap", "flavor_gap"])
    assert [one.value for one in found.observables.values()] == pytest.approx([charge, flavor], abs=1e-6)


def test_the_kink_stays_on_the_stated_ring():
    def energy(sites, *particles):
        return np.linalg.eigvalsh(
            plain.hamiltonian(point(sites=sites, particles=particles, boundary="periodic").model)[1]
        )[0]

    found = solve(sites=4, boundary="periodic", observables=["kink_mass"]).observables["kink_mass"]
    assert found.value == pytest.approx(energy(5, 3, 2) - (energy(4, 2, 2) + energy(6, 3, 3)) / 2)


@pytest.mark.parametrize(
    ("particles", "expected"),
    [
        ([3, 0], [0.5, 0.5, 0, 0]),
        ([6, 3], [1, 1, 0.5, 0.5]),
        ([3, 0, 0], [1 / 3, 1 / 3, 0, 0]),
        ([2, 6], [1, 0.5, 0.5]),
    ],
)
def test_momenta_are_those_of_the_flavours_that_can_hop(particles, expected):
    found = solve(name="hubbard", sites=6, flavors=len(particles), particles=particles, observables=["green_function"])
    assert [one.value for one in values_named("momentum_distribution", found.observables).values()] == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(("sites", "particles"), [(6, [3, 2]), (7, [2, 2, 3]), (8, [5, 4, 5])])
def test_momenta_that_fit_only_some_flavours(sites, particles):
    """Free fermions fill orbitals, so ⟨c†_k c_k⟩ is the wave's weight in them."""
    keys = {"name": "hubbard", "sites": sites, "flavors": len(particles), "particles": particles}
    result = solve(observables=["green_function"], **keys)
    waves = np.exp(1j * np.outer(abscissae(result.model, "momentum_distribution"), np.arange(sites))) / sites**0.5
    orbitals = np.hstack(
        [np.linalg.eigh(plain.hopping_matrix(result.model, count))[1][:, :count] for count in particles]
    )
    found = [one.value for one in values_named("momentum_distribution", result.observables).values()]
    assert found == pytest.approx(np.sum(np.abs(waves @ orbitals) ** 2, axis=1) / len(particles), abs=1e-9)


@pytest.mark.parametrize("by_momenta", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 4, "flavors": 2},
        {"sites": 4, "flavors": 2, "u": 2, "v": 1},
        pytest.param({"sites": 4, "flavors": 4}, marks=pytest.mark.slow),
        {"sites": 8, "flavors": 1, "v": 1},
        {"sites": 5, "flavors": 2, "u": 3, "particles": [2, 1]},
    ],
    ids=case_id,
)
def test_a_degenerate_level_is_averaged_over_and_has_no_stiffness_at_a_cusp(keys, by_momenta, monkeypatch):
    monkeypatch.setattr(sectors, "_LEAST_FOR_MOMENTA", 0 if by_momenta else 10**9)
    keys = {"name": "hubbard", "boundary": "periodic"} | keys
    keys["observables"] = OTHERS + ["stiffness", "chiral_gap"] * (not by_momenta)
    one, many = solve(**keys), solve(levels=5, **keys)
    del many.observables["gap"]
    assert (one.observables, one.degeneracy) == (many.observables, many.degeneracy)

    basis, matrix = plain.hamiltonian(one.model)
    energies, vectors = np.linalg.eigh(matrix)
    states = [plain.observables(one.model, basis, matrix, row) for row in vectors.T[energies < energies[0] + 1e-9]]
    assert one.degeneracy == len(states) > 1
    for name in states[0]:
        assert one.observables[name].value == pytest.approx(np.mean([state[name] for state in states]), abs=1e-8), name
    assert plain.twisted_energy(one.model, 1e-3) < energies[0] - 1e-6
    assert "stiffness" not in one.observables
    assert [note.code for note in one.notes] == ["degenerate", "cusp"][: 2 - by_momenta]


def test_blas_never_gets_more_than_it_can_count(monkeypatch):
    def short_daxpy(x, y, a):
        assert len(x) <= 100
        y += a * x

    monkeypatch.setattr(lanczos, "daxpy", short_daxpy)
    monkeypatch.setattr(lanczos, "_BLAS_LENGTH", 100)
    assert solve().energy_per_flavor.value == pytest.approx(EXACT_AT_G2, abs=1e-9)
