"""The parts of an error, in Python and in the JSON."""

import numpy as np
import pytest

import gnmc
from gnmc.base.estimate import KINDS
from tests.support import assert_agrees, cli, spec, walk, write_spec


@pytest.mark.parametrize("method", ["walkers", "worldlines", "dmrg"])
def test_the_budget_adds_up_to_each_error(method):
    keys = {"sites": 6, "mass": 0.2, "observables": ["condensate", "flavor_density"], "method": method}
    (record,) = gnmc.to_records([walk(**keys | ({} if method == "dmrg" else {"steps": 600}))])
    found = {"energy": record["energy"], **record["observables"], **record["arrays"]}
    for name in ("energy", "condensate", "flavor_density"):
        budget = record["budget"][name]
        assert set(budget) <= set(KINDS)
        assert ("truncation" in budget) == (method == "dmrg")
        np.testing.assert_allclose(np.linalg.norm(list(budget.values()), axis=0), found[name]["error"])
        others = np.linalg.norm([part for kind, part in budget.items() if kind != "noise"], axis=0)
        assert record["bounds"][name] == pytest.approx(others.max())


def test_a_bias_that_results_share_stays_correlated_in_their_sum():
    """The walkers lie in both vacua, and never pass between them. So the staggered density is unknown as a whole."""
    result = walk(sites=24, coupling=3.5, mass=1e-6, steps=2000, observables=["condensate", "density"])
    condensate, summed = result.observables["condensate"], result.model.stagger @ result.array("density") / 48
    assert condensate.budget["decay"] > 0.3
    assert (summed.value, summed.error) == pytest.approx((condensate.value, condensate.error), rel=0.02, abs=1e-9)
    assert (summed - condensate).error < 0.02 * condensate.error


def test_an_ordinary_thermal_chain_has_errors_of_the_size_of_its_noise():
    keys = {"name": "hubbard", "sites": 24, "flavors": 6, "u": 8, "temperature": 1, "mu": 2, "steps": 1000}
    result = walk(observables=["double_occupancy", "compressibility"], **keys)
    for estimate in (result.energy, *result.observables.values()):
        assert estimate.error < 1.2 * estimate.budget["noise"]
    assert_agrees(result.observables["double_occupancy"], gnmc.Estimate(0.0427, 2e-4), 1.2e-3)
    assert result.warnings == []


def test_an_upper_limit_is_shown_as_one():
    keys = {"sites": 8, "name": "hubbard", "u": 4, "particles": 3, "observables": ["density_correlator"], "steps": 1500}
    result, (exact,) = walk(**keys), gnmc.diagonalize(spec(**keys))
    level, limit = result.estimates["density_dispersion_4"], result.upper_limits["density_dispersion_4"]
    assert exact.estimates["density_dispersion_4"].value < limit < 1.5 * level.value
    assert level.error >= level.value
    assert str(level).startswith("≤ ") and limit <= float(str(level)[2:]) < 1.01 * limit
    assert gnmc.to_records([result])[0]["upper_limits"] == result.upper_limits
    write_spec()
    assert f" {level}" in cli("show", "run").stdout
