"""One writer for each file, on mocks of network file systems."""

import errno
import fcntl
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gnmc
from gnmc.storage import lock
from tests.support import (
    RUN,
    assert_ends_like_an_unbroken_run,
    cli,
    finish,
    running,
    saved_steps,
    without_cost,
    write_spec,
)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (None, None),
        (None, "stuck_flock"),
        ("no_flock", "no_flock"),
        (None, "mandatory_flock"),
        ("on_host=a", "on_host=b"),
    ],
    ids=["local", "NFSv3", "no flock", "SMB", "two nodes"],
)
def test_a_second_writer_is_refused_and_a_dead_one_does_not_block(first, second):
    write_spec(walk="steps = 1e9")
    process = running(sabotage=first)
    try:
        assert "already writing" in cli(*RUN, sabotage=second, code=1).stderr
    finally:
        process.kill()
    finish(process, -signal.SIGKILL)
    successor = running(sabotage=second)
    successor.terminate()
    finish(successor, 75)


def test_of_writers_that_all_find_the_lock_free_only_one_gets_it(monkeypatch):
    all_have_looked, all_have_tried = threading.Barrier(8), threading.Barrier(8)
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)  # as between the nodes of Lustre's localflock
    monkeypatch.setattr(lock.TaskLock, "_is_alive", lambda self, turn: all_have_looked.wait() < 0)

    def takes_the_lock(_):
        try:
            with lock.TaskLock(Path("task.h5")):
                return all_have_tried.wait() >= 0
        except gnmc.GnmcError:
            return all_have_tried.wait() < 0

    with ThreadPoolExecutor(8) as pool:
        assert [sum(pool.map(takes_the_lock, range(8))) for _ in range(20)] == [1] * 20


def test_a_writer_that_slept_through_a_takeover_harms_nothing():
    write_spec(walk="steps = 1e9\nwalkers = 100")
    sleeper = running(sabotage="on_host=a")
    sleeper.send_signal(signal.SIGSTOP)
    try:
        further = "--set", f"steps={saved_steps('run') + 500}"
        cli(*RUN, *further, sabotage="on_host=b")
    finally:
        sleeper.send_signal(signal.SIGCONT)
    assert "already writing" in finish(sleeper, 1).stderr
    assert_ends_like_an_unbroken_run(*further)


@pytest.mark.parametrize(("owner", "name"), [(Path, "open"), (os, "pwrite"), (os, "listdir")])
def test_a_passing_estale_is_retried(owner, name, monkeypatch):
    expected = gnmc.to_records(gnmc.run(write_spec(), "expected"))
    spec, function, calls = gnmc.load_spec("spec.toml"), getattr(owner, name), []

    def stale_at_times(*arguments, **options):
        calls.append(arguments)
        if len(calls) % 3 == 1:
            raise OSError(errno.ESTALE, "Stale file handle")
        return function(*arguments, **options)

    monkeypatch.setattr("gnmc.storage.disk._PAUSES", (0, 0))
    monkeypatch.setattr(owner, name, stale_at_times)
    assert without_cost(gnmc.to_records(gnmc.run(spec, "run"))) == without_cost(expected)
    assert len(calls) > 3


def test_a_lasting_estale_is_not_called_damage(monkeypatch):
    gnmc.run(write_spec(), "run")

    def stale(*arguments):
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr("gnmc.storage.disk._PAUSES", (0, 0))
    monkeypatch.setattr(Path, "open", stale)
    with pytest.raises(gnmc.InputError, match=r"Stale file handle.*file system"):
        gnmc.load_results("run")


def test_macos_flushes_the_drive(monkeypatch):
    requests = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, request: requests.append(request))
    monkeypatch.setattr(os, "fsync", None)
    gnmc.run(write_spec(), "run")
    assert set(requests) == {51}


@pytest.mark.parametrize("is_macos", [False, True])
def test_a_failed_sync_is_final(is_macos, monkeypatch):
    calls = []

    def fails_once(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr(os, "fsync", fails_once)
    if is_macos:
        monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        monkeypatch.setattr(fcntl, "fcntl", fails_once)
    with pytest.raises(gnmc.GnmcError, match="Stale file handle"):
        gnmc.run(write_spec(), "run")
    assert len(calls) == 1
