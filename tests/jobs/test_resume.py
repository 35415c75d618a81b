"""No work is lost, and a resumed run equals an unbroken one. All through the real CLI."""

import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import gnmc
from tests.support import (
    GNMC,
    OBSERVABLES,
    RUN,
    WITH_SIDE_WALKS,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    assert_goes_on_like_an_unbroken_run,
    cli,
    cli_json,
    finish,
    running,
    saved_steps,
    start,
    wait_until,
    write_spec,
)


@pytest.mark.parametrize(
    ("number", "adapt"),
    [
        (signal.SIGINT, "warmup"),
        (signal.SIGTERM, "always"),
        pytest.param(signal.SIGUSR1, "never", marks=pytest.mark.slow),
    ],
)
def test_signals_save_in_warmup_and_in_measuring(number, adapt):
    write_spec(guide=f'adapt = "{adapt}"', walk="walkers = 200\nwarmup = 6000\nsteps = 9000", measure=OBSERVABLES)
    for least, most in ((1, 6000), (6001, 15_000)):
        assert "same command resumes" in cli(*RUN, sabotage=f"signal_at={number}={least}", code=75).stderr
        assert least <= saved_steps("run") < most
    assert_ends_like_an_unbroken_run()


def test_max_time_saves_and_reports():
    (record,) = cli_json("run", write_spec(walk="steps = 1e9"), "-o", "run", "--max-time", "3s", code=75)
    assert record["complete"] is False
    assert saved_steps("run") == record["walk"]["warmup"] + record["measured_steps"] > 0


def test_a_stop_does_not_wait_for_the_compiler(tmp_path):
    cold = {"GNMC_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    process = start("run", write_spec(), env=cold, command=GNMC)
    assert "Compiling" in process.stderr.readline()
    process.terminate()
    finish(process, 75)
    assert not list(tmp_path.rglob("*.kernel"))


@pytest.mark.parametrize("kills", [6, pytest.param(50, marks=pytest.mark.slow)])
def test_kills_at_random_moments(kills):
    write_spec(guide='adapt = "always"', walk="walkers = 200\nwarmup = 3000\nsteps = 1e9", measure=OBSERVABLES)
    chance = random.Random(1)
    for kill in range(kills):
        before = saved_steps("run")
        if kill % 2:
            process = running()
            time.sleep(chance.uniform(0, 0.15))
            process.kill()
        else:
            process = start(*RUN, sabotage=f"tear_write={chance.randint(1, 60)}")
        finish(process, -signal.SIGKILL)
        assert saved_steps("run") >= before
    assert_goes_on_like_an_unbroken_run()


def test_a_killed_run_leaves_no_process():
    write_spec(walk="steps = 1e9\nreplicas = 2")
    process = running(start_new_session=True)
    process.kill()
    finish(process, -signal.SIGKILL)
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_more_steps_points_and_replicas_extend_a_run():
    measure = WITH_SIDE_WALKS.replace("]", ', "stiffness"]')
    write_spec(guide='adapt = "always"', walk="walkers = 150\nsteps = 777", measure=measure)
    cli(*RUN)
    cli(*RUN, "--set", "steps=779")
    assert_ends_like_an_unbroken_run("--set", "steps=2001", "--set", "g=[1, 2]", "--set", "replicas=2")


def test_a_tighter_target_extends_a_run():
    write_spec(walk="target_error = 1e-4")
    cli(*RUN)
    before = saved_steps("run")
    assert_ends_like_an_unbroken_run("--set", "target_error=8e-6")
    assert saved_steps("run") > 2 * before


def test_a_finished_run_only_prints_and_fewer_steps_lose_nothing():
    write_spec()
    first = cli_json(*RUN)
    (path,) = Path("run").glob("*.h5")
    stamp = path.stat().st_mtime_ns
    assert cli_json(*RUN) == cli_json(*RUN, "--set", "steps=100") == first
    assert path.stat().st_mtime_ns == stamp


def contents_of(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.parametrize(
    "change", ["seed=2", "kind=six", "warmup=7", "boundary=open", "particles=[3, 2]", "observables=[binder]"]
)
def test_different_settings_are_refused(change):
    gnmc.run(write_spec(), "run")
    before = contents_of("run")
    errors = cli(*RUN, "--set", change, "--set", "g=[1, 2]", code=2).stderr
    assert change.split("=")[0] in errors
    assert "-o" in errors
    assert contents_of("run") == before


def test_readers_work_while_the_run_goes_on():
    write_spec(walk="steps = 1e9\nbeta = [0.5, 1]")
    process = running("--cores", 2)
    try:
        wait_until(lambda: saved_steps("run") > 10_000, process)
        options = {"sabotage": "no_flock", "env": {"HDF5_USE_FILE_LOCKING": "TRUE"}}
        record = cli_json("show", "run", **options)[0]
        assert record["complete"] is False
        assert_agrees(gnmc.Estimate(**record["energy_per_flavor"]), -3.6246917313, 1e-3)
        cli("plot", "run", **options)
        cli("extrapolate", "run", "--order", 0, **options)
    finally:
        process.terminate()
    finish(process, 75)


def test_a_write_that_fails_leaves_the_last_checkpoint(monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # the limit would truncate a .pyc of the environment
    write_spec(walk="steps = 1e9\nwalkers = 100")
    process = running()
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    assert "last checkpoint is whole" in finish(process, 1).stderr
    assert saved_steps("run") > 0
    assert_goes_on_like_an_unbroken_run()


def test_a_full_disk():
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("needs a private mount")
    write_spec(walk="steps = 20000\nwalkers = 100")
    Path("small").mkdir()
    script = 'mount -t tmpfs -o size=600k none small && "$@"; code=$?; cp -r small run; exit $code'
    in_a_small_disk = ["unshare", "-rm", "sh", "-c", script, "sh", *GNMC]
    errors = cli(
        "run", "spec.toml", "-o", "small", "--checkpoint-interval", "0.001", command=in_a_small_disk, code=1
    ).stderr
    assert "No space left" in errors
    assert saved_steps("run") > 5000
    assert_ends_like_an_unbroken_run()
