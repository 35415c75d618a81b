"""The walkers' own pictures: of one walk, and of the paper's limits β → 0 and K → ∞."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from gnmc.analysis.independent import independent
from gnmc.analysis.panel import ENERGY_LABEL, Curve, Panel, binned_series, trace_panel
from gnmc.analysis.result import Result
from gnmc.base.text import grouped, number_label
from gnmc.solvers.walkers.estimators.analysis import WalkAnalysis, energy_of, walk_of
from gnmc.solvers.walkers.estimators.parameters import parameter_names
from gnmc.solvers.walkers.extrapolation import fit_in_walkers
from gnmc.stats.fits import polynomial_fit, weighted_mean

_NAMED_CURVES = 8


def point_panels(result: Result) -> dict[str, list[Panel]]:
    assert isinstance(result.own, WalkAnalysis)
    trace, energy, mass = result.recordings[0], result.own.details, result.own.forward.effective_mass
    start, names = energy.starts[0] if energy else result.walk.warmup, parameter_names(trace)
    steps, values = binned_series(trace, "parameters", 1 + trace.task.walked.updates_in(trace.steps))
    labels = names if len(names) <= _NAMED_CURVES else itertools.repeat("")
    traces = [
        trace_panel(trace, "energy", ENERGY_LABEL, start, result.energy_per_flavor),
        Panel("step", "guide parameters", list(map(Curve, itertools.repeat(steps), values.T, labels))),
        trace_panel(trace, "variance", r"Var $\omega$", start),
    ]
    panels = {"traces": traces}
    if energy:
        shown = np.flatnonzero(energy.scan.weight_shares >= 0.05)  # beyond this, error bars would dwarf the plateau
        curve = Curve(energy.scan.times[shown], [energy.scan.energies[index].estimate() for index in shown])
        band = energy.corrected, f"result, at window {energy.window:g}"
        panels["window"] = [
            Panel("correction window (imaginary time)", ENERGY_LABEL, [curve], band, is_logarithmic=True)
        ]
    if mass:
        panels["effective-mass"] = [mass.panel("chiral_gap", result.observables["chiral_gap"])]
    return panels


def _toward_the_limit(results: list[Result], key: str, order: int, label: str) -> list[Curve]:
    x = [walk_of(result).beta if key == "beta" else 1 / walk_of(result).walkers for result in results]
    energies, order = [energy_of(result).uncorrected for result in results], min(order, len(set(x)) - 1)
    curves, grid = [Curve(x, energies, label)], np.linspace(0, max(x), 100)
    if len(set(x)) > 1 and (fit := polynomial_fit(x, energies, order) if key == "beta" else fit_in_walkers(results)):
        curves.append(Curve(grid, polyval(grid, fit.coefficients), continues=True))
        curves += [Curve([0], [fit.intercept], f"order {order}: {fit.intercept}", True)] if key == "beta" else []
    return curves


def limit_panels(results: Sequence[Result], key: str, order: int) -> list[Panel]:
    """Uncorrected energies toward β = 0 or 1/K = 0, with a panel for each model and guide."""
    other, symbol, x_label = ("walkers", "$K$", r"$\beta$") if key == "beta" else ("beta", r"$\beta$", "$1/K$")
    panels = []
    for group in grouped(independent(results), lambda result: repr((result.model, result.guide))).values():
        series = grouped(group, lambda result: f"{symbol} = {number_label(getattr(result.walk, other))}")
        curves = [curve for label in series for curve in _toward_the_limit(series[label], key, order, label)]
        corrected = weighted_mean([energy_of(result).corrected for result in group]).intercept
        band, title = (corrected, f"corrected: {corrected}"), f"{group[0].model}, {group[0].point.kinds()['guide']}"
        panels.append(Panel(x_label, f"uncorrected {ENERGY_LABEL}", curves, band, title=title))
    return panels
