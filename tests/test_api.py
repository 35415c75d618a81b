"""What notebook users pass, and what they do with results."""

import copy
import pickle
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas
import pytest

import gnmc
from gnmc.report.tables import run_tables
from tests.support import finish, saved_steps, spec, start, walk, write_spec


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ({"coupling": np.linspace(1, 2, 5)}, {"coupling": [1, 1.25, 1.5, 1.75, 2]}),
        ({"sites": range(6, 15, 4), "flavors": np.int8(3)}, {"sites": [6, 10, 14], "flavors": 3}),
        ({"coupling": np.float32(0.1), "seed": np.uint64(7)}, {"coupling": 0.1, "seed": 7}),
        ({"beta": pandas.Series([0.5, 1]), "walkers": (10, 20)}, {"beta": [0.5, 1], "walkers": [10, 20]}),
        ({"particles": np.array([[3, 2], [1, 1]])}, {"particles": [[3, 2], [1, 1]]}),
        ({"potential": np.arange(10) / 4}, {"potential": [site / 4 for site in range(10)]}),
        ({"observables": {"binder"}, "kind": np.str_("six")}, {"observables": ["binder"], "kind": "six"}),
        ({"kind": "alpha", "start": {"alpha": np.array(0.1)}}, {"kind": "alpha", "start": {"alpha": 0.1}}),
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_specs_take_numpy_and_its_kin(given, plain):
    assert spec(**given).points == spec(**plain).points


def test_arguments_take_numpy_and_paths_as_typed(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PROJECT", str(tmp_path))
    write_spec(walk="steps = 200\nbeta = [0.5, 1]")
    one, minute = np.int64(1), timedelta(minutes=1)
    gnmc.run("~/spec.toml", "~/run", cores=one, task=np.arange(2), max_time=np.float32(600), checkpoint_interval=minute)
    assert not Path("~").exists()
    expected = gnmc.to_records(gnmc.load_results("run", window=2))
    for paths in ("$PROJECT/run", ["~/run"], Path("run").glob("*.h5"), "run/*.h5", np.array(["run"])):
        assert gnmc.to_records(gnmc.load_results(paths, window=np.float32(2))) == expected
    assert gnmc.extrapolate("~/run", order=one)[0].order == 1
    assert len(gnmc.diagonalize("~/spec.toml", levels=np.float64(2), cores=one)[0].levels) == 2


def test_the_energy_is_an_estimate_of_the_total():
    result = walk(steps=300)
    total = result.energy_per_flavor.scaled(2)
    assert result.energy == total == copy.deepcopy(result.energy) == pickle.loads(pickle.dumps(result.energy))
    assert result.energy_per_site == total.scaled(1 / 10)


NOTEBOOK = """
import os, signal, time, gnmc
from gnmc.jobs.checkpointer import Checkpointer

def interrupted_twice(self, steps, rows, append=Checkpointer.append):
    append(self, steps, rows)
    if steps:
        Checkpointer.append = append
        for _ in range(2):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.2)

Checkpointer.append = interrupted_twice
try:
    gnmc.run("spec.toml", "run")
except KeyboardInterrupt:
    print("alive")
"""


def test_a_second_interrupt_spares_the_notebook():
    write_spec(walk="steps = 1e9")
    assert finish(start("-c", NOTEBOOK, command=[sys.executable])).stdout == "alive\n"
    assert saved_steps("run") > 0


BLAS_THREADS = """
import numpy, threadpoolctl, gnmc
before = threadpoolctl.threadpool_info()[0]["num_threads"]
trap = {"L": 128, "Nf": 1, "g": 1, "particles": 20, "boundary": "open", "potential": numpy.linspace(-1, 1, 128) ** 2}
walk = {"K": 64, "beta": 0.5, "warmup": 6, "steps": 4, "seed": 1, "cross_check": False}
(result,) = gnmc.run({"model": trap, "walk": walk}, f"run{before}")
(exact,) = gnmc.diagonalize({"model": {"L": 20, "Nf": 1, "g": 1, "boundary": "open"}})
assert threadpoolctl.threadpool_info()[0]["num_threads"] == before
print(repr(result.energy), repr(exact.energy))
"""


def test_the_threads_of_blas_change_no_bit():
    processes = [start("-c", BLAS_THREADS, command=[sys.executable], env={"OPENBLAS_NUM_THREADS": n}) for n in "12"]
    one, two = (finish(process).stdout for process in processes)
    assert one == two != ""


def test_bounds_name_the_parts_of_errors_that_are_not_statistical():
    keys = {"sites": 8, "flavors": 2, "coupling": 3.72, "mass": 1.6e-6, "steps": 3000}
    result = walk(observables=["condensate", "kinetic_energy", "fermion_mass"], **keys)
    (record,), (row,) = gnmc.to_records(result), gnmc.to_rows(result)
    bounds, condensate = record["bounds"], record["observables"]["condensate"]
    assert condensate.keys() == {"value", "error"}
    assert 0.9 * condensate["error"] < bounds["condensate"] == row["bounds_condensate"] <= condensate["error"]
    assert bounds["energy"] == pytest.approx(2 * bounds["energy_per_flavor"])
    assert min(bounds["fermion_mass"], bounds["kinetic_energy"]) >= bounds["energy"] > 0
    table = list(run_tables([result]))[-1]
    assert table.rows[0][table.columns.index("bound/error")] == f"{bounds['condensate'] / condensate['error']:.0%}"
