"""No work is lost, and a resumed run equals an unbroken one. All through the real CLI."""

import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import gnmc
from tests.support import (
    DATA,
    GNMC,
    assert_agrees,
    assert_same_traces,
    cli,
    cli_json,
    finish,
    sabotaged,
    saved_steps,
    start,
    traces,
    wait_until,
    without_cost,
    write_spec,
)

RUN = ["run", "spec.toml", "-o", "run", "--checkpoint-interval", "0.001"]
OBSERVABLES = 'observables = ["binder", "density_correlation", "chiral_gap"]'


def running(*arguments, **options):
    """A run that has saved some new steps."""
    before = saved_steps("run")
    process = start(*RUN, *arguments, **options)
    wait_until(lambda: saved_steps("run") > before, process)
    return process


def assert_ends_like_an_unbroken_run(*arguments):
    resumed, unbroken = cli_json(*RUN, *arguments), cli_json("run", "spec.toml", "-o", "unbroken", *arguments)
    assert_same_traces("run", "unbroken")
    assert without_cost(resumed) == without_cost(unbroken)
    assert resumed[0]["complete"]


@pytest.mark.parametrize(
    ("number", "adapt"), [(signal.SIGINT, "warmup"), (signal.SIGTERM, "always"), (signal.SIGUSR1, "never")]
)
def test_signals_save_in_warmup_and_in_measuring(number, adapt):
    write_spec(guide=f'adapt = "{adapt}"', walk="warmup = 6000\nsteps = 9000", measure=OBSERVABLES)
    for least, most in ((1, 6000), (6001, 15_000)):
        process = running()
        wait_until(lambda least=least: saved_steps("run") >= least, process)
        process.send_signal(number)
        assert "same command resumes" in finish(process, 75).stderr
        assert least <= saved_steps("run") < most
    assert_ends_like_an_unbroken_run()


def test_max_time_saves_and_reports():
    cli("run", write_spec(), "-o", "compiled")
    (record,) = cli_json("run", write_spec(walk="steps = 1e9"), "-o", "run", "--max-time", "5s", code=75)
    assert record["complete"] is False
    assert saved_steps("run") == record["walk"]["warmup"] + record["measured_steps"] > 0


