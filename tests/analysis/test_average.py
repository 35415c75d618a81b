"""Means over the disorder, from stored runs."""

import io
from dataclasses import replace

import numpy as np
import pandas
import pytest

import gnmc
from gnmc.analysis.average import averages_of
from gnmc.base.diagnostic import Diagnostic
from gnmc.report.plots import plot_results
from gnmc.stats.gamma import student_factor
from tests.support import assert_agrees, assert_draws, cli, cli_json, spec

FREE = {"name": "hubbard", "sites": 6, "flavors": 1, "boundary": "open", "disorder": 2, "method": "exact"}
DRAWS = 24


def free_fermions(potentials):
    """Return the energies and the densities of three particles, for potentials by [draw, site]."""
    levels, orbitals = np.linalg.eigh(potentials[:, None] * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1))
    return levels[:, :3].sum(axis=1), (orbitals[..., :3] ** 2).sum(axis=2)


def codes(diagnostics):
    return [one.code for one in diagnostics]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The draws are made in two shares, as by a job array."""
    path = tmp_path_factory.mktemp("draws")
    for share in ("1/2", "0/2"):
        gnmc.run(spec(**FREE, realization=range(DRAWS), observables=["flavor_density"]), path, cores=1, task=share)
    return path


@pytest.fixture(scope="module")
def results(folder):
    return gnmc.load_results(folder)


def test_means_errors_and_covariances_are_those_of_free_fermions(folder):
    (average,) = gnmc.average(folder)
    energies, densities = free_fermions(np.array([one.model.total_potential for one in average.results]))
    assert average.realizations == list(range(DRAWS))
    assert average.energy.value == pytest.approx(energies.mean())
    assert average.scatter["energy"] == pytest.approx(energies.std(ddof=1))
    array = average.array("flavor_density")
    np.testing.assert_allclose(array.value[0], densities.mean(axis=0), atol=1e-7)
    np.testing.assert_allclose(array.covariance, np.cov(densities.T) / DRAWS * student_factor(DRAWS) ** 2, atol=1e-8)
    assert not average.warnings + average.notes

    ensemble, _ = free_fermions(np.random.default_rng(1).uniform(-1, 1, (20_000, 6)))
    assert_agrees(average.energy, ensemble.mean(), 0.25)


def test_the_command_prints_a_table_json_and_csv(folder):
    (average,) = gnmc.average(folder)
    assert str(average.energy) in cli("average", folder).stdout
    (record,) = cli_json("average", folder)
    assert (record["draws"], record["method"], record["model"]["disorder"]) == (DRAWS, "exact", 2)
    assert "realization" not in record["model"]
    assert record["budget"]["energy"]["noise"] == pytest.approx(average.energy.error)
    assert record["bounds"]["energy"] < 1e-6
    assert record["arrays"]["flavor_density"]["error"] == average.array("flavor_density").error.tolist()
    (row,) = pandas.read_csv(io.StringIO(cli("average", folder, "--csv").stdout)).itertuples()
    assert (row.energy, row.energy_error) == pytest.approx((average.energy.value, average.energy.error))
    assert row.flavor_density_0_2 == pytest.approx(average.array("flavor_density")[0, 2].value)


def test_a_plot_shows_the_draws(results):
    assert_draws(plot_results(results).axes[0], range(DRAWS), [one.energy_per_flavor for one in results])


def test_scans_beside_the_draws_stay_apart_and_monte_carlo_agrees_with_exact():
    keys = FREE | {"v": 1, "disorder": [0, 0.5], "realization": range(3)}
    gnmc.run(spec(**keys), "run", cores=1)
    gnmc.run(spec(**keys | {"method": "walkers"}, beta=[0.25, 0.5], walkers=100, steps=600), "run", cores=1)
    averages = gnmc.average("run")
    settings = [{"method": "exact"}, {"method": "walkers", "beta": 0.25}, {"method": "walkers", "beta": 0.5}]
    assert [(one.draws, one.settings) for one in averages] == [(draws, one) for draws in (1, 3) for one in settings]
    assert averages[0].energy == averages[0].results[0].energy
    exact = averages[3]
    assert codes(exact.notes) == ["few_draws"]
    for walked in averages[4:]:  # the scatter between the draws cancels in the difference
        assert_agrees(walked.energy - exact.energy, 0, 0.02)


def test_draws_by_different_methods_make_one_mean():
    gnmc.run(spec(**FREE, realization=[0, 1]), "one", cores=1)
    gnmc.run(spec(**FREE | {"method": "walkers"}, realization=2, steps=200), "other", cores=1)
    (average,) = gnmc.average("one", "other")
    assert (average.method, average.realizations) == ("exact+walkers", [0, 1, 2])


def test_a_draw_counts_once(results):
    assert averages_of(results + results[:5])[0].energy == averages_of(results)[0].energy


def test_an_unfinished_draw_counts_once_it_has_a_value(results):
    begun = replace(results[3], complete=False, energy_per_flavor=None, estimates={})
    (average,) = averages_of([*results[:3], begun, replace(results[4], complete=False), *results[5:]])
    assert average.energy == averages_of(results[:3] + results[4:])[0].energy
    assert not average.complete
    assert average.missing["energy_per_flavor"] == 1
    assert (codes(average.warning_details), codes(average.notes)) == (["missing_draws"], ["unfinished_draws"])
    assert "1 of 24 draws (realization 3)" in average.warnings[0]


def test_the_warnings_of_draws_are_passed_on_once(results):
    warned = [
        replace(one, warning_details=[Diagnostic("too_short", f"It has {index} times.", ("energy",))])
        for index, one in enumerate(results[:2])
    ]
    (average,) = averages_of(warned + results[2:])
    assert average.warnings == ["In 2 of 24 draws (realization 0, 1): It has 0 times. This affects the energy."]


def test_a_dominant_draw_is_warned_of(results):
    (average,) = averages_of([replace(results[0], energy_per_flavor=gnmc.Estimate(50, 0)), *results[1:]])
    assert codes(average.warning_details) == ["rare_draws"]
    assert "energy" in average.warning_details[0].quantities


def test_a_single_draw_has_no_mean(results):
    with pytest.raises(gnmc.InputError, match="single draw"):
        averages_of(results[:1])
    (alone,) = gnmc.run(spec(**FREE, v=1), "run", cores=1)
    _, average = averages_of([*results, alone])
    assert (average.energy, codes(average.warning_details)) == (None, ["one_draw"])
    assert "energy" in gnmc.to_records(average)[0]["unresolved"]


def test_runs_without_disorder_are_refused():
    gnmc.run(spec(**FREE | {"disorder": 0}), "run", cores=1)
    assert "no disorder to average over" in cli("average", "run", code=2).stderr


def test_single_draws_get_no_limit_in_size():
    gnmc.run(spec(**FREE | {"sites": [4, 6, 8]}), "run", cores=1)
    with pytest.raises(gnmc.InputError, match=r"gnmc\.average"):
        gnmc.extrapolate("run")
