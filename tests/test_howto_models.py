"""The commands of the pages on disorder and on spin chains work, and their mappings agree with exact values."""

import functools
import re

import numpy as np
import pytest

import gnmc
from tests.support import run_page, spec


def printed_values(text):
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+) = (-?[\d.]+)", text)}


def test_the_page_on_disorder_works():
    done = run_page("howto-disorder.md")
    assert "Warning" not in done.stderr
    clean, weak, strong = (one.observables["stiffness"] for one in gnmc.average("runs/dirty"))
    assert clean > weak > strong > 10 * strong.error
    assert str(strong) in done.stdout
    found = printed_values(done.stdout)
    assert found["ratio"] == pytest.approx(strong.value / weak.value, abs=1e-4)
    assert 0 < found["typical"] < strong.value


def test_the_page_on_spin_chains_gives_the_known_values():
    found = printed_values(run_page("howto-spin-chains.md").stdout)
    assert found["energy"] == pytest.approx(-5.387390917, abs=1e-6)  # of the Heisenberg ring of 12 spins
    assert found["neighbours"] == pytest.approx(found["energy"] / 36, abs=1e-6)
    assert found["triplet_gap"] == pytest.approx(0.355847514, abs=1e-6)
    coupling = np.pi / 3
    gamma = (np.pi - coupling) / 2
    assert found["c"] == pytest.approx(np.pi / 2 * np.sin(gamma) / gamma, rel=0.01)
    assert found["K"] == pytest.approx(np.pi / (np.pi + coupling), rel=0.01)


SITES, EXCHANGE, ANISOTROPY = 6, 1.3, 0.7
RAISING, SPIN_Z = np.array([[0, 1], [0, 0]]), np.diag([0.5, -0.5])
AS_FERMIONS = {"name": "hubbard", "sites": SITES, "flavors": 1, "hopping": EXCHANGE / 2, "v": EXCHANGE * ANISOTROPY}


def on_site(matrix, site):
    return functools.reduce(np.kron, [matrix if other == site % SITES else np.eye(2) for other in range(SITES)])


def spin_ground_state(bonds, fields, total, twist=0.0):
    """Return the energy and each ⟨Sᶻ⟩ of the XXZ chain at a total Sᶻ, from the spins' own matrices."""
    spins = [on_site(SPIN_Z, site) for site in range(SITES)]
    matrix = sum(field * spin for field, spin in zip(fields, spins, strict=True))
    for site in range(bonds):
        flip = np.exp(1j * twist / SITES) * on_site(RAISING, site) @ on_site(RAISING.T, site + 1)
        matrix = matrix + EXCHANGE * ((flip + flip.conj().T) / 2 + ANISOTROPY * spins[site] @ on_site(SPIN_Z, site + 1))
    kept = sum(spins).diagonal() == total
    levels, states = np.linalg.eigh(matrix[np.ix_(kept, kept)])
    return levels[0], [np.abs(states[:, 0]) ** 2 @ spin.diagonal()[kept] for spin in spins]


@pytest.mark.parametrize("total", [0, 1])
def test_the_table_of_the_xxz_ring_holds(total):
    particles = SITES // 2 + total
    keys = AS_FERMIONS | {"particles": particles, "mass": 0.2, "disorder": 1, "observables": ["density", "stiffness"]}
    (result,) = gnmc.diagonalize(spec(**keys))
    random_fields = result.model.total_potential
    fields = 0.2 * (-1) ** np.arange(SITES) + random_fields
    energy, spins = spin_ground_state(SITES, fields, total)
    shift = result.model.v * (SITES / 4 - particles) - random_fields.sum() / 2
    assert result.energy.value + shift == pytest.approx(energy, abs=1e-9)
    np.testing.assert_allclose(result.array("density").value - 0.5, spins, atol=1e-7)
    curvature = 2 * (spin_ground_state(SITES, fields, total, twist=1e-3)[0] - energy) / 1e-3**2
    assert 2 * result.observables["stiffness"].value == pytest.approx(SITES * curvature, rel=1e-5)


def test_the_open_xxz_chain_needs_a_potential_at_its_ends():
    ends = AS_FERMIONS["v"] / 2 * np.isin(np.arange(SITES), [0, SITES - 1])
    (result,) = gnmc.diagonalize(spec(**AS_FERMIONS, boundary="open", potential=ends, particles=2))
    energy, _ = spin_ground_state(SITES - 1, np.zeros(SITES), -1)
    assert result.energy.value + result.model.v * ((SITES - 1) / 4 - 2) == pytest.approx(energy, abs=1e-9)
