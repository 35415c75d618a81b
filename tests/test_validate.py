"""The driver of `make validate`, and the limits by which it judges."""

import math
import os
from functools import partial

import numpy as np
import pytest

from gnmc import Estimate
from studies import coverage, criteria, long_sweep, scatter, slow_tests, validate
from studies.parts import Part, Verdict
from studies.pulls import Trial, Trials, verdict_on
from studies.store import Store


def judge_roots(roots):
    return Verdict(f"{len(roots)} roots", [criteria.none_of("large roots", sum(root > 2 for root in roots))])


def square_roots(name, *numbers):
    return Part(name, [partial(math.sqrt, number) for number in numbers], judge_roots)


def test_every_part_runs_whatever_becomes_of_the_others(tmp_path, capsys):
    dying = Part("dies", [partial(os._exit, 1)], judge_roots)
    parts = [dying, square_roots("wrong", 1, 9), square_roots("raises", -1, 4), square_roots("right", 1, 4)]
    assert not validate.validate(parts, 1, "The trial", tmp_path / "report.md")
    output = capsys.readouterr().out
    assert [[cell.strip() for cell in line.split("|")[1:4]] for line in output.splitlines()[-6:-2]] == [
        ["dies", "nothing", "FAILS: worker processes that died"],
        ["wrong", "2 roots", "FAILS: large roots"],
        ["raises", "1 roots", "FAILS: errors raised"],
        ["right", "2 roots", "passes"],
    ]
    assert "ValueError" in (tmp_path / "report.md").read_text("utf-8")


def test_a_new_seed_is_drawn_unless_one_is_given_and_the_exit_code_tells_the_outcome(monkeypatch, capsys):
    seeds = []

    def parts_of(form, seed, store):
        seeds.append(seed)
        return [square_roots("right", 1), square_roots("wrong", 9)]

    monkeypatch.setattr(validate, "parts_of", parts_of)
    monkeypatch.setattr(Store, "of_present_code", lambda root: Store(root, {}))
    for arguments, exit_code in (([], 1), (["--only", "right"], 0), (["--seed", "0"], 1)):
        assert validate.main([*arguments, "--cores", "1"]) == exit_code
        assert capsys.readouterr().out.splitlines()[0].endswith(f"make validate SEED={seeds[-1]}")
    assert seeds[0] != seeds[1]
    assert seeds[2] == 0


def test_the_short_form_has_every_part_and_every_kind_of_long_chain(tmp_path):
    short, long = (validate.parts_of(form, 1, Store(tmp_path, {})) for form in (validate.SHORT, validate.LONG))
    only_long = "Hubbard rings", "mixtures, worldlines"
    for small, large in zip(short, (part for part in long if part.name not in only_long), strict=True):
        assert small.name == large.name
        assert 0 < len(small.jobs) < len(large.jobs)
    indices = long_sweep.indices_for(1, validate.SHORT.long_chains["walkers"])
    assert set(map(long_sweep.kind_of, indices)) == {*long_sweep.KINDS, "bonds"}


@pytest.mark.parametrize(("exit_codes", "passes"), [((0, 5), True), ((0, 1), False), ((5,), False)])
def test_slow_tests_pass_if_some_ran_and_none_failed(exit_codes, passes):
    verdict = slow_tests.judge([slow_tests.Session("test.py", code, "") for code in exit_codes])
    assert all(check.passes for check in verdict.checks) == passes


def correlated_pulls(random, models):
    """Draw pulls of unit variance, of which half is common to all results of a model."""
    return [(random.normal() + random.normal(size=size)) / math.sqrt(2) for size in random.integers(5, 150, models)]


def test_sound_samples_rarely_fail_although_the_results_of_a_model_are_correlated():
    random, failures = np.random.default_rng(1), 0
    for _ in range(500):
        pulls = correlated_pulls(random, 120)
        failures += not criteria.pooled_mean("mean", pulls, tolerance=0).passes
        failures += not criteria.pooled_rms("rms", pulls, 1, 1).passes
    assert failures <= 5  # one is expected, and more than five come once in 1700 seeds


WIDTH = ["rms pull of density", "rms pull of all"]
WRONG = ["default runs with a value beyond 5σ", "such runs without the cross-check, unwarned"]


@pytest.mark.parametrize(
    ("shift", "scale", "warned", "failed"),
    [
        (0, 1, 4, []),
        (0.4, 0.9, 4, ["mean pull"]),
        (0, 0.6, 4, WIDTH),
        (0, 1.5, 4, WRONG + WIDTH),
        (0, 1, 20, ["share of default runs that warn"]),
    ],
)
def test_a_sweep_finds_errors_that_are_too_wide_and_too_narrow(shift, scale, warned, failed):
    trials = [
        Trial(
            {},
            {f"density_{site}": shift + scale * pull for site, pull in enumerate(pulls)},
            {},
            {},
            set(),
            codes,
            False,
        )
        for index, pulls in enumerate(correlated_pulls(np.random.default_rng(1), 200))
        for codes in [["too_short"] if index < warned else []]
    ]
    verdict = verdict_on([Trials(trial, trial) for trial in trials], "nothing")
    assert [check.name for check in verdict.checks if not check.passes] == failed


def test_a_wrong_value_of_a_default_run_counts_even_with_a_warning():
    trial = Trial({}, {"energy": 6}, {}, {}, {"energy"}, ["too_short"], False)
    verdict = verdict_on([Trials(trial, trial)], "nothing", is_hard=True)
    assert [check.name for check in verdict.checks if not check.passes] == WRONG[:1]


@pytest.mark.parametrize(("error", "passes"), [(1, True), (2.5, False), (0.4, False)])
def test_errors_are_held_against_the_scatter_of_seeds(error, passes):
    values = np.random.default_rng(1).normal(size=(12, scatter.SEEDS))
    runs = [scatter.Run(model, {"energy": Estimate(one, error)}) for model, row in enumerate(values) for one in row]
    assert all(check.passes for check in scatter.judge(runs).checks) == passes


@pytest.mark.parametrize(
    ("scale_of_first", "scale_of_others", "failed"), [(1, 1, []), (6, 1, ["rows that fail"]), (0.7, 0.7, ["rms pull"])]
)
def test_coverage_finds_one_very_wrong_case_and_a_smaller_fault_of_all(scale_of_first, scale_of_others, failed):
    pulls = np.random.default_rng(1).normal(size=(28, 16))
    pulls[0] *= scale_of_first
    pulls[1:] *= scale_of_others
    runs = [
        coverage.Run(str(case), "alpha", {"energy": pull}, {"energy": 1}, False)
        for case, row in enumerate(pulls)
        for pull in row
    ]
    assert [check.name for check in coverage.judge(runs).checks if not check.passes] == failed
