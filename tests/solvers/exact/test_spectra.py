"""Poles and weights, against dense matrices, closed forms and the correlators in time."""

import numpy as np
import pytest
from scipy.stats import norm

import gnmc
from gnmc.physics.propagators import HOLE, PARTICLE, mode_momenta
from gnmc.solvers.exact import lanczos, spectra
from gnmc.solvers.exact.spectra import exact_poles
from tests.solvers.exact.test_propagators import dense_transitions
from tests.support import case_id, point, spec

FREQUENCIES = np.linspace(-10, 14, 97)
MODELS = [
    {"name": "hubbard", "sites": 6, "u": 4},
    {"name": "hubbard", "sites": 6, "boundary": "periodic", "particles": [2, 1], "u": 3},  # it is degenerate
    {"name": "schwinger", "sites": 6, "flavors": 2, "coupling": 0.8, "mass": 0.1, "theta": 0.5},
    {"name": "hubbard", "sites": 5, "boundary": "open", "particles": [2, 3], "u": -4, "mass": 0.2, "temperature": 0.7},
]


def values_of(waves, resolution):
    return np.array([one.smeared(FREQUENCIES, resolution).values for one in waves])


@pytest.mark.parametrize("keys", MODELS[1:], ids=case_id)
def test_a_fermions_spectrum_matches_dense_matrices(keys):
    model, expected = point(method="exact", **keys).model, 0
    for added in (1, -1):
        levels, other_levels, squares = dense_transitions(model, added)
        excess = levels - levels[0]
        chances = np.exp(-excess / model.temperature) if model.temperature else 1.0 * (excess < 1e-9)
        shapes = norm.pdf(FREQUENCIES, added * (other_levels[:, None] - levels)[..., None], 0.3)
        expected += np.tensordot(squares * chances / chances.sum(), shapes, 2)
    waves = exact_poles(model, [PARTICLE, HOLE], 0.3)
    np.testing.assert_allclose(values_of(waves, 0.3), expected, atol=1e-6)
    np.testing.assert_allclose([one.weights.sum() for one in waves], 1, atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        *MODELS,
        {"name": "hubbard", "sites": 4, "boundary": "open", "u": 2, "temperature": 1, "chemical_potential": 0.4},
        {"name": "hubbard", "sites": 4, "flavors": 3, "boundary": "periodic", "u": 1, "mass": 0.5}
        | {"temperature": 0.8, "chemical_potential": -0.3},
    ],
    ids=case_id,
)
def test_the_poles_give_back_each_correlator(keys):
    names, times = ["density_correlator", "flavor_correlator", PARTICLE, HOLE], np.array([0, 0.2, 0.6])
    (result,) = gnmc.diagonalize(spec(method="exact", observables=names, times=times.tolist(), **keys))
    for name in names:
        sign = 1 if name == HOLE else -1
        waves = exact_poles(result.model, [name], 0.1)
        found = [np.exp(sign * np.outer(times, one.frequencies)) @ one.weights for one in waves]
        np.testing.assert_allclose(found, result.array(name).value, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("temperature", [0, 0.5])
def test_a_free_fermion_has_one_pole_at_its_level_less_any_chemical_potential(temperature):
    ensemble = {"temperature": temperature, "chemical_potential": 0.3} if temperature else {}
    model = point(name="hubbard", sites=6, flavors=1, boundary="periodic", method="exact", **ensemble).model
    waves = exact_poles(model, [PARTICLE, HOLE], 0.1)
    levels = -2 * np.cos(mode_momenta(model)) - ensemble.get("chemical_potential", 0)
    np.testing.assert_allclose([one.frequencies for one in waves], levels[:, None], atol=1e-9)
    np.testing.assert_allclose([one.weights for one in waves], 1)


def test_the_hubbard_dimer_has_its_two_bands_on_either_side_of_half_of_u():
    """The dimer's ground state has the energy (u − √(u² + 16))/2. With one fermion more or less, it hops freely."""
    u, c = 3.0, 5.0
    model = point(name="hubbard", sites=2, boundary="open", u=u, method="exact").model
    bonding, antibonding = exact_poles(model, [PARTICLE, HOLE], 0.1)
    np.testing.assert_allclose(bonding.frequencies, [(u - c) / 2 + 1, (u + c) / 2 + 1])
    np.testing.assert_allclose(bonding.weights, [0.5 + 2 / c, 0.5 - 2 / c])
    np.testing.assert_allclose(antibonding.frequencies, u - bonding.frequencies[::-1])


@pytest.mark.parametrize("names", [[PARTICLE, HOLE], ["density_correlator"]], ids=["fermion", "density"])
def test_a_recurrence_gives_the_curve_and_the_poles_of_a_whole_diagonalization(names, monkeypatch):
    model = point(name="hubbard", sites=7, boundary="open", particles=[3, 3], u=4, method="exact").model
    whole = exact_poles(model, names, 0.2)
    monkeypatch.setattr(spectra, "_DENSE_DIMENSION", 0)
    for found, expected in zip(exact_poles(model, names, 0.2), whole, strict=True):
        curve = found.smeared(FREQUENCIES, 0.2)
        assert curve.errors.max() < 1e-5
        assert np.all(np.abs(curve.values - expected.smeared(FREQUENCIES, 0.2).values) < curve.errors)
        heavy = found.heaviest(5)
        distances = np.abs(heavy.frequencies[:, None] - expected.frequencies).min(axis=1)
        assert np.all(distances <= heavy.spreads + 1e-3)


def test_a_recurrence_that_must_end_early_says_so_in_its_errors(monkeypatch):
    model = point(name="hubbard", sites=6, boundary="open", u=4, method="exact").model
    expected = values_of(exact_poles(model, [PARTICLE], 0.2), 0.2)
    monkeypatch.setattr(spectra, "_DENSE_DIMENSION", 0)
    monkeypatch.setattr(lanczos, "MAX_ITERATIONS", 4 * 25)
    curves = [one.smeared(FREQUENCIES, 0.2) for one in exact_poles(model, [PARTICLE], 0.2)]
    deviations = np.abs([one.values for one in curves] - expected)
    assert deviations.max() > 1e-4
    assert np.all(deviations < 4 * np.array([one.errors for one in curves]))
