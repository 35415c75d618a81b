"""A solver that jobs, storage and reports have never heard of."""

import signal
from pathlib import Path

import pytest

import gnmc
from gnmc.report.plots import plot_results
from gnmc.solver.interface import SOLVERS, register
from gnmc.spec.settings import METHODS
from tests.solver.toy import Toy
from tests.support import (
    RUN,
    assert_agrees,
    assert_goes_on_like_an_unbroken_run,
    cli,
    cli_json,
    finish,
    running,
    spec,
    write_spec,
)


@pytest.fixture(autouse=True)
def _plug_in():
    register(Toy())
    yield
    del SOLVERS["toy"], METHODS["toy"]


def test_it_is_run_killed_resumed_shown_and_plotted():
    write_spec(model="sites = 4\nflavors = 1\ncoupling = 0\nmass = 3", walk='method = "toy"\nsteps = 1e12')
    for _ in range(2):
        process = running()
        process.kill()
        finish(process, -signal.SIGKILL)
    assert_goes_on_like_an_unbroken_run()

    (record,) = cli_json("show", "run")
    assert_agrees(gnmc.Estimate(**record["energy"]), 3, 0.05)
    assert (record["guide"], record["uncorrected_energy_per_flavor"]) == (None, None)
    assert "method=toy" in cli("show", "run").stdout
    assert "toy" in cli("check", "spec.toml").stdout
    cli("plot", "run")
    assert Path("run/plot.png").stat().st_size > 5000
    assert "Choose from: walkers, worldlines, toy" in cli(*RUN, "--set", "method=other", code=2).stderr


def test_it_gets_scans_replicas_partners_and_targets_and_shares_a_folder():
    keys = {"sites": 4, "flavors": 1, "coupling": 0, "mass": [1, 2]}
    results = gnmc.run(spec(method="toy", replicas=2, target_error=0.01, observables=["charge_gap"], **keys), "run")
    for result in results:
        assert_agrees(result.energy, result.model.mass, 0.0105)
        assert_agrees(result.observables["charge_gap"], 0, 0.03)
        assert result.complete
        assert result.measured_steps < 15_000
    assert plot_results(results).axes[0].get_xlabel() == "$m$"
    gnmc.run(spec(steps=20, warmup=5, **keys), "run")
    assert [result.point.method for result in gnmc.load_results("run")] == ["toy", "walkers"] * 2
