"""Specs that once printed a wrong number without a warning. All rows together take about an hour on one core."""

import json

import pytest

import gnmc
from tests.support import DATA, assert_agrees

HARD = json.loads((DATA / "hard.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("row", HARD, ids=lambda row: f"{row['walk'].get('method')}-{row['quantity']}")
def test_specs_that_once_printed_a_wrong_number_are_right_on_ten_seeds(row):
    tables = {"model": row["model"], "walk": row["walk"], "measure": {"observables": row["observables"]}}
    if "at_most" in row:
        (truth,) = gnmc.run(gnmc.load_spec({"model": row["model"]}, {"method": "dmrg", "bond_dimension": 64}), "dmrg")
        assert truth.energy.value <= row["at_most"] + 1e-6
    else:
        (truth,) = gnmc.diagonalize(tables)
        assert truth.estimates[row["quantity"]].value == pytest.approx(row["exact"], abs=1e-6)
    for seed in range(row["walk"]["seed"], row["walk"]["seed"] + 10):
        (result,) = gnmc.run(gnmc.load_spec(tables, {"seed": seed}), f"run{seed}", cores=1)
        print(seed, result.energy, result.cross_check, result.warnings)
        assert_agrees(result.energy.widened(1e-8), truth.energy, 0.05)
        for name, value in truth.estimates.items():
            found = result.estimates[name]
            assert abs(found.widened(1e-8).sigmas_from(value)) <= 4.5, (seed, name, found, value)
            assert found.error <= 0.03 or not name.startswith(("flavor_density", "filling")), (seed, name, found)
