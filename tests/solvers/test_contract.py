"""Solvers that jobs, storage and reports have never heard of."""

import copy
import math
import signal
from pathlib import Path

import pytest

import gnmc
from gnmc.report.plots import plot_results
from gnmc.solvers.contract import SOLVERS, register
from gnmc.spec.keys import KEYS
from gnmc.spec.settings import METHODS, SECONDS
from tests.solvers.toy_direct import Orbitals
from tests.solvers.toy_monte_carlo import DEPTH, Toy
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
    known = copy.deepcopy(KEYS)
    register(Toy())
    register(Orbitals())
    yield
    for method in ("toy", "orbitals"):
        del SOLVERS[method], METHODS[method], SECONDS[method]
    KEYS.update(known)


def test_a_monte_carlo_solver_is_run_killed_resumed_shown_and_plotted():
    write_spec(
        model="sites = 4\nflavors = 1\ncoupling = 0\nmass = 3", walk='method = "toy"\ncross_check = false\nsteps = 1e12'
    )
    for _ in range(2):
        process = running()
        process.kill()
        finish(process, -signal.SIGKILL)
    assert_goes_on_like_an_unbroken_run()

    (record,) = cli_json("show", "run")
    assert_agrees(gnmc.Estimate(**record["energy"]), 3 - DEPTH, 0.05)
    assert (record["guide"], record["uncorrected_energy_per_flavor"]) == (None, None)
    assert "method=toy" in cli("show", "run").stdout
    assert "toy" in cli("check", "spec.toml").stdout
    cli("plot", "run")
    assert Path("run/plot.png").exists()
    assert plot_results(gnmc.load_results("run")).axes[0].get_xlabel() == "step"
    assert (
        "Choose from: auto, walkers, worldlines, fields, exact, dmrg, toy, orbitals"
        in cli(*RUN, "--set", "method=other", code=2).stderr
    )


def test_a_monte_carlo_solver_gets_scans_replicas_partners_and_targets_and_shares_a_folder():
    keys = {"sites": 4, "flavors": 1, "coupling": 0, "mass": [1, 2]}
    results = gnmc.run(spec(method="toy", replicas=2, target_error=0.01, observables=["charge_gap"], **keys), "run")
    for result in results:
        assert_agrees(result.energy, result.model.mass - DEPTH, 0.0105)
        assert_agrees(result.observables["charge_gap"], 0, 0.03)
        assert result.complete
        assert result.measured_steps < 15_000
    assert plot_results(results).axes[0].get_xlabel() == "$m$"
    gnmc.run(spec(steps=20, warmup=5, **keys), "run")
    assert [result.point.method for result in gnmc.load_results("run")] == ["toy", "walkers"] * 2


def test_a_deterministic_solver_gets_files_partners_limits_plots_and_a_comparison():
    model = 'name = "hubbard"\nsites = [20, 40, 60, 80]\nflavors = 2\nboundary = "open"'
    write_spec(model=model, walk='method = "orbitals"\norbital_rule = true', measure='observables = ["charge_gap"]')
    ran = cli_json(*RUN)
    assert cli_json("show", "run") == ran
    for record in ran:
        gap = 4 * math.sin(math.pi / 2 / (record["model"]["sites"] + 1))
        assert record["observables"]["charge_gap"]["value"] == pytest.approx(gap)
    (limit,) = gnmc.extrapolate("run")
    assert_agrees(limit.infinite_size["energy_per_site"], -4 / math.pi, 1e-4)
    assert plot_results(gnmc.load_results("run"), "sites").axes[0].get_xlabel() == "$L$"
    assert "only free open chains" in cli(*RUN, "--set", "u=1", code=2).stderr

    (comparison,) = gnmc.compare(gnmc.load_spec("spec.toml", {"sites": 4, "steps": 50, "observables": []}), "all")
    assert comparison.results["orbitals"].energy.value == pytest.approx(comparison.results["exact"].energy.value)
