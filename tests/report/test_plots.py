"""Pictures of runs."""

from pathlib import Path

import numpy as np
import pytest

import gnmc
from gnmc.report.plots import plot_results
from gnmc.report.tables import run_tables
from tests.support import GNMC, cli, spec, texts_in, walk, write_spec


def test_plot_formats():
    cli("run", write_spec(), "-o", "run")
    cli("plot", "run", env={"DISPLAY": "", "MPLBACKEND": "TkAgg"}, command=GNMC)
    cli("plot", "run", "-o", "a.pdf")
    cli("plot", "run", "-o", "b.svg")
    for name, mark in (("run/plot.png", b"PNG"), ("a.pdf", b"PDF"), ("b.svg", b"<svg")):
        assert mark in Path(name).read_bytes()[:500]
    assert f"result: {gnmc.load_results('run')[0].energy_per_flavor}" in texts_in("b.svg")
    assert ".svg" in cli("plot", "run", "-o", "c.doc", code=2).stderr


@pytest.mark.parametrize(
    ("keys", "labels"),
    [
        ({}, ["step", "step", "step", "correction window (imaginary time)"]),
        ({"beta": [0.5, 1], "coupling": [1, 2]}, [r"$\beta$", r"$\beta$"]),
        ({"walkers": [20, 40]}, ["$1/K$"]),
        ({"coupling": [1, 2], "observables": ["condensate_squared", "fermion_mass"]}, ["$g$"] * 3),
        ({"flavors": [1, 3]}, ["$N_f$"]),
        ({"flavors": [1, 3], "observables": ["density", "stiffness"]}, ["$N_f$", "$N_f$", "site $n$"]),
        (
            {"coupling": 1, "steps": 3000, "observables": ["chiral_gap"]},
            ["step"] * 3 + ["correction window (imaginary time)", r"$\tau$"],
        ),
    ],
)
def test_plot_picks_the_fitting_picture(keys, labels):
    results = gnmc.run(spec(**{"sites": 6, "steps": 300, "walkers": 100} | keys), "run")
    assert [axes.get_xlabel() for axes in plot_results(results).axes] == labels


def test_plots_show_what_varies():
    keys = {"name": "hubbard", "flavors": 1, "particles": 2, "steps": 500, "walkers": 100}
    keys |= {"tail": [1 / 3, 1 / 7, 1 / 9], "observables": ["density_correlation"]}
    results = gnmc.run(spec(sites=[8, 10], **keys), "run")
    figure = plot_results(results)
    assert len(figure.get_suptitle()) < 60
    assert list(figure.axes[0].lines[0].get_ydata()) == [result.energy_per_site.value for result in results]
    connected = plot_results(results[:1], "correlation").axes[0].lines[0].get_ydata()
    assert connected @ [1, 2, 2, 2, 1] == pytest.approx(0, abs=1e-9)  # the number of particles does not fluctuate


def test_series_are_drawn_and_stay_out_of_the_tables():
    result = walk(sites=24, flavors=1, coupling=1, walkers=100, steps=800, observables=["density", "green_function"])
    rows = [row[0] for row in list(run_tables([result]))[-1].rows]
    assert rows == ["density_*", "green_function_*", "momentum_distribution_*"]
    green, decay, momenta = plot_results([result], "green-function").axes
    assert (green.get_xlabel(), decay.get_yscale(), momenta.get_ylabel()) == ("distance $R$", "log", "$n(k)$")
    assert list(momenta.lines[0].get_xdata()) == pytest.approx((2 * np.arange(12) + 1) / 24)  # the ring is antiperiodic
    with pytest.raises(gnmc.InputError, match="no data"):
        plot_results([result], "flavor-correlation")
