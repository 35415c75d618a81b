"""Auxiliary fields against diagonalization, against free fermions, and against the limit of many flavours."""

import json

import numpy as np
import pytest

import gnmc
from gnmc.spec.settings import METHODS
from tests.support import DATA, assert_agrees, case_id, spec, walk

STATIC = ["condensate", "binder", "density_correlation", "flavor_correlation", "bond_energy", "green_function"]
TRANSFERS = ["flavor_green_function", "pair_correlation", "spin_flip_correlation", "density_covariance"]
ROWS = [row for row in json.loads((DATA / "operators.json").read_text()) if "name" not in row["model"]]


def assert_agrees_with_exact(largest_error, **keys):
    result, (exact,) = walk(method="fields", **keys), gnmc.diagonalize(spec(method="fields", **keys))
    assert result.warnings == []
    assert_agrees(result.energy, exact.energy.value, largest_error)
    values = {name: one for name, one in result.estimates.items() if one.upper_limit is None}
    assert len(values) >= len(keys["observables"])
    for name, estimate in values.items():
        assert_agrees(
            estimate.widened(1e-8), exact.estimates[name].value, largest_error * (10 if name == "binder" else 1)
        )
    for name in result.estimates.keys() - values.keys():
        assert result.estimates[name].upper_limit > exact.estimates[name].value


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "flavors": 3, "coupling": 1.3, "mass": 0.1, "observables": STATIC},
        {"sites": 5, "particles": [3, 2], "coupling": 1.2, "observables": [*TRANSFERS, "flavor_density"]},
        {
            "sites": 4,
            "coupling": 1.0,
            "boundary": "open",
            "observables": ["density_correlator", "hole_correlator"],
            "times": [0, 2, 4],
        },
    ],
    ids=case_id,
)
def test_observables_agree_with_diagonalization(keys):
    assert_agrees_with_exact(0.03, steps=96, projection_time=64, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 2, "coupling": 1.0, "boundary": "open", "observables": STATIC},
        {"sites": 8, "flavors": 1, "coupling": 2.5, "observables": ["condensate_squared", "green_function"]},
        {"sites": 6, "flavors": 3, "particles": [0, 6, 3], "coupling": 1.5, "observables": [*STATIC, *TRANSFERS]},
        {"sites": 6, "particles": [2, 4], "coupling": 1.5, "observables": [*STATIC, *TRANSFERS]},
        {"sites": 6, "coupling": 4.0, "observables": ["condensate_squared", "fermion_mass"]},
        {
            "sites": 8,
            "coupling": 1.0,
            "potential": [0, 1, 0, 0.5, 0, 0, -1, 0],
            "observables": ["density", "charge_gap"],
        },
    ],
    ids=case_id,
)
def test_unusual_models_agree_with_diagonalization(keys):
    assert_agrees_with_exact(0.05, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=case_id)
def test_the_reference_operators(row):
    model = spec(**row["model"]).points[0].model
    if METHODS["fields"].objection(model) or not model.is_sign_free:
        pytest.skip("Fields do not take this model.")
    names = [name for name in row.get("arrays", ()) if not METHODS["fields"].objection(model, (name,))]
    result = walk(method="fields", observables=names, times=row.get("times"), **row["model"])
    assert_agrees(result.energy, row["energy"], 0.01)
    for name in names:
        found = [one for key, one in result.estimates.items() if key.startswith(name)]
        for estimate, expected in zip(found, np.ravel(row["arrays"][name]), strict=True):
            assert_agrees(estimate.widened(1e-8), expected, 0.01)


def test_without_a_coupling_the_fermions_are_free():
    result = walk(method="fields", sites=14, coupling=0, steps=16, observables=["green_function"])
    momenta = 2 * np.pi / 14 * np.arange(-3, 4)
    assert result.energy_per_flavor.value == pytest.approx(-np.cos(momenta).sum(), abs=1e-4)
    assert result.observables["green_function_3"].value == pytest.approx(np.cos(3 * momenta).sum() / 14, abs=1e-5)


def test_the_pole_of_many_flavours_is_the_mass_of_the_gap_equation():
    result = walk(method="fields", sites=34, flavors=1024, coupling=1.2, steps=64, observables=["fermion_mass"])
    limit = result.model.large_nf().fermion_mass
    assert result.point.reads_pole
    assert result.observables["fermion_mass"].error < 1e-4
    assert limit * (1 - 4 / 1024) < result.observables["fermion_mass"].value < limit  # 1/Nf lowers the mass


def test_the_error_of_a_given_time_step_is_in_the_budget():
    keys = {"sites": 6, "flavors": 3, "coupling": 2.2, "observables": ["condensate_squared"]}
    (exact,) = gnmc.diagonalize(spec(**keys))
    found = walk(method="fields", time_step=0.5, steps=96, projection_time=96, **keys).observables["condensate_squared"]
    miss = abs(found.value - exact.observables["condensate_squared"].value)
    assert miss > 4 * found.budget["noise"]
    assert miss / 2 < found.budget["time_step"] < 2 * miss


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_a_change_below_single_precision_does_not_lengthen_the_run(seed):
    """The Green function at the distance 33 is about 1e-12, and its value from the trial state fades last."""
    result = walk(method="fields", sites=66, flavors=6, coupling=1.5, seed=seed, observables=["green_function"])
    assert (result.warnings, result.measured_steps) == ([], 256)
    assert result.diagnostics["projection_time"] < 100
