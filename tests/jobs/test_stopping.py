"""A stop must act in every phase. Here each phase in turn never ends, so a run that waits for it hangs."""

import signal
import threading
from pathlib import Path

import pytest

import gnmc
from gnmc.jobs import run, stop
from gnmc.solvers.exact import solve
from gnmc.solvers.target import Target
from gnmc.solvers.walkers.population.population import Population
from tests.support import RUN, assert_same_traces, cli, spec, write_spec


@pytest.fixture
def hang(monkeypatch):
    """Makes a function request a stop, and then wait until the test is over."""
    requests, is_over = [], threading.Event()
    monkeypatch.setattr(stop, "_GRACE_SECONDS", 0.2, raising=False)
    monkeypatch.setattr(stop.StopRequest, "__enter__", lambda self: requests.append(self) or self)

    def patch(owner, name, after=0):
        calls, function = [], getattr(owner, name)

        def hanging(*arguments, **options):
            calls.append(None)
            if len(calls) == after + 1:
                requests[-1].now()
                assert is_over.wait(20), "the run waited for the call"
            else:
                return function(*arguments, **options)

        monkeypatch.setattr(owner, name, hanging)

    yield patch
    is_over.set()


@pytest.mark.parametrize(
    ("owner", "name", "after"),
    [
        (run, "advise", 0),
        (Population, "begin", 0),
        (Population, "advance", 1),
        (Target, "_judge", 0),
        (solve, "solve", 0),
        (run, "analyse", 0),
    ],
    ids=["planning", "the search for starts", "a block", "the check of the target", "the cross-check", "the analysis"],
)
def test_a_phase_that_does_not_end_is_left_and_nothing_is_lost(owner, name, after, hang):
    loaded = spec(sites=6, target_error=1e-3, cross_check=True)
    gnmc.run(loaded, "unbroken")
    hang(owner, name, after)
    with pytest.raises(gnmc.Stopped):
        gnmc.run(loaded, "run")
    assert gnmc.run(loaded, "run")[0].cross_check
    assert_same_traces("run", "unbroken")


def test_compare_stops_while_it_diagonalizes(hang):
    hang(solve, "solve")
    with pytest.raises(gnmc.Stopped):
        gnmc.compare(spec(sites=4, steps=20, warmup=8), "run")


def test_a_stopped_scan_of_many_points_says_little():
    write_spec(model="sites = 6\nflavors = 2\ncoupling = { start = 1, stop = 2, count = 500 }", walk="steps = 1e9")
    done = cli(*RUN, sabotage=f"signal_at={signal.SIGUSR1}=1", code=75)
    assert len(done.stdout + done.stderr) < 10_000
    assert "more points have not begun" in done.stderr
    assert len(Path("run/waiting.txt").read_text().split()) > 490
