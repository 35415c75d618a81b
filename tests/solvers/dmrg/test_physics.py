"""DMRG against diagonalization, reference values and the Bethe ansatz."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import fsolve

import gnmc
from tests.support import DATA, assert_agrees, case_id, chain_rows, observables_in, reference_rows, spec, walk

AT_EQUAL_TIMES = [
    *("condensate", "condensate_squared", "binder", "density", "flavor_density", "density_correlation"),
    *("flavor_correlation", "double_occupancy", "kinetic_energy", "bond_energy", "green_function"),
    *("entanglement_entropy", "renyi_entropy"),
]
HUBBARD = {"name": "hubbard", "u": 3}
slow = pytest.mark.slow


def dmrg(folder="run", **keys):
    return walk(folder, method="dmrg", **keys)


def assert_like_exact(result, largest_error, **keys):
    (exact,) = gnmc.diagonalize(spec(**keys), cores=1)
    assert result.warnings == []
    for name, estimate in (result.estimates | {"energy": result.energy}).items():
        truth = (exact.estimates | {"energy": exact.energy})[name]
        assert estimate.error <= largest_error, name
        assert abs(estimate.sigmas_from(truth)) <= 3, name
    return exact


@pytest.mark.parametrize(
    "keys",
    [
        HUBBARD | {"sites": 5, "v": 0.5, "particles": [3, 2], "bond_hopping": [1, 0.7, 1, 1, 0.9]},
        HUBBARD | {"sites": 5, "particles": [2, 1], "tail": [0.3]},
        HUBBARD | {"sites": 6, "flavors": 1, "v": 1, "boundary": "antiperiodic", "potential": [0.3, 0, 0, 1, 0, 0]},
        HUBBARD | {"sites": 3, "flavors": 3, "particles": [2, 1, 0], "boundary": "open", "flavor_hopping": [1, 0.5, 2]},
        {"name": "schwinger", "sites": 4, "flavors": 4, "coupling": 0.7, "theta": 1, "particles": [2, 2, 1, 1]},
    ],
    ids=["an uneven ring", "both rings, odd", "a sign problem", "three flavours", "two tensors a site"],
)
def test_every_observable_at_equal_times(keys):
    keys = keys | {"observables": AT_EQUAL_TIMES + ["electric_field"] * (keys["name"] == "schwinger")}
    if keys.get("flavors") == 1:
        keys["observables"].remove("flavor_correlation")
    result = dmrg(**keys)
    assert result.estimates.keys() == assert_like_exact(result, 2e-3, **keys).estimates.keys()


def test_truncation_has_an_error_that_covers_the_miss_and_is_of_its_size():
    keys = HUBBARD | {"sites": 10, "boundary": "open", "observables": ["double_occupancy"]}
    result = dmrg(bond_dimension=32, **keys)
    exact = assert_like_exact(result, 1e-2, **keys)
    variational = result.diagnostics["upper_bound"] - exact.energy.value
    assert abs(result.energy.value - exact.energy.value) < result.energy.error < 3 * variational
    assert variational > 1e-5
    assert result.bounds["energy"] == result.energy.error


@pytest.mark.parametrize("mass", [0, 1e-4], ids=["symmetric", "all but symmetric"])
def test_two_vacua_are_both_found(mass):
    keys = {"sites": 10, "flavors": 1, "coupling": 5, "mass": mass, "observables": ["condensate", "density"]}
    assert_like_exact(dmrg(**keys), 1e-3, **keys)


def test_the_rounding_of_a_huge_force_is_not_taken_for_a_stall():
    keys = HUBBARD | {"sites": 6, "u": 1e4, "boundary": "open"}
    assert_like_exact(dmrg(**keys), 1e-8, **keys)


def test_gaps_and_levels():
    keys = {"sites": 6, "flavors": 1, "coupling": 1.5, "boundary": "open", "mass": 0.1}
    keys |= {"observables": ["chiral_gap", "density_correlator", "levels", "charge_gap"]}
    result = dmrg(**keys)
    assert_like_exact(result, 1e-6, **keys)
    assert result.estimates.keys() >= {"chiral_gap", "density_dispersion_1", "gap", "levels_3", "charge_gap"}
    assert [note.code for note in result.notes] == ["no_correlators"]


def test_a_probe_passes_over_the_levels_that_it_does_not_reach():
    keys = HUBBARD | {"sites": 4, "boundary": "open", "observables": ["density_correlator", "flavor_correlator"]}
    result = dmrg(**keys)
    assert_like_exact(result, 1e-6, **keys)
    assert result.estimates["density_dispersion_1"] > 2 * result.estimates["flavor_dispersion_1"]


def bethe_energy(sites, v):
    """Return E₀ of the half-filled t-V ring, which is the XXZ chain with Δ = V/2."""
    count, delta = sites // 2, v / 2
    numbers = np.arange(count) - (count - 1) / 2

    def residuals(k):
        half_sum, half_difference = (k[:, None] + k) / 2, (k[:, None] - k) / 2
        phases = 2 * np.arctan(delta * np.sin(half_difference) / (np.cos(half_sum) + delta * np.cos(half_difference)))
        return sites * k - 2 * math.pi * numbers - phases.sum(axis=1)

    return -2 * np.cos(fsolve(residuals, 2 * math.pi * numbers / sites, xtol=1e-13)).sum()


@pytest.mark.parametrize(("sites", "error"), [(16, 1e-4), pytest.param(66, 1e-4, marks=slow)])
def test_rings_agree_with_the_bethe_ansatz(sites, error):
    result = dmrg(name="hubbard", sites=sites, flavors=1, v=1, target_error=error)
    assert_agrees(result.energy, bethe_energy(sites, 1), error)


def reference_cases():
    for keys, row in reference_rows("energies.csv"):
        yield keys, float(row["energy_per_flavor"]) * int(keys["flavors"]), {}, {}
    for row in [*chain_rows("diagonalization"), *json.loads((DATA / "general.json").read_text())]:
        if "temperature" not in row["model"]:
            yield row["model"], row["energy"], row.get("observables", {}), row.get("arrays", {})


@slow
@pytest.mark.parametrize(("keys", "energy", "values", "arrays"), list(reference_cases()), ids=case_id)
def test_reference_rows(keys, energy, values, arrays):
    """The cap keeps this short, so large rings and many flavours have wide errors. Those must be true all the same."""
    asked = [name for name in [*observables_in({"observables": values}), *arrays] if name in AT_EQUAL_TIMES]
    keys = keys | {"method": "dmrg", "bond_dimension": 64, "observables": asked}
    (result,) = gnmc.run(gnmc.load_spec({}, keys), "run", cores=1)
    is_beyond_the_cap = result.model.is_ring and result.model.flavors >= 4
    assert_agrees(result.energy.widened(1e-8), energy, (0.2 if is_beyond_the_cap else 0.03) * abs(energy))
    for name in values.keys() & result.estimates.keys():
        assert abs(result.estimates[name].sigmas_from(values[name])) <= 4, name
    for name in arrays.keys() & result.arrays.keys():
        assert np.all(np.abs(result.array(name).value - arrays[name]) <= 4 * result.array(name).error), name
