"""The chiral gap from a basis of operators: on made-up correlators of known levels, and in whole runs."""

import numpy as np
import pytest

import gnmc
from gnmc.analysis.lowest_level import analyse_basis, unvisited_level
from gnmc.physics.matrix_correlator import rows_of
from gnmc.physics.mean_field import draw_states
from gnmc.physics.operator_basis import operator_basis
from gnmc.physics.variational import searched_states
from gnmc.solvers.walkers import settings
from gnmc.stats.blocks import Fluctuating
from tests.support import assert_agrees, assert_same_traces, point, spec, traces, walk

LAGS = 0.5 * np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
OPEN_CHAIN = {"sites": 6, "flavors": 1, "boundary": "open", "coupling": 1, "mass": 0.2, "observables": ["chiral_gap"]}


def gap_of(levels, amplitudes, seed=1, hidden_level=np.inf, sites=10):
    """Analyse operators with these amplitudes by [operator, level]. The noise grows with the lag, as a run's does."""
    amplitudes, random = np.array(amplitudes), np.random.default_rng(seed)
    size, (first, second) = len(amplitudes), np.triu_indices(len(amplitudes))
    noise = np.cumsum(random.normal(0, 0.01, (200, len(LAGS), len(levels), len(levels))), axis=1)
    of_levels = np.exp(-np.outer(LAGS, levels))[..., None] * np.eye(len(levels)) + noise + noise.swapaxes(2, 3)
    rows = np.pad((amplitudes @ of_levels @ amplitudes.T)[..., first, second], ((0, 0), (0, 0), (size, 0)))
    return analyse_basis(point(sites=sites).model, LAGS, Fluctuating.of_chains(rows[:, None]), hidden_level)


FAINT = [0.3, 1.0, 2.5], [[0.05, 1, 0.5], [1, 0.7, 0.2], [0.3, -0.4, 1]]


def test_a_level_that_sigma_barely_reaches_is_found_with_a_true_error():
    gaps = [gap_of(*FAINT, seed).estimate for seed in range(30)]
    pulls = [gap.sigmas_from(0.3) for gap in gaps]
    assert all(gap.upper_limit is None and gap.error < 0.1 * 0.3 for gap in gaps)
    assert abs(np.mean(pulls)) < 4 / 30**0.5
    assert np.std(pulls) == pytest.approx(1, abs=4 / 60**0.5)


@pytest.mark.parametrize("lowest", [0.3, 0.97])
def test_a_level_that_sigma_does_not_reach_gives_no_result(lowest):
    assert gap_of([lowest, 1.0, 2.5], [[0, 1, 0.5], [1, 0.7, 0.2], [0.3, -0.4, 1]]) is None


def test_a_lower_level_in_another_combination_leaves_only_a_limit():
    gap = gap_of([0.3, 0.45, 3.0], [[0.1, 1, 0.1], [0.6, 0, 1]])
    assert gap.estimate.upper_limit > 0.3
    assert "Another combination" in gap.notes[0].cause


@pytest.mark.parametrize("doubt", [{"hidden_level": 0.1}, {"sites": 30}], ids=str)
def test_what_the_run_cannot_rule_out_leaves_a_tight_limit(doubt):
    assert 0.3 < gap_of(*FAINT, **doubt).estimate.upper_limit < 0.33


def test_a_false_vacuum_counts_unless_the_run_has_been_there():
    keys = {"sites": 6, "flavors": 3, "coupling": 3, "mass": 0.02}
    model, (exact,) = point(**keys).model, gnmc.diagonalize(spec(**keys, observables=["chiral_gap"]))
    true, false = (draw_states(one.occupations, 400, np.random.default_rng(1)) for one in searched_states(model)[:2])

    def level_beside(states):
        occupation = states.transpose(1, 2, 0).reshape(model.flavors, model.sites, 1, 2, -1)
        return unvisited_level(model, rows_of(operator_basis(model, 8), occupation, [0])[0])

    assert level_beside(true) == pytest.approx(exact.observables["chiral_gap"].value, rel=0.05)
    assert level_beside(np.concatenate([false[:100], true])) == np.inf


@pytest.mark.parametrize(
    ("method", "steps"), [pytest.param("walkers", 20_000, marks=pytest.mark.slow), ("worldlines", 600)]
)
def test_a_run_finds_the_gap_of_an_open_chain_with_a_mass(method, steps):
    exact = gnmc.diagonalize(spec(**OPEN_CHAIN))[0].observables["chiral_gap"]
    gap = walk(method=method, steps=steps, **OPEN_CHAIN).observables["chiral_gap"]
    assert gap.upper_limit is None
    assert_agrees(gap, exact, 0.08 * exact.value)


@pytest.mark.slow
def test_a_run_that_was_stored_without_the_basis_has_a_limit_and_goes_on(monkeypatch):
    exact = gnmc.diagonalize(spec(**OPEN_CHAIN))[0].observables["chiral_gap"]
    with monkeypatch.context() as patch:
        patch.setattr(settings, "plan_basis", lambda *_: None)
        walk(steps=1000, **OPEN_CHAIN)
    assert "basis" not in {series for _, series in traces("run")}
    assert gnmc.load_results("run")[0].observables["chiral_gap"].upper_limit > exact.value
    result = walk(steps=20_000, **OPEN_CHAIN)
    assert (len(result.recordings), result.measured_steps) == (2, 20_000)
    assert_agrees(result.observables["chiral_gap"], exact, 0.08 * exact.value)


@pytest.mark.parametrize(("method", "steps"), [("walkers", 600), ("worldlines", 40)])
def test_the_basis_is_the_same_after_an_extension_and_beside_other_paths(method, steps):
    keys = (
        OPEN_CHAIN | {"method": method, "warmup": 64} | ({"beta": 0.25, "walkers": 100} if method == "walkers" else {})
    )
    both = keys | {"observables": ["chiral_gap", "density_correlator"], "times": [0, 0.25, 1]}
    walk("alone", steps=steps, **keys)
    walk("unbroken", steps=steps, **both)
    for length in (steps // 2, steps):
        walk(steps=length, **both)
    assert_same_traces("run", "unbroken")
    alone, beside = ([rows for (_, name), rows in traces(one).items() if name == "basis"] for one in ("alone", "run"))
    assert np.size(alone)
    np.testing.assert_array_equal(alone, beside)
