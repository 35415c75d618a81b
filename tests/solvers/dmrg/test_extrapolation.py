"""Errors and warnings, from made-up stages whose limit is known."""

import math
from dataclasses import replace

import pytest

from gnmc.solvers.dmrg.course import Reading, Search
from gnmc.solvers.dmrg.estimates import solution_of
from tests.support import point

POINT = point(flavors=1, method="dmrg", observables=["condensate_squared"])


def stages(variances, **last):
    """The energy is −5 and the observable 0.3, with errors of second and of first order."""
    readings = [
        Reading(16, -5 + 0.2 * one, one, 0.0, one, values={"condensate_squared": 0.3 + 0.1 * math.sqrt(one)})
        for one in variances
    ]
    return solution_of(POINT, [*readings[:-1], replace(readings[-1], **last)])


def test_the_energy_is_extrapolated_and_the_errors_are_the_distances_to_the_limits():
    found = stages([1e-2, 1e-3, 1e-4])
    assert found.energy_per_flavor.value == pytest.approx(-5, abs=1e-12)
    assert found.energy_per_flavor.error == pytest.approx(2e-5)
    assert found.estimates["condensate_squared"].error == pytest.approx(math.sqrt(2) * 1e-3)
    assert found.warnings == []


def test_a_value_that_has_jumped_back_may_jump_again():
    readings = [Reading(16, -5 + one, one, 0.0, one) for one in (1e-2, 1e-3, 1e-6)]
    for reading, value in zip(readings, (0.3, 0.1, 0.3), strict=True):
        reading.values["condensate_squared"] = value
    assert solution_of(POINT, readings).estimates["condensate_squared"].error >= 0.2


def test_one_stage_gives_no_solution():
    assert stages([1e-12]) is None


def test_a_stall_warns_and_gets_the_error_that_the_variance_allows():
    found = stages([0.45, 0.45, 0.45])
    assert [warning.code for warning in found.warnings] == ["not_converged"]
    assert found.energy_per_flavor.error == pytest.approx(math.sqrt(0.45))


def test_a_broken_symmetry_warns_unless_an_image_is_as_low():
    assert [one.code for one in stages([1e-2, 1e-3, 1e-4], asymmetry=0.3).warnings] == ["not_converged"]
    assert stages([1e-2, 1e-3, 1e-4], asymmetry=0.3, ambiguity=0.6).warnings == []


def test_states_that_the_energy_cannot_tell_apart_are_spanned():
    found = stages([1e-2, 1e-3, 1e-4], ambiguity=0.6, spreads={"condensate_squared": 0.2})
    assert found.estimates["condensate_squared"].error == pytest.approx(0.2, rel=1e-3)
    assert [(one.code, one.quantities) for one in found.warnings] == [("competing_states", ("condensate_squared",))]


def test_a_drift_is_the_rest_of_a_geometric_series():
    search = Search("ground", energies=[0.8**n for n in range(3)], occupations=[[0.9**n, 0.5] for n in range(3)])
    assert (search.drift, search.occupation_drift) == pytest.approx((0.8**2, 0.9**2))
