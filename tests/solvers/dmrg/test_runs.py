"""DMRG has all that other runs have."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import gnmc
from gnmc.report.plots import plot_results
from gnmc.solvers.dmrg import calculation
from tests.jobs.test_mpi import descendants
from tests.support import (
    GNMC,
    RUN,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    cli,
    cli_json,
    finish,
    mpiexec,
    running,
    saved_steps,
    spec,
    start,
    wait_until,
    walk,
    warning_of,
    without_cost,
    write_spec,
)

CHAIN = {"name": "hubbard", "sites": 8, "u": 4, "boundary": "open", "method": "dmrg"}
MODEL = 'name = "hubbard"\nsites = 8\nflavors = 2\nboundary = "open"\n'


def counted_steps(monkeypatch):
    steps, make_step = [], calculation.make_step
    monkeypatch.setattr(calculation, "make_step", lambda *arguments: steps.append(1) or make_step(*arguments))
    return steps


def test_a_killed_run_loses_at_most_a_sweep_and_ends_like_an_unbroken_one(monkeypatch):
    write_spec(model=MODEL + "u = 4", walk='method = "dmrg"', measure='observables = ["density"]')
    process = start("run", "spec.toml", "-o", "run")  # with the usual interval between checkpoints
    wait_until(lambda: saved_steps("run") >= 3, process)
    process.kill()
    finish(process, -signal.SIGKILL)
    saved, steps = saved_steps("run"), counted_steps(monkeypatch)
    (result,) = gnmc.run("spec.toml", "run")
    assert saved + len(steps) == result.measured_steps > saved
    assert_ends_like_an_unbroken_run()


def test_a_tighter_target_goes_on_from_the_last_stage_and_a_looser_one_loses_nothing(monkeypatch):
    keys = CHAIN | {"boundary": "auto", "particles": 3}
    loose, steps = walk(target_error=0.1, **keys), counted_steps(monkeypatch)
    tight = walk(target_error=1e-5, **keys)
    assert tight.energy_per_flavor.error < 1e-5 < loose.energy_per_flavor.error
    assert loose.measured_steps + len(steps) == tight.measured_steps
    steps.clear()
    assert walk(target_error=0.1, **keys).energy == tight.energy
    assert not steps


def test_a_cap_that_misses_the_target_is_named():
    result = walk(bond_dimension=16, target_error=1e-8, **CHAIN)
    assert warning_of(result, "target_missed", "energy").remedy.increase == ("walk.bond_dimension",)
    assert result.diagnostics["kept_states"] == 16
    assert "physics-tenpy" in result.recordings[0].attributes["versions"]


@pytest.mark.parametrize("uses_mpi", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_cores_and_ranks_give_the_same_bits(uses_mpi):
    write_spec(model=MODEL + "u = [2, 4]", walk='method = "dmrg"\nbond_dimension = 16')
    alone = without_cost(cli_json("run", "spec.toml", "-o", "alone", "--cores", 1))
    shared = cli_json(*RUN, "--mpi", command=[*mpiexec(2), *GNMC]) if uses_mpi else cli_json(*RUN, "--cores", 2)
    assert without_cost(shared) == alone


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="One core needs no second process.")
def test_a_kill_leaves_no_process_behind():
    write_spec(model=MODEL.replace("8", "30") + "u = [2, 4]", walk='method = "dmrg"')
    process = running("--cores", 2)
    wait_until(lambda: descendants(process.pid), process)
    process.kill()
    finish(process, -signal.SIGKILL)  # a worker shares the pipe of errors, so this waits for it to end


def test_a_signal_saves_and_shows_the_stages_so_far():
    write_spec(model=MODEL.replace("8", "12") + "u = 4", walk='method = "dmrg"\ntarget_error = 1e-12')
    process = running()
    wait_until(lambda: gnmc.load_results("run")[0].energy, process)
    process.terminate()
    finish(process, 75)
    (result,) = gnmc.load_results("run")
    assert not result.complete
    assert_agrees(result.energy, -6.5262433845, 1e-2)


def test_the_states_of_dmrg_and_of_diagonalization_have_the_same_correlations():
    keys = {"name": "hubbard", "sites": 5, "u": 2, "particles": [2, 1], "potential": [0.5, 0, 0.2, 0, 1]}
    exact, found = walk(method="exact", **keys).state, walk(method="dmrg", **keys)
    state = found.state
    assert state.order == [0, 4, 1, 3, 2]
    assert state.hamiltonian.expectation_value(state.mps) == pytest.approx(found.energy.value)
    pair = state.mps.expectation_value_term([("N0", state.tensors[0, 1]), ("N1", state.tensors[1, 4])])
    assert pair == pytest.approx(exact.vector**2 @ (exact.basis[:, 0, 1] * exact.basis[:, 1, 4]))
    np.testing.assert_array_equal(gnmc.diagonalize(spec(**keys))[0].state.vector, exact.vector)
    with pytest.raises(gnmc.InputError, match="has no state"):
        walk(steps=20, **keys).state  # noqa: B018


def test_plots_show_the_extrapolation_and_a_scan_of_the_cap():
    results = gnmc.run(spec(bond_dimension=[16, 24], **CHAIN), "run", cores=1)
    (axes,) = plot_results(results[:1]).axes
    assert axes.lines[0].get_xdata()[-1] == results[0].diagnostics["energy_variance"]
    assert 2 * axes.lines[0].get_ydata()[-1] == results[0].diagnostics["upper_bound"]
    assert list(plot_results(results).axes[0].lines[0].get_xdata()) == [16, 24]


def test_compare_has_a_column_for_it_even_with_a_sign_problem():
    keys = {"sites": 8, "flavors": 1, "boundary": "periodic", "observables": ["double_occupancy", "stiffness"]}
    (comparison,) = gnmc.compare(spec(**keys), "run")
    assert list(comparison.estimates) == ["exact", "dmrg"]
    assert comparison.largest_pull < 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"temperature": 1}, 'only the ground state. Set method = "worldlines"'),
        ({"boundary": "auto", "observables": ["stiffness"]}, "can't give stiffness"),
        ({"observables": ["snapshots"]}, "can't give snapshots"),
        ({"observables": ["density_correlator"], "times": [0, 1]}, "no correlators in time"),
        ({"walkers": 100}, "key of the method walkers"),
        ({"bond_dimension": 4}, "at least 16"),
        ({"sites": 2048, "flavors": 4}, "at most"),
    ],
)
def test_what_it_cannot_do_is_refused(keys, message):
    with pytest.raises(gnmc.InputError, match=message):
        walk(**CHAIN | keys)
    assert not list(Path().glob("run/*.h5"))


def test_check_and_show_do_not_import_tenpy():
    write_spec(model=MODEL + "u = 4", walk='method = "dmrg"\nbond_dimension = 16')
    (task,) = cli_json("check", "spec.toml")
    assert task["cpu_seconds"] > 0
    gnmc.run("spec.toml", "run")
    script = "import sys, gnmc; gnmc.load_spec('spec.toml'); gnmc.load_results('run'); print('tenpy' in sys.modules)"
    assert cli("-c", script, command=[sys.executable]).stdout == "False\n"
