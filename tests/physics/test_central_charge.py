"""The central charge of exact entropies, against that of the field theory."""

import numpy as np
import pytest

import gnmc
from gnmc.physics.entanglement import central_charge, missing_charge_notes
from studies.size_series import free_matrix
from tests.support import point, spec, walk


def free_entropies(matrix, count):
    orbitals = np.linalg.eigh(matrix)[1][:, :count]
    blocks = (orbitals[:size] for size in range(1, len(matrix) // 2 + 1))
    fillings = (np.linalg.eigvalsh(block @ block.T) for block in blocks)
    return np.array([-np.log(one**2 + (1 - one) ** 2).sum() for one in fillings])


def free_charge(sites, particles, boundary, mass=0, noise=0, random=None):
    """Each step from a block to the next gets an independent noise, as it does with world lines."""
    keys = {"sites": sites, "flavors": len(particles), "particles": particles, "boundary": boundary, "mass": mass}
    exact = sum(free_entropies(free_matrix(sites, count, boundary, mass), count) for count in particles)
    steps = [gnmc.Estimate(random.normal(step, noise) if noise else step, noise) for step in np.diff(exact, prepend=0)]
    return central_charge(point(name="hubbard", **keys).model, list(np.cumsum(steps)))["central_charge"]


def diagonalized(**keys):
    return gnmc.diagonalize(spec(name="hubbard", flavors=1, observables=["renyi_entropy"], **keys), cores=1)[0]


@pytest.mark.parametrize(
    ("sites", "particles", "boundary", "largest_error"),
    [
        (8, [4], "auto", 0.3),
        (16, [8], "auto", 0.02),
        (30, [7], "auto", 0.02),
        (40, [20, 13], "auto", 0.02),
        (200, [20], "auto", 0.002),
        (20, [10], "open", 0.1),
        (24, [8], "open", 0.1),
        (48, [24, 24], "open", 0.02),
        (66, [17], "open", 0.02),
        (200, [90], "open", 0.002),
    ],
)
def test_each_free_flavour_has_a_central_charge_of_one(sites, particles, boundary, largest_error):
    charge = free_charge(sites, particles, boundary)
    assert abs(charge.sigmas_from(len(particles))) < 2
    assert charge.bound == pytest.approx(charge.error)
    assert charge.error < largest_error


@pytest.mark.parametrize("boundary", ["auto", "open"])
def test_a_gap_leaves_no_central_charge(boundary):
    charge = free_charge(66, [33], boundary, mass=0.5)
    assert abs(charge.value) < 2 * charge.error < 0.02


def test_with_noise_the_error_is_as_large_as_the_misses():
    random = np.random.default_rng(1)
    misses = [free_charge(32, [16], "auto", noise=3e-3, random=random).sigmas_from(1) for _ in range(40)]
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.2


@pytest.mark.parametrize(
    ("v", "particles", "boundary", "largest_error"),
    [(-1, 8, "auto", 0.03), (1, 8, "auto", 0.03), (2, 4, "auto", 0.15), (1, 8, "open", 0.4)],
)
def test_the_t_v_chain_has_a_central_charge_of_one(v, particles, boundary, largest_error):
    charge = diagonalized(sites=16, v=v, particles=particles, boundary=boundary).observables["central_charge"]
    assert abs(charge.sigmas_from(1)) < 2
    assert charge.error < largest_error


def test_a_short_chain_has_no_value_and_says_why():
    exact = diagonalized(sites=12, particles=4, boundary="open")
    assert "central_charge" not in exact.observables
    (note,) = missing_charge_notes(exact.model, exact.estimates)
    assert (note.code, note.quantities) == ("no_central_charge", ("central_charge",))
    assert note.remedy.increase == ("model.sites",)
    assert note.remedy.at_least > 12
    walked = walk(name="hubbard", flavors=1, sites=6, steps=200, observables=["renyi_entropy"])
    assert "central_charge" not in walked.observables
    assert "no_central_charge" in [note.code for note in walked.notes]


def test_a_disordered_chain_has_no_value():
    potential = np.random.default_rng(1).uniform(-1, 1, 60)
    entropies = free_entropies(free_matrix(60, 30, "auto") + np.diag(potential), 30)
    model = point(name="hubbard", sites=60, flavors=1, potential=potential).model
    assert central_charge(model, [gnmc.Estimate(one, 1e-3) for one in entropies]) == {}
