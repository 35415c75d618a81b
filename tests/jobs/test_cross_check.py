"""A Monte Carlo run is held against a cheap deterministic one, which stands in where it has failed."""

import numpy as np
import pytest

import gnmc
from gnmc.analysis.cross_check import pull_between
from gnmc.jobs.check import checker_of
from gnmc.physics.mean_field import MeanField
from gnmc.solvers.walkers.population import subpopulations
from gnmc.spec.tasks import Task
from tests.support import EXACT_AT_G2, assert_agrees, assert_same_traces, cli, point, spec, walk, write_spec

TRAPPED = {"name": "hubbard", "boundary": "open", "particles": [3, 2], "u": 100, "flavor_hopping": [1, 0.01]}
TRAPPED |= {"sites": 7, "potential": np.linspace(-0.6, 0.6, 7), "walkers": 40, "steps": 300, "warmup": 100}


def test_a_sound_run_keeps_its_values_and_its_traces():
    keys = {"steps": 600, "observables": ["condensate_squared", "fermion_mass"]}
    checked, alone = walk("checked", cross_check=True, **keys), walk("alone", **keys)
    assert (checked.energy, checked.estimates) == (alone.energy, alone.estimates)
    assert_same_traces("checked", "alone")
    first, second = gnmc.to_records([checked, alone])
    assert second["cross_check"] is None
    assert (first["cross_check"]["method"], first["cross_check"]["replaced"]) == ("exact", [])
    assert first["cross_check"]["energy"]["value"] == pytest.approx(2 * EXACT_AT_G2)
    assert abs(checked.energy_per_flavor.sigmas_from(EXACT_AT_G2)) - 1e-3 < checked.cross_check.largest_pull < 4
    assert gnmc.load_results("checked")[0].cross_check == checked.cross_check


def test_the_command_checks_by_default_and_says_so_in_one_line():
    write_spec()
    lines = [line for line in cli("run", "spec.toml", "-o", "run").stdout.splitlines() if "Cross-check" in line]
    assert len(lines) == 1
    assert "by exact" in lines[0]
    assert "Cross-check" not in cli("run", "spec.toml", "-o", "run", "--set", "cross_check=false").stdout
    assert "true or false" in cli("run", "spec.toml", "--set", "cross_check=2", code=2).stderr


@pytest.fixture
def _begun_at_the_wrong_end(monkeypatch):
    wrong_end = np.array([[0.6] * 5 + [0, 0], [0] * 5 + [1, 1]])
    monkeypatch.setattr(subpopulations, "competing_states", lambda *_: [MeanField(0, wrong_end)])


@pytest.mark.usefixtures("_begun_at_the_wrong_end")
def test_a_trapped_run_reports_the_checkers_values_but_keeps_its_uncorrected_energy():
    keys = TRAPPED | {"observables": ["flavor_density", "snapshots"]}
    alone, (exact,) = walk(**keys), gnmc.diagonalize(spec(**TRAPPED, observables=["flavor_density"]))
    result = walk(cross_check=True, **keys)
    assert result.energy.value == pytest.approx(exact.energy.value)
    np.testing.assert_allclose(result.array("flavor_density").value, exact.array("flavor_density").value, atol=1e-7)
    assert result.uncorrected_energy_per_flavor == alone.uncorrected_energy_per_flavor
    assert result.cross_check.largest_pull > 10
    assert set(result.cross_check.replaced) == {"energy", "energy_per_flavor", "energy_per_site", "flavor_density"}
    assert "replaced" in [note.code for note in result.notes]
    warned = {name for one in result.warning_details for name in one.quantities}
    assert warned == {"uncorrected_energy_per_flavor", "snapshots"}


@pytest.mark.usefixtures("_begun_at_the_wrong_end")
def test_dmrg_overrules_a_run_that_lies_above_its_bound(monkeypatch):
    (exact,) = gnmc.diagonalize(spec(**TRAPPED))
    monkeypatch.setattr("gnmc.solvers.exact.solver.Exact.checkers", lambda *_: ())
    result = walk(cross_check=True, **TRAPPED)
    assert (result.cross_check.method, "energy" in result.cross_check.replaced) == ("dmrg", True)
    assert_agrees(result.energy.widened(1e-8), exact.energy, 1e-4)


def test_what_monte_carlo_cannot_decide_comes_from_the_checker_and_the_rest_stays():
    keys = {"sites": 8, "coupling": 3.72, "mass": 1.6e-6, "steps": 2000, "observables": ["condensate"]}
    alone, result, (exact,) = walk(**keys), walk(cross_check=True, **keys), gnmc.diagonalize(spec(**keys))
    assert [one.quantities for one in alone.warning_details] == [("condensate",)]
    assert (result.energy, result.warnings, result.cross_check.replaced) == (alone.energy, [], ("condensate",))
    assert result.observables["condensate"].value == pytest.approx(exact.observables["condensate"].value)


def test_world_lines_keep_no_warning_once_all_their_values_are_replaced():
    keys = {"sites": 4, "flavors": 3, "name": "hubbard", "u": -8, "particles": 1, "temperature": 0.5, "steps": 100}
    assert "bound_clusters" in [one.code for one in walk(**keys).warning_details]
    result = walk(cross_check=True, **keys)
    assert (result.warnings, "energy" in result.cross_check.replaced) == ([], True)


@pytest.mark.slow
def test_a_guide_that_locks_one_vacuum_out_is_found_out():
    keys = {"sites": 8, "coupling": 3.0, "mass": 1e-5, "walkers": 64, "observables": ["condensate"]}
    result = walk(cross_check=True, target_error={"condensate": 1e-3}, **keys)
    assert_agrees(
        result.observables["condensate"].widened(1e-8),
        gnmc.diagonalize(spec(**keys))[0].observables["condensate"],
        1e-3,
    )


def test_compare_shows_what_monte_carlo_has_measured():
    keys = {"sites": 4, "coupling": 4.5, "mass": 1e-6, "steps": 400, "observables": ["condensate"], "cross_check": True}
    assert walk(**keys).cross_check.replaced
    (comparison,) = gnmc.compare(spec(**keys), "run")
    assert comparison.estimates["walkers"]["condensate"].error > 1e-3


@pytest.mark.parametrize(
    ("keys", "steps", "expected"),
    [
        ({"observables": ["green_function", "charge_gap"]}, 100, ("exact", ("green_function",))),
        ({"sites": 66}, 10**9, None),
        ({"sites": 32, "boundary": "open", "observables": ["density", "chiral_gap"]}, 100, ("dmrg", ("density",))),
        ({"sites": 200, "boundary": "open"}, 100, None),
        ({"sites": 200, "boundary": "open"}, 10**6, ("dmrg", ())),
        ({"sites": 40, "boundary": "open", "temperature": 1}, 10**9, None),
    ],
    ids=["small", "a uniform ring", "an open chain", "a short run", "a long run", "a temperature"],
)
def test_a_check_is_made_if_it_is_cheap_beside_the_run(keys, steps, expected):
    checker = checker_of(Task(point(cross_check=True, **keys), 0), steps)
    assert (checker and (checker.method, checker.measure.observables)) == expected


def test_an_upper_limit_disagrees_only_with_a_value_above_it():
    limit = gnmc.Estimate(1.0, 0.01).as_upper_limit(3)
    below, above = gnmc.Estimate(0.2, 0), gnmc.Estimate(1.1, 0)
    assert (pull_between(limit, below), pull_between(limit, limit)) == (0, 0)
    assert (pull_between(limit, above), pull_between(above, limit)) == pytest.approx((-10, 10))
