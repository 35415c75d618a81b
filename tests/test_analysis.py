"""Errors, warnings and fits, on series whose truth is known."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyerrors
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import gnmc
from gnmc import Estimate
from gnmc.analysis import series
from gnmc.analysis.estimators import Estimators
from gnmc.analysis.fits import polynomial_fit
from gnmc.analysis.gamma import error_of_few, error_with_tail, event_size, mean_error, student_factor
from gnmc.analysis.ladder import Ladder
from gnmc.analysis.result import analyse
from gnmc.physics import plain_walk
from gnmc.physics.series import waves_of
from gnmc.spec.tasks import Task
from tests.support import EXACT_AT_G2, assert_agrees, point, spec, walk


def ar1(time, count, seed=1):
    """Unit variance, and the integrated autocorrelation time `time`."""
    memory = (2 * time - 1) / (2 * time + 1)
    noise = np.random.default_rng(seed).standard_normal(count + 5000)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[5000:]


@dataclass
class MadeUp:
    """A recording with the given energies per flavour, at β = 1 and Nf = 2."""

    energies: np.ndarray
    replica: int = 0
    parameter_names = ("alpha",)
    forward_plan = None
    hops, cpu_seconds, finished = 10**6, 1.0, True

    def __post_init__(self):
        self.steps = len(self.energies)
        self.task = Task(
            point(kind="alpha", adapt="never", walkers=50, beta=1, warmup=0, steps=self.steps), self.replica
        )

    def read(self, name, start, stop, stride=1):
        made = {"energy": self.energies, "log_weight": -2 * self.energies, "parameters": np.zeros((1, 1))}
        return made.get(name, np.ones(self.steps))[start:stop:stride]


@pytest.mark.parametrize("time", [1, 3, 10, 50, 200])
def test_errors_of_ar1_series(time):
    values = ar1(time, 4000 * time)
    known = np.sqrt(2 * time / len(values))
    peer = pyerrors.Obs([values], ["series"])
    peer.gamma_method()
    ours = mean_error([values - values.mean()])
    assert ours.error == pytest.approx(peer.dvalue, rel=0.01)
    assert ours.error == pytest.approx(known, rel=0.2)  # 4σ of the error's own error

    energy = analyse([MadeUp(-5 + 1e-5 * values)]).energy
    assert energy.unseen == pytest.approx(0.01 / len(values))  # one event of one walker
    assert np.sqrt(energy.uncorrected.error**2 - energy.unseen**2) == pytest.approx(1e-5 * known, rel=0.2)
    assert energy.autocorrelation_time == pytest.approx(time, rel=0.4)
    assert energy.effective_samples == pytest.approx(2000, rel=0.4)


@pytest.mark.parametrize("tail", [0, 0.2])
def test_a_faint_and_slow_tail_counts(tail):
    random, count, decay = np.random.default_rng(1), 3000, np.exp(-1 / 50)
    slow = lfilter([np.sqrt(1 - decay**2)], [1, -decay], random.normal(size=(100, 2 * count)))[:, count:]
    values = random.normal(size=(100, count)) + tail * slow
    exact = np.sqrt((1 + tail**2 * (1 + decay) / (1 - decay)) / count)
    errors = [error_with_tail([row - row.mean()]) for row in values]
    assert 0.9 < np.median(errors) / exact < (1.3 if tail else 1.1)


def test_error_of_a_ratio_over_replicas_matches_pyerrors():
    weights = [np.exp(0.5 * ar1(8, count, seed)) for seed, count in ((1, 20_000), (2, 30_000))]
    tops = [w * (3 + ar1(4, len(w), 3) + w) for w in weights]
    peer = pyerrors.Obs(tops, ["a|1", "a|2"]) / pyerrors.Obs(weights, ["a|1", "a|2"])
    peer.gamma_method()
    ours = series.Fluctuating.ratio(tops, weights).estimate()
    assert ours.value == pytest.approx(peer.value)
    assert ours.error == pytest.approx(peer.dvalue, rel=0.02)


@pytest.mark.parametrize("window", [0, 1, 7, 40])
def test_correcting_factors_match_their_plain_twin(window, monkeypatch):
    monkeypatch.setattr(series, "_CHUNK_VALUES", 1)  # so that chunks, blocks and windows straddle each other
    energies = -0.5 + 0.02 * ar1(3, 9001)
    found = analyse([MadeUp(energies)], window).energy_per_flavor
    assert found.value == pytest.approx(plain_walk.corrected_energy(np.exp(-2 * energies), 1, window) / 2, abs=1e-12)


def test_correction_of_a_gaussian_series_is_known():
    result = analyse([MadeUp(-5 + 0.01 * ar1(3, 2_000_000))])
    assert_agrees(result.energy_per_flavor, -5 - 2 * 3 * 0.01**2, 3e-5)
    assert result.warnings == []


def test_a_few_events_of_one_walker_widen_the_error_by_one_more():
    result = analyse([MadeUp(-5 + 1e-5 * ar1(1, 20_000) + 0.01 * (np.arange(20_000) % 7000 == 6000))])
    assert result.energy_per_flavor.error == pytest.approx((2 + 1) ** 0.5 * 0.01 / 20_000, rel=0.05)
    assert (result.warnings, [note.code for note in result.notes]) == ([], ["rare_states"])


@pytest.mark.parametrize(("event", "share"), [(0, 1), (0.01, 0)])
def test_a_quiet_trial_function_is_not_believed_where_the_growth_shows_rare_events(event, share):
    growth, trial = np.random.default_rng(1).normal(size=(2, 3000)) * [[1e-5], [1e-7]]
    growth, ones = growth + event * (np.arange(3000) % 500 == 250), np.ones(3000)
    sums = np.column_stack([growth, ones, ones, growth, ones, trial, ones])[..., None]
    assert Estimators(0.0, -1.0).best_share([sums]) == share


def test_a_transient_is_dropped():
    result = analyse([MadeUp(-5 + 1e-3 * ar1(2, 20_000) + 0.05 * np.exp(-np.arange(20_000) / 100))])
    assert 400 < result.energy.starts[0] < 3000
    assert_agrees(result.uncorrected_energy_per_flavor, -5, 2e-5)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("replicas", "expected"),
    [
        ([1e-3 * ar1(100, 2000)], "too short"),
        ([1e-3 * ar1(1, 20_000) + np.linspace(0, 1e-3, 20_000)], "drifts"),
        ([0.2 * ar1(10, 20_000)], "weights collapse"),
        ([1e-5 * ar1(1, 20_000) + 0.1 * (np.arange(20_000) % 7000 == 6000)], "rare steps"),
        ([1e-3 * ar1(1, 4000, seed) + 6e-4 * (seed == 0) for seed in range(30)], "replicas disagree"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_untrustworthy_series_warn(replicas, expected):
    warnings = analyse([MadeUp(-5 + values, index) for index, values in enumerate(replicas)]).warnings
    assert any(expected in warning and "walk." in warning for warning in warnings), warnings


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"steps": 20}, "too short"),
        ({"steps": 100, "walkers": 1}, "too short"),
        ({"steps": 1}, "no measurements"),
        ({"steps": 1000, "warmup": 3}, "not converged"),
        ({"steps": 1000, "kind": "alpha", "adapt": "never", "start": {"alpha": 2.62}}, "hops"),
        ({"steps": 300, "target_error": 1e-7}, "target"),
        ({"steps": 30, "observables": ["binder"]}, "too short for forward walking"),
        ({"steps": 5000, "walkers": 6, "observables": ["binder"]}, "ancestors"),
        (
            {"steps": 2000, "sites": 34, "flavors": 4, "walkers": 10, "kind": "alpha", "adapt": "never"},
            "weights collapse",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_untrustworthy_runs_warn(keys, expected):
    warnings = walk(**keys).warnings
    assert any(expected in warning for warning in warnings), warnings


def test_a_quartic_through_five_points_multiplies_the_error():
    betas = [0.1, 0.25, 0.5, 0.75, 1]
    fit = polynomial_fit(betas, [Estimate(-6 + beta**4 - 0.3 * beta, 1e-4) for beta in betas], 4)
    assert (fit.intercept.value, fit.chi_squared, fit.degrees_of_freedom) == pytest.approx((-6, 0, 0))
    assert fit.intercept.error == pytest.approx(4.1e-4, rel=0.01)


def test_weighted_fit_matches_numpy():
    x, errors = np.linspace(0.1, 1, 8), np.linspace(0.01, 0.05, 8)
    y = 2 + x + errors * np.random.default_rng(1).standard_normal(8)
    fit = polynomial_fit(x, list(map(Estimate, y, errors)), 2)
    coefficients, covariance = np.polyfit(x, y, 2, w=1 / errors, cov="unscaled")
    assert (fit.intercept.value, fit.intercept.error) == pytest.approx((coefficients[-1], covariance[-1, -1] ** 0.5))
    assert fit.chi_squared == pytest.approx(np.sum(((np.polyval(coefficients, x) - y) / errors) ** 2))


def test_infinite_walkers():
    gnmc.run(spec(kind="alpha", walkers=[20, 40, 160], beta=[0.5, 1], target_error=3e-4), "run")
    for one in gnmc.extrapolate("run", order=1):
        assert_agrees(one.infinite_walkers, EXACT_AT_G2, 6e-4)
        assert_agrees(one.energy_per_flavor, EXACT_AT_G2, 3e-4)
        assert one.warnings == []


def test_values_of_beta_that_disagree_warn():
    gnmc.run(spec(kind="alpha", walkers=10, beta=[0.1, 2], steps=300_000), "run")
    (one,) = gnmc.extrapolate("run", order=0, window=0)
    assert any("disagree between values of beta" in warning for warning in one.warnings)
    assert any("does not fit" in warning for warning in one.warnings)


def test_order_and_copies_of_inputs_do_not_matter():
    gnmc.run(spec(sites=6, coupling=[1, 2], mass=[0, 0.1], replicas=2, steps=300), "run")
    files = sorted(Path("run").glob("*.h5"))
    shutil.copy(files[0], "copy.h5")
    expected = gnmc.to_records(gnmc.load_results("run"))
    assert len(expected) == 4
    assert gnmc.to_records(gnmc.load_results("copy.h5", *reversed(files), "run")) == expected


def test_other_seeds_merge_and_other_models_do_not():
    runs = [
        walk(f"run{index}", sites=6, steps=300, **keys)
        for index, keys in enumerate([{}, {"seed": 2}, {"boundary": "open"}, {"particles": [3, 2]}])
    ]
    merged = gnmc.load_results(*(f"run{index}" for index in range(4)))
    assert sorted(result.measured_steps for result in merged) == [300, 300, 600]
    assert {result.model for result in merged} == {result.model for result in runs}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-5.99293, 5e-4, "-5.9929(5)"),
        (-5.99293, 1.2e-4, "-5.99293(12)"),
        (1.23456, 0.0996, "1.23(10)"),
        (12.34, 1.5, "12.3(1.5)"),
        (1234.5, 56, "1234(56)"),
        (0.25, 0, "0.25"),
        (-1e-6, 5e-4, "0.0000(5)"),
    ],
)
def test_formatting(value, error, text):
    assert str(Estimate(value, error)) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-10, 0.9))
def test_formatting_keeps_value_and_error(value, error):
    digits, bracket = str(Estimate(value, error)).rstrip(")").split("(")
    assert abs(float(digits) - value) <= 0.2 * error
    assert int(bracket) * 10.0 ** -len(digits.split(".")[1]) == pytest.approx(error, rel=0.2)


def test_rare_events_show_their_size():
    random = np.random.default_rng(1)
    noise, events = random.normal(size=4000), 300.0 * (np.arange(4000) % 800 == 400)
    assert event_size([noise - noise.mean()]) < 0.02 * mean_error([noise - noise.mean()]).error
    assert event_size([noise + events - np.mean(noise + events)]) == pytest.approx(300 / 4000, rel=0.1)


@pytest.mark.parametrize("count", [20, 80, 300])
def test_a_short_gaussian_series_rarely_shows_events(count):
    noise = np.random.default_rng(1).normal(size=(1000, count))
    shown = np.mean([event_size([row - row.mean()]) > 0 for row in noise])
    assert shown == pytest.approx(2 * stats.norm.sf(2), abs=0.028)  # 4σ

    noise[:, count // 2] += 100
    sizes = [event_size([row - row.mean()]) for row in noise]
    assert 0.5 < np.median(sizes) / (100 / count) < 1


@pytest.mark.parametrize("count", [20, 80, 300])
def test_errors_of_few_readings_are_neither_wide_nor_often_far_off(count):
    noise = np.random.default_rng(1).normal(size=(4000, count))
    pulls = np.abs([row.mean() / error_of_few([row - row.mean()]) for row in noise])
    assert 0.65 < np.mean(pulls < 1) < 0.78
    assert np.mean(pulls > 3) < 0.0027 + 4 * np.sqrt(0.0027 / len(pulls))


@pytest.mark.parametrize("readings", [6, 12, 100])
def test_few_readings_widen_an_error_as_students_distribution_does(readings):
    expected = stats.t.isf(stats.norm.sf(3), readings - 1) / 3
    assert student_factor(readings, 3) == pytest.approx(expected, rel=0.06)


def test_a_wave_that_no_single_distance_shows_must_settle_too():
    asked = point(sites=64, observables=["density_correlation"])
    plan, waves = asked.forward_plan, waves_of(asked.model, "structure_factor")
    columns, projections = list(plan.span("distances")), np.array(plan.projections)
    noise = np.random.default_rng(1).normal(size=(400, len(projections), plan.columns))
    means = np.zeros(noise.shape[1:])
    means[:, columns] = np.outer(0.1 * (projections < 2), np.cos(2 * np.pi * np.arange(33) / 64))
    ladder = Ladder(plan, series.Fluctuating(means, [noise - noise.mean(axis=0)]), means, len(projections), False)
    assert projections[ladder.plateau(columns)[0]] == 2
    assert projections[ladder.plateau(columns, ladder.slowest_waves(columns, waves))[0]] == 4


@pytest.mark.parametrize(
    ("ancestors", "shares", "usable", "expected"),
    [
        ([400, 300, 250, 210, 190, 205], 1, 6, 3),
        ([400, 300, 250, 210, 190, 205], 1, 3, 2),
        ([400, 300, 150, 100, 80, 50], 1, 6, 1),
        (500, [1, 0.9, 0.7, 0.5, 0.4, 0.3], 6, 2),
        (500, 1, 6, 5),
    ],
)
def test_a_projection_goes_beyond_its_plateau_while_that_is_cheap(ancestors, shares, usable, expected):
    means, shares = (np.ones((6, 4)) * np.reshape(values, (-1, 1)) for values in (ancestors, shares))
    assert Ladder(None, series.Fluctuating(means, []), shares, usable, False).cheaply_beyond(1) == expected
