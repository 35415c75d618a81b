"""The walkers' own plots: of a single walk, and of the paper's limits β → 0 and K → ∞."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from gnmc.analysis.independent import independent
from gnmc.analysis.monte_carlo import groups_of
from gnmc.analysis.panel import ENERGY_LABEL, Curve, Panel, binned_series, trace_panel
from gnmc.analysis.result import Result
from gnmc.base.text import grouped, number_label
from gnmc.solvers.walkers.description import walk_of
from gnmc.solvers.walkers.extrapolation import corrected_energies, fit_in_walkers, uncorrected_energies
from gnmc.solvers.walkers.parameters import parameter_names
from gnmc.solvers.walkers.series.walks import Walks
from gnmc.stats.fits import polynomial_fit, weighted_mean

_NAMED_CURVES = 8


def point_panels(result: Result) -> dict[str, list[Panel]]:
    """Return the panels of one result by kind: its traces, its energy against the window, and any effective masses."""
    trace, groups = result.recordings[0], groups_of(result)
    walks, names = groups[0].sampled if groups else None, parameter_names(trace)
    start = walks.starts[0] if isinstance(walks, Walks) else result.walk.warmup
    steps, values = binned_series(trace, "parameters", 1 + trace.task.walked.updates_in(trace.steps))
    labels = names if len(names) <= _NAMED_CURVES else itertools.repeat("")
    traces = [
        trace_panel(trace, "energy", ENERGY_LABEL, start, result.energy_per_flavor),
        Panel("step", "guide parameters", list(map(Curve, itertools.repeat(steps), values.T, labels))),
        trace_panel(trace, "variance", r"Var $\omega$", start),
    ]
    panels = {"traces": traces}
    if groups:
        energy, flavors = groups[0].energy, result.model.flavors
        shares = np.ones(1) if energy.scan.weight_shares is None else energy.scan.weight_shares
        shown = np.flatnonzero(shares >= 0.05)  # beyond this, error bars would dwarf the plateau
        curve = Curve(energy.scan.times[shown], [one / flavors for one in energy.scan.means[shown, 0].estimates()])
        band = energy.estimate / flavors, f"result, at window {energy.window:g}"
        panels["window"] = [
            Panel("correction window (imaginary time)", ENERGY_LABEL, [curve], band, is_logarithmic=True)
        ]
        panels |= {"effective-mass": gaps} if (gaps := groups[0].observed.gap_panels()) else {}
    return panels


def _toward_the_limit(results: list[Result], key: str, order: int, label: str) -> list[Curve]:
    """Return the curves of one scan: its uncorrected energies against β or 1/K, and their fit if there is one."""
    x = [walk_of(result).beta if key == "beta" else 1 / walk_of(result).walkers for result in results]
    energies, order = uncorrected_energies(results), min(order, len(set(x)) - 1)
    curves, grid = [Curve(x, energies, label)], np.linspace(0, max(x), 100)
    if len(set(x)) > 1 and (fit := polynomial_fit(x, energies, order) if key == "beta" else fit_in_walkers(results)):
        curves.append(Curve(grid, polyval(grid, fit.coefficients), continues=True))
        curves += [Curve([0], [fit.intercept], f"order {order}: {fit.intercept}", True)] if key == "beta" else []
    return curves


def limit_panels(results: Sequence[Result], key: str, order: int) -> list[Panel]:
    """Return a panel for each model and guide: the uncorrected energies against β if `key` is "beta", or else 1/K."""
    other, symbol, x_label = ("walkers", "$K$", r"$\beta$") if key == "beta" else ("beta", r"$\beta$", "$1/K$")
    panels = []
    for group in grouped(independent(results), lambda result: repr((result.model, result.guide))).values():
        series = grouped(group, lambda result: f"{symbol} = {number_label(getattr(result.walk, other))}")
        curves = [curve for label in series for curve in _toward_the_limit(series[label], key, order, label)]
        corrected = weighted_mean(corrected_energies(group)).intercept
        band, title = (corrected, f"corrected: {corrected}"), f"{group[0].model}, {group[0].point.kinds()['guide']}"
        panels.append(Panel(x_label, f"uncorrected {ENERGY_LABEL}", curves, band, title=title))
    return panels
