"""The free energy and the entropy, as world lines integrate them from an infinite temperature."""

import numpy as np
import pytest

import gnmc
from gnmc.observables.lookup import difference, partners_for
from gnmc.physics.mean_field import hopping_matrix
from gnmc.physics.partners import ITSELF, partner_model
from tests.support import assert_agrees, case_id, point, spec, walk

BOTH = ["free_energy", "entropy"]


def free_fermions(model):
    """Return ⟨H − μN⟩, F and S of a chain without interaction."""
    levels = np.linalg.eigvalsh(hopping_matrix(model, 0) + np.diag(model.hamiltonian.field[0]))
    ratios = (levels - model.chemical_potential) / model.temperature
    energy = model.temperature * np.sum(ratios * (1 - np.tanh(ratios / 2)) / 2)
    free = -model.temperature * np.logaddexp(0, -ratios).sum()
    return model.flavors * np.array([energy, free, (energy - free) / model.temperature])


@pytest.mark.parametrize("temperature", [30, 1, 0.1, 0.003])
def test_the_quadrature_of_exact_energies_is_within_its_error(temperature):
    model = point(name="hubbard", sites=40, boundary="open", trap=6, mu=0.7, temperature=temperature).model
    partners = [ITSELF, *partners_for(model, BOTH)]
    energies = {name: gnmc.Estimate(free_fermions(partner_model(model, name))[0], 0) for name in partners}
    for name, expected in zip(BOTH, free_fermions(model)[1:], strict=True):
        found = difference(model, name, energies)
        assert abs(found.value - expected) <= 3 * found.budget["truncation"] + 1e-8 * abs(expected)
        assert found.error < 1e-3 * max(1, temperature)


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 4, "coupling": 1.5, "temperature": 0.5, "steps": 600},
        pytest.param(
            {"name": "hubbard", "sites": 3, "flavors": 3, "u": 6, "mu": 2, "temperature": 1}, marks=pytest.mark.slow
        ),
    ],
    ids=case_id,
)
def test_world_lines_agree_with_diagonalization(keys):
    result, (exact,) = walk(observables=BOTH, **keys), gnmc.diagonalize(spec(observables=BOTH, **keys))
    assert (result.method, result.warnings) == ("worldlines", [])
    assert result.own.snapshots is None
    for name in BOTH:
        assert_agrees(result.observables[name], exact.observables[name].value, 0.15)
