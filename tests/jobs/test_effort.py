"""A run whose steps are left out goes on until its diagnostics pass, and gives no number for what it can't resolve."""

from pathlib import Path

import pytest

import gnmc
from gnmc.jobs import effort
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.solvers.worldlines.settings import WorldLinePoint
from tests.support import EXACT_AT_G2, assert_agrees, assert_same_traces, cli, point, spec, walk, without_cost

FROZEN = {"sites": 8, "coupling": 3.72, "mass": 1.6e-6, "observables": ["condensate"]}


@pytest.fixture
def default_steps(monkeypatch):
    """Return a function that shortens the default runs."""

    def shorten(steps):
        for kind in (WalkerPoint, WorldLinePoint):
            monkeypatch.setattr(kind, "default_steps", classmethod(lambda *_: steps))

    return shorten


def test_a_run_doubles_its_steps_until_it_is_long_enough_and_equals_one_of_that_length(default_steps):
    default_steps(70)
    result = walk("open")
    assert result.measured_steps == result.walk.steps
    assert result.measured_steps in (280, 560)
    assert (result.warnings, result.complete) == ([], True)
    assert_agrees(result.energy_per_flavor, EXACT_AT_G2, 3e-4)
    assert walk("fixed", steps=result.measured_steps).energy == result.energy
    assert_same_traces("open", "fixed")
    assert walk("open").cpu_seconds == result.cpu_seconds


def test_given_steps_are_kept(default_steps):
    default_steps(70)
    result = walk(steps=70)
    assert (result.measured_steps, result.unresolved) == (70, ())
    assert result.energy and [one.code for one in result.warning_details] == ["too_short"]


def test_what_is_unresolved_at_the_cap_has_a_reason_and_no_number(default_steps):
    default_steps(300)
    result = walk(**FROZEN)
    assert (result.walk.walkers, result.measured_steps, result.complete) == (2000, 600, True)
    assert len(list(Path("run").glob("*.h5"))) == 2
    assert (result.unresolved, result.observables) == (("condensate",), {})
    assert [one.quantities for one in result.warning_details] == [("condensate",)]
    assert_agrees(result.energy, gnmc.diagonalize(spec(**FROZEN))[0].energy, 1e-3)
    assert without_cost(gnmc.to_records(gnmc.load_results("run"))) == without_cost(gnmc.to_records([result]))
    assert walk(**FROZEN).cpu_seconds == result.cpu_seconds
    assert "condensate  unresolved" in cli("show", "run").stdout

    shown = walk(steps=600, **FROZEN)
    assert (shown.unresolved, shown.walk.walkers, shown.energy) == ((), 2000, result.energy)
    assert shown.observables["condensate"].error > 0.3


def test_a_run_does_not_go_on_for_what_diagonalization_settles_at_once(default_steps):
    default_steps(600)
    result = walk(cross_check=True, **FROZEN)
    assert (result.measured_steps, result.warnings, result.cross_check.replaced) == (600, [], ("condensate",))


@pytest.mark.parametrize("stops_at", [1, 2, 4, 5])
def test_a_run_that_is_stopped_while_it_decides_to_go_on_ends_like_an_unbroken_one(
    stops_at, default_steps, monkeypatch
):
    default_steps(150)
    unbroken, calls, decide = walk("unbroken", **FROZEN), [], effort.further_task

    def stopping(task, warnings):
        calls.append(None)
        if len(calls) == stops_at:
            raise gnmc.Stopped
        return decide(task, warnings)

    monkeypatch.setattr("gnmc.jobs.task_run.further_task", stopping)
    with pytest.raises(gnmc.Stopped):
        walk(**FROZEN)
    assert not gnmc.load_results("run")[0].complete
    assert without_cost(gnmc.to_records([walk(**FROZEN)])) == without_cost(gnmc.to_records([unbroken]))
    assert_same_traces("run", "unbroken")


def test_world_lines_lengthen_their_projection(default_steps, monkeypatch):
    default_steps(300)
    monkeypatch.setattr("gnmc.solvers.worldlines.tuning.Tuning._is_too_short", lambda *_: False)
    keys = {"name": "hubbard", "sites": 8, "particles": 2, "flavor_hopping": [1, 0.15], "boundary": "open", "u": 0.2}
    keys |= {"method": "worldlines", "observables": ["flavor_density"]}
    result, (exact,) = walk(**keys), gnmc.diagonalize(spec(**keys))
    (first,) = gnmc.load_results(min(Path("run").glob("*_r0.h5")))
    assert "too_warm" in [one.code for one in first.warning_details]
    assert result.walk.projection_time == 4 * first.diagnostics["projection_time"]
    assert result.warnings == []
    assert_agrees(result.estimates["flavor_density_1_0"], exact.estimates["flavor_density_1_0"], 0.02)


def test_a_cheap_thermal_run_is_longer_than_a_costly_one():
    cheap, costly = (point(sites=sites, temperature=0.5).walk.steps for sites in (4, 1000))
    assert cheap >= 16 * costly
