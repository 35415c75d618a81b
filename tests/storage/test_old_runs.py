"""Stored runs open and go on, whatever has changed since they were written."""

import json
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import gnmc
from gnmc.solvers.walkers import settings
from gnmc.storage.reader import open_run_file
from tests.support import DATA, RUN, assert_agrees, assert_same_traces, cli, cli_json, spec, traces, walk, write_spec

STOPPED = ["format-1", "format-2", "format-3", "worldlines-3"]
FINISHED = [f"{name}-finished" for name in STOPPED]


def contents():
    return {path.name: path.read_bytes() for path in Path("run").glob("*.h5")}


def saved_rows():
    files = {name: open_run_file(Path("run", name)) for name in contents()}
    return {
        (name, series): traces("run")[name, series][: layout.cadence.rows_after(file.steps)]
        for name, file in files.items()
        for series, layout in file.series.items()
    }


def assert_kept(rows, may_round=False):
    """The extension of a finished run repeats its last block of steps, which another release may round differently."""
    now, tolerances = traces("run"), (1e-10, 1e-12) if may_round else (0, 0)
    for key, series in rows.items():
        np.testing.assert_allclose(now[key][: len(series)], series, *tolerances, err_msg=str(key))


def assert_right(result, energy_error):
    """All values must be there, and must agree with diagonalization."""
    (exact,) = gnmc.diagonalize("run/spec.toml")
    assert_agrees(result.energy_per_flavor, exact.energy_per_flavor, energy_error)
    assert result.estimates.keys() == exact.estimates.keys()
    for name, estimate in result.estimates.items():
        assert abs(estimate.widened(1e-8).sigmas_from(exact.estimates[name])) <= 4, name


@pytest.mark.parametrize("sample", STOPPED + FINISHED)
def test_a_sample_opens_with_all_its_results_and_stays_as_it_is(sample):
    shutil.copytree(DATA / sample, "run")
    before = contents()
    (result,) = gnmc.load_results("run")
    assert result.complete == (sample in FINISHED)
    assert_right(result, 1e-2 if result.method == "walkers" else 0.1)
    if result.complete:
        assert gnmc.to_records(gnmc.run("run/spec.toml", "run")) == gnmc.to_records([result])
    assert contents() == before


@pytest.mark.parametrize("sample", STOPPED + FINISHED)
def test_a_sample_goes_on_and_its_steps_count(sample):
    shutil.copytree(DATA / sample, "run")
    rows, (stored,) = saved_rows(), gnmc.load_results("run")
    for steps in (stored.walk.steps, stored.walk.steps + 1000):
        (result,) = gnmc.run(gnmc.load_spec("run/spec.toml", {"steps": steps}), "run")
        assert (result.complete, result.measured_steps) == (True, steps)
    assert_right(result, stored.energy_per_flavor.error)
    assert_kept(rows, may_round=sample in FINISHED)
    assert gnmc.to_records(gnmc.load_results("run")) == gnmc.to_records([result])
    has_todays_algorithm = "3" in sample
    assert len(result.recordings) == (1 if has_todays_algorithm else 2)


def test_a_kill_while_an_old_file_is_closed_loses_nothing():
    for folder in ("run", "unbroken"):
        shutil.copytree(DATA / "format-1", folder)
    shutil.copy("run/spec.toml", ".")
    rows = saved_rows()
    cli(*RUN, "--cores", 1, sabotage="tear_write=2", code=-signal.SIGKILL)
    assert_kept(rows)
    for folder in ("run", "unbroken"):
        gnmc.run("spec.toml", folder)
    assert_same_traces("run", "unbroken")


def test_a_tuning_constant_can_change_without_touching_a_stored_run(monkeypatch):
    keys = {"sites": 6, "walkers": 200, "warmup": 100, "observables": ["binder"]}
    before = gnmc.to_records([walk(steps=600, **keys)])
    monkeypatch.setattr(settings, "_REVIEW_GROWTH", 3)
    monkeypatch.setattr(settings, "_SMALLEST_SUBPOPULATION", 50)
    assert gnmc.to_records(gnmc.load_results("run")) == before

    rows, result = saved_rows(), walk(steps=1500, **keys)
    assert_kept(rows)
    assert [file.series["families"].row_shape[0] for file in result.recordings] == [6, 4]
    assert result.measured_steps == 1500
    assert_agrees(result.observables["binder"], gnmc.diagonalize(spec(**keys))[0].observables["binder"], 3e-3)


@pytest.mark.parametrize("method", ["walkers", "worldlines"])
def test_a_file_names_the_axes_and_the_rows_of_each_series(method):
    walk(sites=6, steps=150, method=method, observables=["green_function", "density_correlator", "snapshots"])
    (name,) = contents()
    with h5py.File(Path("run", name)) as file:
        series = json.loads(file.attrs["series"])
        assert series.keys() == file["trace"].keys()
        for key, layout in series.items():
            assert tuple(layout["axes"].values()) == file["trace"][key].shape[1:]
        assert json.loads(file.attrs["plan"])


def test_a_renamed_file_is_known_by_its_attributes():
    write_spec(walk="steps = 200\nwarmup = 50\nreplicas = 2")
    gnmc.run("spec.toml", "run")
    Path("run", min(contents())).rename("run/the good one.h5")
    longer = "--set", "steps=300"
    (record,), (unbroken,) = cli_json(*RUN, *longer), cli_json("run", "spec.toml", "-o", "unbroken", *longer)
    assert len(contents()) == 2
    assert record["energy"] == unbroken["energy"]