def test_a_stop_does_not_wait_for_the_compiler(tmp_path):
    cold = {"GNMC_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    process = start("run", write_spec(), env=cold)
    assert "Compiling" in process.stderr.readline()
    process.terminate()
    finish(process, 75)
    assert not list(tmp_path.rglob("checksum"))


@pytest.mark.parametrize("kills", [6, pytest.param(50, marks=pytest.mark.slow)])
def test_kills_at_random_moments(kills):
    write_spec(guide='adapt = "always"', walk=f"warmup = 3000\nsteps = {3000 * kills}", measure=OBSERVABLES)
    chance = random.Random(1)
    for kill in range(kills):
        before = saved_steps("run")
        if kill % 2:
            process = running()
            time.sleep(chance.uniform(0, 0.15))
            process.kill()
        else:
            process = start(*RUN, command=sabotaged(f"tear_write={chance.randint(1, 60)}"))
        finish(process, -signal.SIGKILL)
        assert saved_steps("run") >= before
    assert_ends_like_an_unbroken_run()


def test_a_killed_run_leaves_no_process():
    write_spec(walk="steps = 1e9\nreplicas = 2")
    process = running(start_new_session=True)
    process.kill()
    finish(process, -signal.SIGKILL)
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_more_steps_points_and_replicas_extend_a_run():
    write_spec(guide='adapt = "always"', walk="steps = 777", measure=OBSERVABLES)
    cli(*RUN)
    cli(*RUN, "--set", "steps=779")
    assert_ends_like_an_unbroken_run("--set", "steps=2001", "--set", "g=[1, 2]", "--set", "replicas=2")


def test_a_tighter_target_extends_a_run():
    write_spec(walk="target_error = 1e-4")
    cli(*RUN)
    before = saved_steps("run")
    assert_ends_like_an_unbroken_run("--set", "target_error=4e-5")
    assert saved_steps("run") > 2 * before


def test_a_finished_run_only_prints_and_fewer_steps_lose_nothing():
    write_spec()
    first = cli_json(*RUN)
    (path,) = Path("run").glob("*.h5")
    stamp = path.stat().st_mtime_ns
    assert cli_json(*RUN) == cli_json(*RUN, "--set", "steps=100") == first
    assert path.stat().st_mtime_ns == stamp


@pytest.mark.parametrize(
    "change", ["seed=2", "kind=six", "warmup=7", "boundary=open", "particles=[3, 2]", "observables=[binder]"]
)
def test_different_settings_are_refused(change):
    gnmc.run(write_spec(), "run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    errors = cli(*RUN, "--set", change, "--set", "g=[1, 2]", code=2).stderr
    assert change.split("=")[0] in errors
    assert "-o" in errors
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


@pytest.mark.parametrize(
    ("first", "second"),
    [(GNMC, GNMC), (sabotaged("no_flock"),) * 2, (sabotaged("on_host=a"), sabotaged("on_host=b"))],
    ids=["flock", "no flock", "two nodes"],
)
def test_a_second_writer_is_refused_and_a_dead_one_does_not_block(first, second):
    write_spec(walk="steps = 1e9")
    process = running(command=first)
    try:
        assert "already writing" in cli(*RUN, command=second, code=1).stderr
    finally:
        process.kill()
    finish(process, -signal.SIGKILL)
    successor = running(command=second)
    successor.terminate()
    finish(successor, 75)


def test_readers_work_while_the_run_goes_on():
    write_spec(walk="steps = 1e9\nbeta = [0.5, 1]")
    process = running("--cores", 2)
    try:
        wait_until(lambda: saved_steps("run") > 10_000, process)
        options = {"command": sabotaged("no_flock"), "env": {"HDF5_USE_FILE_LOCKING": "TRUE"}}
        record = cli_json("show", "run", **options)[0]
        assert record["complete"] is False
        assert_agrees(gnmc.Estimate(**record["energy_per_flavor"]), -3.6246917313, 1e-3)
        cli("plot", "run", **options)
        cli("extrapolate", "run", "--order", 0, **options)
    finally:
        process.terminate()
    finish(process, 75)


def test_a_write_that_fails_leaves_the_last_checkpoint():
    write_spec(walk="steps = 20000")
    process = running()
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    assert "last checkpoint is whole" in finish(process, 1).stderr
    assert saved_steps("run") > 0
    assert_ends_like_an_unbroken_run()


def test_a_full_disk():
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("needs a private mount")
    write_spec(walk="steps = 30000")
    Path("small").mkdir()
    script = 'mount -t tmpfs -o size=300k none small && "$@"; code=$?; cp -r small run; exit $code'
    in_a_small_disk = ["unshare", "-rm", "sh", "-c", script, "sh", *GNMC]
    errors = cli(
        "run", "spec.toml", "-o", "small", "--checkpoint-interval", "0.001", command=in_a_small_disk, code=1
    ).stderr
    assert "No space left" in errors
    assert saved_steps("run") > 5000
    assert_ends_like_an_unbroken_run()


def _truncate(path):
    path.write_bytes(path.read_bytes()[:9000])


def _replace_with_foreign(path):
    with h5py.File(path, "w") as file:
        file["data"] = [1, 2]


def _raise_version(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (_truncate, "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (_replace_with_foreign, "foreign"),
        (_raise_version, "newer format"),
    ],
)
def test_unreadable_files_are_named_and_left_alone(spoil, expected):
    gnmc.run(write_spec(), "run")
    (path,) = Path("run").glob("*.h5")
    spoil(path)
    contents = path.read_bytes()
    for arguments in (["show", "run"], RUN):
        errors = cli(*arguments, code=2).stderr
        assert expected in errors
        assert path.name in errors
    assert path.read_bytes() == contents


def test_plain_h5py_reads_a_file():
    (result,) = gnmc.run(write_spec(walk="steps = 300\nwarmup = 100"), "run")
    with h5py.File(next(Path("run").glob("*.h5"))) as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (1, 1)
        assert json.loads(file.attrs["spec"])["model"]["particles"] == [3, 3]
        assert json.loads(file.attrs["versions"]).keys() >= {"gnmc", "numpy", "numba", "h5py"}
        assert file["trace/energy"].shape == file["trace/variance"].shape == file["trace/log_weight"].shape == (400,)
        assert file["trace/energy"][100:].mean() == pytest.approx(result.uncorrected_energy_per_flavor.value)


def test_a_run_in_format_1_opens_and_resumes():
    shutil.copytree(DATA / "format-1", "run")
    before, steps = traces("run"), saved_steps("run")
    (stored,) = cli_json("show", "run")
    assert stored["complete"] is False
    assert stored["measured_steps"] == steps - 100 > 0
    assert_agrees(gnmc.Estimate(**stored["energy_per_flavor"]), -3.6246917313, 3e-3)

    (record,) = cli_json("run", "run/spec.toml", "-o", "run", "--set", "steps=8000")
    assert record["complete"]
    assert_agrees(gnmc.Estimate(**record["energy_per_flavor"]), -3.6246917313, 3e-4)
    exact = gnmc.diagonalize("run/spec.toml")[0].observables["condensate_squared"]
    assert_agrees(gnmc.Estimate(**record["observables"]["condensate_squared"]), exact, 3e-4)
    for key, rows in traces("run").items():
        kept = steps if rows.ndim == 1 else 50
        np.testing.assert_array_equal(rows[:kept], before[key][:kept])
