"""Errors, warnings and fits, on series whose truth is known."""

import numpy as np
import pytest

from gnmc.jobs.results import analyse
from gnmc.physics import plain_walk
from gnmc.stats import blocks
from tests.solvers.walkers.made_up import MadeUp
from tests.support import ar1, assert_agrees, walk, warning_of


@pytest.mark.parametrize("time", [1, 3, 10, 50, 200])
def test_errors_of_ar1_series(time):
    values = ar1(time, 4000 * time)
    result = analyse([MadeUp(-5 + 1e-5 * values)])
    budget = result.uncorrected_energy_per_flavor.budget
    assert budget["noise"] == pytest.approx(1e-5 * np.sqrt(2 * time / len(values)), rel=0.2)  # 4σ of the error's error
    # Three times, one of the 50 walkers feels g²/4 for one independent step.
    assert budget["rare_events"] == pytest.approx(3 * 0.5**2 / 4 / (50 * 2 * 2000), rel=0.4)
    assert result.diagnostics["autocorrelation_time"] == pytest.approx(time, rel=0.4)
    assert result.diagnostics["effective_samples"] == pytest.approx(2000, rel=0.4)


@pytest.mark.parametrize("window", [0, 1, 7, 40])
def test_correcting_factors_match_their_plain_twin(window, monkeypatch):
    monkeypatch.setattr(blocks, "_CHUNK_VALUES", 1)  # so that chunks, blocks and windows straddle each other
    energies = -0.5 + 0.02 * ar1(3, 9001)
    found = analyse([MadeUp(energies)], window).energy_per_flavor
    assert found.value == pytest.approx(plain_walk.corrected_energy(np.exp(-2 * energies), 1, window) / 2, abs=1e-12)


def test_correction_of_a_gaussian_series_is_known():
    result = analyse([MadeUp(-5 + 0.01 * ar1(3, 2_000_000))])
    assert_agrees(result.energy_per_flavor, -5 - 2 * 3 * 0.01**2, 3e-5)
    assert result.warnings == []


def test_a_slow_mode_lengthens_the_window_before_any_trace_shows_it():
    energies = -5 + 1e-3 * ar1(1, 20_000)
    assert analyse([MadeUp(energies)]).diagnostics["window"] < 20
    result = analyse([MadeUp(energies, relaxation_time=40)])
    assert result.diagnostics["relaxation_time"] == pytest.approx(40)
    assert result.diagnostics["window"] >= 2 * 40
    assert result.warnings == []


def test_a_mode_that_outlasts_the_window_is_in_the_budget_and_one_that_outlasts_the_run_a_warning():
    energies = -5 + 0.01 * ar1(50, 40_000)
    result = analyse([MadeUp(energies, relaxation_time=50)])
    assert_agrees(result.energy_per_flavor, -5 - 2 * 50 * 0.01**2, 0.01)
    assert result.energy.budget["decay"] > result.energy.error / 2

    (warning,) = analyse([MadeUp(-5 + 1e-4 * ar1(1, 2000), relaxation_time=1000)]).warning_details
    assert (warning.code, warning.remedy.increase, warning.remedy.at_least) == ("too_short", ("walk.steps",), 27_000)
    assert analyse([MadeUp(-5 + 1e-4 * ar1(1, 27_000), relaxation_time=1000)]).warnings == []


def test_a_few_events_of_one_walker_widen_the_error_by_three_more():
    result = analyse([MadeUp(-5 + 1e-5 * ar1(1, 20_000) + 0.01 * (np.arange(20_000) % 7000 == 6000))])
    assert result.energy_per_flavor.error == pytest.approx((2 + 3**2) ** 0.5 * 0.01 / 20_000, rel=0.05)
    assert (result.warnings, [note.code for note in result.notes]) == ([], ["rare_states"])


def test_a_transient_is_dropped():
    result = analyse([MadeUp(-5 + 1e-3 * ar1(2, 20_000) + 0.05 * np.exp(-np.arange(20_000) / 100))])
    assert 400 < result.diagnostics["dropped_steps"] < 3000
    assert_agrees(result.uncorrected_energy_per_flavor, -5, 2e-5)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("replicas", "code", "key"),
    [
        ([1e-3 * ar1(100, 2000)], "too_short", "walk.steps"),
        ([1e-3 * ar1(1, 20_000) + np.linspace(0, 1e-3, 20_000)], "drift", "walk.steps"),
        ([0.2 * ar1(10, 20_000)], "weights_collapse", "walk.walkers"),
        ([1e-5 * ar1(1, 20_000) - 3.0 * (np.arange(20_000) % 2000 == 600)], "weights_collapse", "walk.walkers"),
        ([1e-3 * ar1(1, 4000, seed) + 6e-4 * (seed == 0) for seed in range(30)], "replicas", "walk.steps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_untrustworthy_series_warn(replicas, code, key):
    result = analyse([MadeUp(-5 + values, index) for index, values in enumerate(replicas)])
    assert warning_of(result, code, "energy").remedy.increase[0] == key


@pytest.mark.parametrize(
    ("keys", "code", "quantity", "key"),
    [
        ({"steps": 20}, "too_short", "energy", "walk.steps"),
        ({"steps": 100, "walkers": 1}, "too_short", "energy", "walk.steps"),
        ({"steps": 1}, "no_measurements", "energy", "walk.steps"),
        ({"steps": 1000, "warmup": 3}, "guide", "energy", "walk.warmup"),
        (
            {"steps": 1000, "kind": "alpha", "adapt": "never", "start": {"alpha": 2.62}},
            "few_hops",
            "energy",
            "walk.steps",
        ),
        ({"steps": 300, "target_error": 1e-7}, "target_missed", "energy", "walk.steps"),
        ({"steps": 30, "observables": ["binder"]}, "observables_too_short", "binder", "walk.steps"),
        ({"steps": 5000, "walkers": 6, "observables": ["binder"]}, "few_ancestors", "binder", "walk.walkers"),
        (
            {"steps": 2000, "sites": 34, "flavors": 4, "walkers": 10, "kind": "alpha", "adapt": "never"},
            "weights_collapse",
            "energy",
            "walk.walkers",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_untrustworthy_runs_warn(keys, code, quantity, key):
    assert warning_of(walk(**keys), code, quantity).remedy.increase[0] == key
