"""A run goes on past its target while it has a warning that more steps may lift, and it ends even if none does."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from gnmc import Estimate
from gnmc.analysis.result import Analysis
from gnmc.base.diagnostic import Diagnostic, Remedy, raising
from gnmc.jobs.results import analyse
from gnmc.solvers import target as targets
from gnmc.solvers.contract import solver_of
from gnmc.solvers.target import CHECK_RATIO, PATIENCE, Target
from gnmc.solvers.worldlines.settings import ACTION
from gnmc.spec.tasks import Task
from gnmc.storage.reader import RunFile
from tests.solvers.walkers.made_up import MadeUp
from tests.support import ar1, point, walk, warning_of

FIRST_CHECK = 200  # of a solver whose steps are slow
NEEDS_STEPS = Diagnostic("drift", "It drifts.", ("energy",), Remedy("Be patient.", ("walk.warmup", "walk.steps")))


@dataclass(frozen=True)
class StepCounter:
    """A trace without series, for an analysis that needs only the number of steps."""

    task: Task
    steps: int

    def until(self, steps):
        return replace(self, steps=steps)


def last_step(error, warnings):
    """Return the step at which a target of 1 ends a run. Its error and warnings are functions of the steps."""
    task = Task(point(method="worldlines", warmup=0, target_error=1), 0)

    def made_up_analysis(_, traces):
        return Analysis(Estimate(0, error(traces[0].steps)), warnings=warnings(traces[0].steps))

    target = Target(step_seconds=1, block_steps=10, analyse=made_up_analysis)
    for steps in range(10, 10 * PATIENCE * FIRST_CHECK, 10):
        outlook = target.check(StepCounter(task, steps))
        if outlook and outlook.is_reached:
            return steps
    pytest.fail("The run does not end.")


def assert_is_first_check_after(steps, least):
    assert least <= steps <= CHECK_RATIO * least + 10


def test_a_run_stops_at_the_first_check_after_its_warning_lifts():
    steps = last_step(lambda _: 0.9, lambda steps: [NEEDS_STEPS] if steps < 5000 else [])
    assert_is_first_check_after(steps, 5000)


@pytest.mark.parametrize("remedy", [raising("walk.projection_time"), Remedy("Raise walk.steps.")], ids=["key", "text"])
def test_a_warning_whose_remedy_does_not_list_the_steps_holds_no_run_back(remedy):
    assert last_step(lambda _: 0.9, lambda _: [replace(NEEDS_STEPS, remedy=remedy)]) == FIRST_CHECK


@pytest.mark.parametrize("error", [lambda steps: 10 / steps**0.5, lambda _: 0.9], ids=["noise", "a bound on a bias"])
def test_a_run_ends_though_its_warning_never_lifts(error):
    assert_is_first_check_after(last_step(error, lambda _: [NEEDS_STEPS]), PATIENCE * FIRST_CHECK)


def test_patience_does_not_end_a_run_whose_error_still_falls_to_its_target():
    assert_is_first_check_after(last_step(lambda steps: (50_000 / steps) ** 0.5, lambda _: []), 50_000)


def test_world_lines_that_drift_go_on_past_their_target_and_still_end(monkeypatch):
    monkeypatch.setattr(targets, "PATIENCE", 2)  # to keep the run short
    keys = {"method": "worldlines", "sites": 4, "flavors": 1, "coupling": 1, "chains": 2, "target_error": 1}
    steady, read = walk("steady", **keys), RunFile.read
    first_check = solver_of(steady.point).target(steady.point).first
    assert steady.warnings == []
    assert steady.measured_steps < 2 * first_check

    def read_with_drift(file, name, *rows):
        values = read(file, name, *rows).copy()
        if name == "totals":
            ends = np.array(list(file.series[name].cadence.ends(file.steps)))
            values[..., ACTION] += 0.3 * ends[slice(*rows), None] / first_check
        return values

    monkeypatch.setattr(RunFile, "read", read_with_drift)
    drifting = walk("drifting", steps=10 * round(first_check), **keys)
    assert 2 * first_check < drifting.measured_steps < 10 * first_check
    assert drifting.complete
    assert any(one.remedy.needs_steps and "energy" in one.quantities for one in drifting.warning_details)


def walkers_stop(trace):
    """Return whether a walk with this trace ends at a check. Its error must be within the target."""
    outlook = solver_of(trace.task.point).target(trace.task.point)._judge(trace)
    assert outlook.excess < 1
    return outlook.is_reached


# By the code of a warning, energies of any length that have it.
DEFECTS = {
    "drift": lambda steps: 1e-3 * ar1(1, steps) + np.linspace(0, 1e-3, steps),
    "too_short": lambda steps: 1e-3 * ar1(steps / 20, steps),
}


def test_walkers_without_a_warning_stop_at_their_target():
    trace = MadeUp(-5 + 1e-3 * ar1(1, 4000), target_error=0.1)
    assert analyse([trace]).warnings == []
    assert walkers_stop(trace)


@pytest.mark.parametrize("code", DEFECTS)
@pytest.mark.parametrize(("steps", "stops"), [(4000, False), (PATIENCE * 1000 + 1, True)])
def test_walkers_go_on_past_their_target_with_a_warning_but_not_for_ever(code, steps, stops):
    trace = MadeUp(-5 + DEFECTS[code](steps), target_error=0.1)
    assert warning_of(analyse([trace]), code, "energy").remedy.needs_steps
    assert walkers_stop(trace) == stops


def test_walkers_that_have_hardly_hopped_go_on_past_their_target():
    trace = MadeUp(-5 + 1e-3 * ar1(1, 4000), target_error=0.1, hops=500)
    assert warning_of(analyse([trace]), "few_hops", "energy").remedy.needs_steps
    assert not walkers_stop(trace)


def test_walkers_go_on_past_the_target_of_the_energy_until_forward_walking_has_enough_steps():
    result = walk(beta=0.02, target_error=0.01, observables=["binder"])
    assert "observables_too_short" not in [warning.code for warning in result.warning_details]
