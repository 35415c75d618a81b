"""`gnmc spectrum` and `gnmc.spectrum`, as a user meets them."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.stats import norm

import gnmc
from gnmc.analysis.result import CrossCheck
from gnmc.analysis.spectra import spectra_of
from gnmc.base.diagnostic import Diagnostic
from gnmc.report.spectrum_plots import plot_spectra
from gnmc.solvers.exact.spectra import exact_poles
from tests.support import case_id, cli, cli_json, run_page, texts_in, walk

WAVES, FERMION = ["density_correlator", "flavor_correlator"], ["particle_correlator", "hole_correlator"]
RING = {"name": "hubbard", "sites": 6, "u": 4}


def assert_spectra_agree(sampled, exact, coarsest):
    """Check a whole map within four errors, and that these are neither large nor needlessly wide."""
    assert (sampled.channel, sampled.resolution, exact.method) == (exact.channel, exact.resolution, "exact")
    assert sampled.resolution == sampled.finest_resolution <= coarsest
    assert not sampled.warnings
    deviations, errors = sampled.smeared.value - exact.smeared.value, sampled.smeared.error
    assert np.abs(deviations / errors).max() <= 4
    assert errors.max() <= 0.15 * sampled.smeared.value.max()
    assert np.linalg.norm(deviations) > 0.25 * np.linalg.norm(errors)


def pairs(folder):
    """Return the Monte Carlo and the exact spectrum of each channel."""
    spectra = sorted(gnmc.spectrum(folder), key=lambda one: (one.channel, one.method == "exact"))
    return list(zip(spectra[::2], spectra[1::2], strict=True))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    walk(folder / "sampled", **RING, observables=WAVES[:1], method="worldlines", temperature=0.5, steps=1000)
    walk(folder / "exact", **RING, observables=WAVES[:1], method="exact", temperature=0.5)
    return folder


def test_monte_carlo_agrees_with_exact_at_the_resolution_that_it_chooses(runs):
    ((sampled, exact),) = pairs(runs)
    assert_spectra_agree(sampled, exact, 2.0)
    assert {"noise", "fit"} <= sampled.budget.keys()
    np.testing.assert_allclose(np.linalg.norm(list(sampled.budget.values()), axis=0), sampled.smeared.error)
    np.testing.assert_allclose(sampled.momenta, 2 * np.pi * np.arange(1, 4) / 6)


def test_the_errors_of_all_frequencies_cancel_in_the_whole_weight(runs):
    (sampled,) = gnmc.spectrum(runs / "sampled", resolution=3, frequencies=np.arange(-80, 80))
    for row, weight in zip(sampled.smeared, sampled.weights, strict=True):
        area = row.sum()
        assert area.budget["noise"] == pytest.approx(weight.budget["noise"], rel=0.1)
        assert area.error < 0.2 * sum(one.error for one in row)
        assert abs(area.value - weight.value) < weight.error


def test_json_csv_and_python_give_the_same_numbers(runs):
    options = "--resolution", 2, "--frequencies", "-1:5:0.5"
    spectra = gnmc.spectrum(runs, resolution=2, frequencies=np.arange(-1, 5.1, 0.5))
    records = cli_json("spectrum", runs, *options)
    assert records == gnmc.to_records(spectra)
    table = pandas.read_csv(io.StringIO(cli("spectrum", runs, *options, "--csv").stdout))
    assert len(table) == len(gnmc.to_rows(spectra)) == 2 * 3 * 13
    for spectrum, record in zip(spectra, records, strict=True):
        assert (record["poles"] is None) == (record["finest_resolution"] is not None) == (record["method"] != "exact")
        own = table[table.method == spectrum.method]
        assert set(zip(own.u, own.channel, own.resolution, strict=True)) == {(4, "density", 2)}
        for column in ("value", "error"):
            cells = own.pivot(index="momentum", columns="frequency", values=column)
            np.testing.assert_allclose(cells, record["smeared"][column], atol=1e-15)
            np.testing.assert_allclose(cells.columns, spectrum.frequencies)
    assert not list(runs.rglob("*.png"))


def test_the_listed_poles_make_up_the_curve():
    walk(**RING, observables=FERMION, method="exact")
    (spectrum,) = gnmc.spectrum("run")
    assert (spectrum.resolution, spectrum.finest_resolution) == (0.2, None)
    table = pandas.read_csv(io.StringIO(cli("spectrum", "run", "--poles").stdout))
    for (_, poles), curve in zip(table.groupby("momentum"), spectrum.smeared.value, strict=True):
        assert poles.weight.sum() == pytest.approx(1)
        shapes = norm.pdf(spectrum.frequencies, poles.frequency.to_numpy()[:, None], 0.2)
        np.testing.assert_allclose(poles.weight.to_numpy() @ shapes, curve, atol=1e-9)
    done = cli("spectrum", "run")
    heaviest = table.loc[table.weight.idxmax()]
    assert f"{heaviest.frequency:.4f}: {heaviest.weight:.4f}" in done.stdout
    assert "no chemical potential subtracted" in done.stdout
    assert Path("run/spectrum.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_shows_the_map_the_poles_and_the_exact_curves(runs):
    ((sampled, exact),) = pairs(runs)
    sampled_map, curves, exact_map = plot_spectra([sampled, exact]).axes[:3]
    np.testing.assert_allclose(sampled_map.collections[0].get_array(), sampled.smeared.value.T)
    _, own, dashed = curves.lines[:3]
    np.testing.assert_allclose(own.get_ydata(), sampled.smeared.value[0])
    np.testing.assert_allclose(dashed.get_ydata(), exact.smeared.value[0])
    circles = exact_map.collections[-1]
    heaviest = exact.poles[-1].heaviest(1).frequencies[0]
    np.testing.assert_allclose(circles.get_offsets()[circles.get_sizes().argmax()], [1, heaviest])
    done = cli("spectrum", runs / "sampled", "-o", "map.svg")
    assert f"The finest resolution that the data allow is {sampled.resolution:g}." in done.stdout
    assert rf"resolution $\sigma$ = {sampled.resolution:g}" in texts_in("map.svg")


def test_a_resolution_beyond_the_data_is_flagged_and_then_refused(runs):
    ((sampled, _),) = pairs(runs)
    finest = sampled.finest_resolution
    spectra = {one.method: one for one in gnmc.spectrum(runs, resolution=finest / 2)}
    flagged, exact = spectra["worldlines"], spectra["exact"]
    assert [one.code for one in flagged.warning_details] == ["too_fine"]
    assert np.all(np.abs(flagged.smeared.value - exact.smeared.value) <= 4 * flagged.smeared.error)
    assert f"finer than the {finest:g}" in cli("spectrum", runs, "--resolution", finest / 2, "--csv").stderr
    with pytest.raises(gnmc.InputError, match=f"far finer .* Give {finest:g} or more"):
        gnmc.spectrum(runs, resolution=finest / 10)


@pytest.mark.parametrize(
    "options",
    [
        *({"resolution": one} for one in (0, -1, np.nan, np.inf, "fine", True)),
        *({"frequencies": one} for one in ("1:2", "2:1:0.1", "0:1:0", "0:1:1e-9", "0:inf:1", "a:b:c")),
        *({"frequencies": one} for one in ([], [2, 1], [[1, 2]], [0, np.nan], {})),
    ],
    ids=str,
)
def test_a_bad_option_is_refused_before_any_run_is_read(options):
    with pytest.raises(gnmc.InputError, match=f"--{next(iter(options))} can't be .*Give"):
        gnmc.spectrum("nowhere", **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observables": ["density"]}, "no correlators in time.*Add one of particle_correlator"),
        ({"observables": WAVES[:1], "times": [0, 0.5, 1]}, "4 or more times, and .* has 3.*measure.times"),
        ({"observables": WAVES[:1], "times": [0, 0.5, 1, 1.5, 2]}, "count as one, and .* has 3"),
        ({"observables": WAVES[:1], "times": [0.25, 0.5, 0.75, 1]}, "needs the time 0"),
    ],
    ids=["none", "few", "mirrored", "late"],
)
def test_runs_that_cannot_give_a_spectrum_are_refused_with_the_cure(keys, message):
    walk(**RING, method="worldlines", temperature=0.5, steps=100, **keys)
    with pytest.raises(gnmc.InputError, match=message):
        gnmc.spectrum("run")


def test_the_command_refuses_what_it_cannot_give(runs):
    assert "Monte Carlo can't resolve single levels" in cli("spectrum", runs, "--poles", code=2).stderr
    assert "not both" in cli("spectrum", runs, "--poles", "--json", code=2).stderr
    with pytest.raises(gnmc.InputError, match="Raise --resolution"):
        gnmc.spectrum(runs / "exact", resolution=1e-4)


def test_one_correlator_of_a_fermion_gives_its_part_with_a_note():
    result = walk(**RING, observables=FERMION[1:], method="exact")
    (spectrum,) = gnmc.spectrum("run")
    assert [one.code for one in spectrum.notes] == ["partial_spectrum"]
    np.testing.assert_allclose([one.value for one in spectrum.weights], result.array(FERMION[1]).value[:, 0])
    assert max(one.frequencies.max() for one in spectrum.poles) < 2


def test_the_doubts_and_the_cross_check_of_a_run_carry_over(runs):
    (result,) = gnmc.load_results(runs / "sampled")
    warnings = [Diagnostic("too_short", "It is short.", ("energy", WAVES[0])), Diagnostic("fit", "No.", ("energy",))]
    (warned,) = spectra_of([replace(result, warning_details=warnings)], exact_poles)
    assert [(one.code, one.quantities) for one in warned.warning_details] == [("too_short", (WAVES[0],))]

    key = "density_correlator_1_2"
    spoilt = result.estimates | {key: result.estimates[key] + 30 * result.estimates[key].error}
    (misfit,) = spectra_of([replace(result, estimates=spoilt)], exact_poles)
    assert "not_positive" in [one.code for one in misfit.warning_details]

    check = CrossCheck("exact", result.energy, 9.0, ("energy", WAVES[0]))
    (replaced,) = spectra_of([replace(result, cross_check=check)], exact_poles)
    assert (replaced.method, len(replaced.poles)) == ("exact", 3)


def test_the_commands_of_the_manual_work():
    done = run_page("tutorial-spectra.md")
    assert "Warning" not in done.stderr
    assert Path("spectrum.pdf").read_bytes().startswith(b"%PDF")
    assert float(re.search(r"resolution that the data allow is ([\d.]+)\.\n", done.stdout)[1]) <= 1
    assert float(done.stdout.rpartition("largest pull = ")[2].split()[0]) <= 4
    assert pandas.read_csv("poles.csv").groupby(["channel", "wave"]).weight.sum()["fermion"].round(6).eq(1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "coarsest"),
    [
        ({"name": "hubbard", "sites": 10, "u": 4, "observables": FERMION}, 1.0),
        (RING | {"temperature": 0.5, "observables": FERMION}, 1.5),
        (RING | {"temperature": 0.5, "observables": WAVES}, 1.5),
        (RING | {"boundary": "open", "temperature": 0.25, "chemical_potential": 1, "observables": FERMION}, 1.5),
        ({"sites": 8, "coupling": 1.5, "method": "fields", "observables": FERMION + WAVES}, 0.5),
        ({"name": "hubbard", "sites": 14, "flavors": 1, "v": 1.5, "method": "walkers", "observables": WAVES[:1]}, 1.0),
    ],
    ids=case_id,
)
def test_default_runs_agree_with_exact_at_the_same_resolution(keys, coarsest):
    result = walk(**{"method": "worldlines"} | keys)
    walk(**keys | {"method": "exact"})
    found = pairs("run")
    assert {name for sampled, _ in found for name in sampled.correlators} == set(result.point.measure.observables)
    for sampled, exact in found:
        assert_spectra_agree(sampled, exact, coarsest)
