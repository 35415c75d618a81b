"""Every stored result is shown, and no random stream counts twice in one."""

import logging
import shutil

import numpy as np
import pytest

import gnmc
from gnmc.solvers.walkers.population.population import Population
from tests.support import spec, walk

SMALL = {"sites": 6, "warmup": 40, "steps": 300, "beta": 0.5, "walkers": 50}
WORLD_LINES = {"sites": 6, "warmup": 40, "steps": 40, "method": "worldlines"}
CORRELATOR = SMALL | {"observables": ["density_correlator"], "steps": 1200}


def shown(*folders):
    results = gnmc.load_results(*folders)
    assert gnmc.to_records(gnmc.load_results(*reversed(folders))) == gnmc.to_records(results)
    return results


@pytest.mark.parametrize(
    ("keys", "first", "second"),
    [
        (SMALL, {"observables": ["density"]}, {"observables": ["density_correlation"]}),
        (SMALL, {"observables": ["density"]}, {"steps": 400}),
        (CORRELATOR, {"times": [0, 2.5]}, {"times": [0, 3.5]}),
        (SMALL | {"observables": ["snapshots"]}, {"snapshots_per_step": 1}, {"snapshots_per_step": 2}),
        (SMALL, {"observables": ["density", "charge_gap"]}, {"observables": ["density_correlation", "charge_gap"]}),
        (WORLD_LINES, {"observables": ["density"]}, {"observables": ["density_correlation"]}),
    ],
    ids=["observables", "lengths", "times", "snapshots", "partners", "world-lines"],
)
def test_runs_of_one_seed_that_record_different_series_stay_apart(keys, first, second, caplog):
    runs = gnmc.to_records([walk("a", **keys | first), walk("b", **keys | second)])
    caplog.set_level(logging.INFO, "gnmc")
    assert gnmc.to_records(shown("a", "b")) in (runs, runs[::-1])
    assert "not independent" in caplog.text


@pytest.mark.parametrize("keys", [SMALL, WORLD_LINES], ids=["walkers", "world-lines"])
def test_a_longer_run_of_one_seed_also_gives_what_the_shorter_asked_for(keys):
    steps = keys["steps"]
    walk("a", **keys | {"observables": ["binder"], "steps": steps - 7})
    longer = walk("b", **keys, observables=["condensate_squared"])
    (result,) = shown("a", "b")
    assert result.observables.keys() == {"binder", "condensate_squared"}
    assert (result.measured_steps, result.energy) == (steps, longer.energy)


@pytest.mark.parametrize(("seed", "steps"), [(1, 1200), (2, 2400)])
def test_runs_with_the_same_series_give_all_their_times(seed, steps):
    walk("a", **CORRELATOR, times=[0, 0.5])
    walk("b", **CORRELATOR, times=[0, 1], seed=seed)
    (result,) = shown("a", "b")
    assert list(result.array("density_correlator").axes["time"]) == [0, 0.5, 1]
    assert result.measured_steps == steps


def test_runs_of_one_seed_give_all_their_gaps():
    first, second = walk("a", **SMALL, observables=["charge_gap"]), walk("b", **SMALL, observables=["flavor_gap"])
    (result,) = shown("a", "b")
    assert result.observables == first.observables | second.observables
    assert result.complete


def test_walks_of_one_seed_that_have_parted_are_no_copies(monkeypatch):
    """Another release, or another processor, may make another walk from the same random numbers."""
    first, begin = walk("a", **SMALL), Population.__init__
    monkeypatch.setattr(
        Population, "__init__", lambda self, point, _, *more: begin(self, point, np.random.SeedSequence(1), *more)
    )
    second = walk("b", **SMALL)
    shutil.copytree("b", "copy")
    assert sorted(result.energy for result in shown("a", "b", "copy")) == sorted([first.energy, second.energy])


@pytest.mark.parametrize("scan", [{"beta": [0.25, 0.5]}, {"sites": [6, 10, 14]}], ids=["beta", "sites"])
def test_limits_count_a_random_stream_once(scan):
    gnmc.run(spec(**SMALL | scan), "a", cores=1)
    gnmc.run(spec(**SMALL | scan | {"steps": 200, "observables": ["density_correlation"]}), "b", cores=1)
    (alone,), (both,) = gnmc.extrapolate("a", order=1), gnmc.extrapolate("a", "b", order=1)
    if "beta" in scan:
        assert (both.energy, both.polynomial) == (alone.energy, alone.polynomial)
    else:
        assert both.infinite_size["energy_per_site"] == alone.infinite_size["energy_per_site"]
