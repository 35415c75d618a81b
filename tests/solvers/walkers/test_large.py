"""What large lattices have of their own: hops that act nearby, and settings that a run chooses."""

import signal
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from gnmc import Estimate
from gnmc.jobs.plan import checked_tasks
from gnmc.solvers.walkers import costs, pilot
from gnmc.solvers.walkers.defaults import warmup_range
from studies.exact_chains import gross_neveu_energy
from tests.support import (
    RUN,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    cli,
    finish,
    point,
    population,
    reference_rows,
    running,
    saved_steps,
    spec,
    walk,
    write_spec,
)

LARGE = {"sites": 24, "flavors": 4, "coupling": 1.5}
LARGE_MODEL = "sites = 24\nflavors = 4\ncoupling = 1.5"


@pytest.mark.parametrize("boundary", ["auto", "open"])
def test_late_far_rates_leave_the_mean_weight_as_it_is(boundary, monkeypatch):
    """Against the path that updates every rate at every hop."""
    start = {"same_12": 0.1, "total_12": -0.02} | ({"centre_2": 0.3} if boundary == "auto" else {})
    keys = {"sites": 48, "coupling": 0.5, "boundary": boundary, "adapt": "never", "start": start}

    def log_weights(long_rows):
        monkeypatch.setattr(costs, "_LONG_ROWS", long_rows)
        walkers = population(walkers=40_000, beta=0.5, **keys)
        assert bool(walkers.lattice.groups) == (long_rows == 0)
        walkers.occupation[:] = np.tile([1, 0, 0, 1, 1, 0], 8)
        walkers.advance(1)
        return walkers.ensemble.log_weights

    late, prompt = log_weights(0), log_weights(1000)
    one, other = (np.exp(values - prompt.mean()) for values in (late, prompt))
    assert_agrees(Estimate(one.mean(), stats.sem(one)), Estimate(other.mean(), stats.sem(other)), 0.004)
    assert late.var() > 1.1 * prompt.var()  # or else the correction would not be put to the test


def test_a_long_ring_of_free_massive_fermions():
    result = walk(sites=90, flavors=3, coupling=0, mass=0.3, target_error=1)
    assert costs.is_long(result.model)
    exact = -np.hypot(np.cos(2 * np.pi * np.arange(-22, 23) / 90), 0.3).sum()
    assert_agrees(result.energy_per_flavor, exact, 3e-4)
    assert result.warnings == []


def test_a_miniature_keeps_the_fillings():
    small = pilot.miniature(point(sites=96, flavors=16, particles=[48] * 8 + [32] * 6 + [1, 1]).model)
    assert (small.sites, small.particles) == (24, (12, 12, 12, 12, 8, 8, 8, 1))


def test_a_noisier_model_gets_more_walkers_and_shorter_steps():
    keys = {"name": "hubbard", "sites": 258, "u": [0, 4]}
    free, interacting = (task.point.walk for task in checked_tasks(spec(**keys)))
    assert (free.walkers, free.beta) == (500, 0.5)
    assert interacting.beta < free.beta
    assert checked_tasks(spec(observables=["binder"], **keys))[1].point.walk.walkers > interacting.walkers


def test_a_run_keeps_the_choices_that_it_was_begun_with(monkeypatch):
    first = walk(steps=50, **LARGE)
    monkeypatch.setattr(pilot, "expected_variance", lambda model: 30.0)
    assert checked_tasks(spec(**LARGE))[0].point.walk.walkers > first.walk.walkers
    longer = walk(steps=100, replicas=2, **LARGE)
    assert (longer.walk.walkers, longer.walk.beta, longer.measured_steps) == (first.walk.walkers, first.walk.beta, 200)
    assert len(list(Path("run").glob("*.h5"))) == 2


def test_a_run_with_the_usual_settings_is_extended():
    """As are those that were begun before any settings were measured."""
    usual = point(**LARGE).walk
    walk(steps=20, walkers=usual.walkers, beta=usual.beta, warmup=usual.warmup, **LARGE)
    result = walk(steps=40, **LARGE)
    assert (result.walk.walkers, result.walk.warmup, result.measured_steps) == (1000, 200, 40)
    assert len(list(Path("run").glob("*.h5"))) == 1


def test_the_warm_up_ends_by_itself():
    result = walk(sites=96, flavors=1, coupling=0, steps=300)
    fewest, usual, _ = warmup_range(result.model, result.walk.walkers, result.walk.beta)
    assert fewest <= result.walk.warmup < usual
    assert result.measured_steps == result.recordings[0].steps - result.walk.warmup == 300
    assert_agrees(result.energy, -1 / np.sin(np.pi / 96), 1e-8)


def test_a_stop_changes_neither_the_warm_up_nor_the_result():
    write_spec(model=LARGE_MODEL, walk="walkers = 2000\nsteps = 200", measure='observables = ["binder"]')
    for _ in range(2):
        cli(*RUN, sabotage=f"signal_at={signal.SIGUSR1}={saved_steps('run') + 1}", code=75)
    assert saved_steps("run") < 200
    assert_ends_like_an_unbroken_run()


def test_a_target_out_of_reach_is_named_early():
    write_spec(walk="target_error = 1e-9\nsteps = 10_000_000")
    process = running()
    try:
        assert "the target error needs about" in next(line for line in process.stderr if "target" in line)
    finally:
        process.terminate()
    finish(process, 75)


def test_the_bethe_ansatz_of_the_benchmarks():
    rows = [row for _, row in reference_rows("energies.csv") if (row["flavors"], row["coupling"]) == ("1", "1.0")]
    rows = [row for row in rows if int(row["sites"]) > 60]
    assert rows
    for row in rows:
        assert gross_neveu_energy(int(row["sites"]), 1) == pytest.approx(float(row["energy_per_flavor"]), abs=1e-9)
