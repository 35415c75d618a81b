"""Diagonalization against reference values and dense fermion matrices."""

import numpy as np
import pytest

import gnmc
from gnmc.exact import lanczos
from tests import plain
from tests.support import case_id, reference_observables, reference_rows, spec

STATIC = ["condensate", "condensate_squared", "binder", "density_correlation"]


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
]


@pytest.mark.parametrize("keys", DENSE, ids=case_id)
def test_levels_and_observables_match_dense_matrices(keys):
    result = solve(levels=9, **{"coupling": 1.4, "observables": [*STATIC, "chiral_gap"]} | keys)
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


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(lanczos, "MAX_RESTARTS", 1)
    with pytest.raises(gnmc.GnmcError, match="did not converge"):
        solve(sites=12, coupling=1)


def test_a_large_residual_is_an_error(monkeypatch):
    monkeypatch.setattr(lanczos, "_TOLERANCE", 1e-3)
    with pytest.raises(gnmc.GnmcError, match="residual"):
        solve(sites=12, coupling=1)


@pytest.mark.parametrize(
    "keys", [{"sites": 22}, {"sites": 66}, {"sites": 2048, "flavors": 1024}, {"sites": 36, "flavors": 1}], ids=case_id
)
def test_what_cannot_fit_is_refused(keys, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "16000")
    with pytest.raises(gnmc.InputError, match="memory"):
        solve(**keys)
