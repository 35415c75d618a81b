"""Pictures of scans: against β or 1/K with the fit, or against a parameter of the model."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnmc.analysis.extrapolation import fit_in_walkers
from gnmc.analysis.fits import polynomial_fit, weighted_mean
from gnmc.analysis.result import Result
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import number_label
from gnmc.physics.model import LargeNf, Model
from gnmc.physics.models import MODELS
from gnmc.physics.moments import fixed_condensate
from gnmc.report.drawing import COLORS, COLUMN, ENERGY_LABEL, add_legend, draw_band, draw_estimates, new_figure
from gnmc.report.series_plots import series_panels

# In the order in which an automatic plot prefers them.
_COUPLINGS = {key: symbol for model in MODELS.values() for key, symbol in model.symbols.items()}
_SYMBOLS = _COUPLINGS | {"sites": "L", "flavors": "Nf", "mass": "m", "particles": "N"}
SCAN_KEYS = {"beta": r"$\beta$", "walkers": "$K$"} | {
    key: f"${text}$".replace("Nf", "N_f") for key, text in _SYMBOLS.items()
}

_MAX_PANELS = 24
_PER_SITE = "$E_0/L$"
_LARGE_NF: dict[str, Callable[[Model, LargeNf], float]] = {
    ENERGY_LABEL: lambda _, limit: limit.energy_per_flavor,
    _PER_SITE: lambda model, limit: limit.energy_per_flavor * model.flavors / model.sites,
    "fermion_mass": lambda _, limit: limit.fermion_mass,
    "condensate": lambda _, limit: limit.condensate,
    "condensate_squared": lambda _, limit: limit.condensate**2,
}


def setting(result: Result, key: str) -> Any:
    """None if the model has no such key."""
    value = getattr(result.walk if key in ("beta", "walkers") else result.model, key, None)
    return sum(value) if isinstance(value, tuple) else value


def _grouped(results: Sequence[Result], label: Callable[[Result], str]) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[label(result)].append(result)
    return groups


def _draw_beta_series(axes: Axes, results: list[Result], order: int, label: str) -> None:
    betas = [result.walk.beta for result in results]
    energies = [result.analysis.uncorrected for result in results if result.analysis]
    color = draw_estimates(axes, betas, energies, label=label)
    if len(set(betas)) > 1:
        fit = polynomial_fit(betas, energies, min(order, len(set(betas)) - 1))
        grid = np.linspace(0, max(betas), 100)
        axes.plot(grid, np.polynomial.polynomial.polyval(grid, fit.coefficients), color=color, linewidth=1)
        draw_estimates(
            axes,
            [0],
            [fit.intercept],
            color=color,
            marker="s",
            label=f"order {len(fit.coefficients) - 1}: {fit.intercept}",
        )


def _draw_walkers_series(axes: Axes, results: list[Result], order: int, label: str) -> None:
    inverses = [1 / result.walk.walkers for result in results]
    color = draw_estimates(
        axes, inverses, [result.analysis.uncorrected for result in results if result.analysis], label=label
    )
    if fit := fit_in_walkers(results):
        grid = np.linspace(0, max(inverses), 100)
        axes.plot(grid, np.polynomial.polynomial.polyval(grid, fit.coefficients), color=color, linewidth=1)


def plot_limit(results: Sequence[Result], key: str, order: int) -> Figure:
    """Uncorrected energies toward β = 0 or 1/K = 0, with a panel for each model and guide."""
    families = _grouped(results, lambda result: repr((result.model, result.guide)))
    if len(families) > _MAX_PANELS:
        raise InputError(
            f"{len(families)} models are too many for one picture. Give the files of {_MAX_PANELS} or fewer."
        )
    other, draw = ("walkers", _draw_beta_series) if key == "beta" else ("beta", _draw_walkers_series)
    figure, panels = new_figure(len(families))
    for axes, family in zip(panels, families.values(), strict=True):
        for label, series in _grouped(
            family, lambda result: f"{SCAN_KEYS[other]} = {number_label(setting(result, other))}"
        ).items():
            draw(axes, series, order, label)
        corrected = weighted_mean([result.analysis.corrected for result in family if result.analysis]).intercept
        draw_band(axes, corrected, f"corrected: {corrected}")
        axes.set(
            title=f"{family[0].model}, {family[0].guide.kind}",
            xlabel=r"$\beta$" if key == "beta" else "$1/K$",
            ylabel=f"uncorrected {ENERGY_LABEL}",
        )
        axes.legend(fontsize="small")
    return figure


def _quantities(result: Result, key: str) -> dict[str, Estimate]:
    """Against L, energies are drawn per site: the totals would be straight lines."""
    scalars = {name: value for name, value in result.observables.items() if not name[-1].isdigit()}
    if fixed_condensate(result.model) is not None:
        scalars.pop("condensate", None)
    if key == "sites" and (kinetic := scalars.pop("kinetic_energy", None)):
        scalars["kinetic_energy_per_site"] = kinetic.scaled(1 / result.model.sites)
    label, energy = (_PER_SITE, result.energy_per_site) if key == "sites" else (ENERGY_LABEL, result.energy_per_flavor)
    return ({label: energy} if energy else {}) | scalars


def _draw_large_nf(axes: Axes, series: list[Result], key: str, name: str, color: Any) -> None:
    models = [result.model for result in series]
    if key in (*_COUPLINGS, "mass"):
        values = [getattr(model, key) for model in models]
        models = [replace(models[0], **{key: value}) for value in np.linspace(min(values), max(values), 60)]
    curve = [(getattr(model, key), _LARGE_NF[name](model, limit)) for model in models if (limit := model.large_nf())]
    if curve and key != "particles":
        is_labelled = "large $N_f$" in axes.get_legend_handles_labels()[1]
        axes.plot(
            *zip(*curve, strict=True), "--", color=color, linewidth=1, label=None if is_labelled else "large $N_f$"
        )


def plot_against_model(results: Sequence[Result], key: str) -> Figure:
    """A panel for the energy and for each observable, with a series for each choice of the other settings. A short
    scan also overlays its profiles and correlations."""

    def describe(result: Result) -> list[str]:
        labels = result.model.labels().items()
        return [f"{symbol}={text}" for symbol, text in labels if text and symbol != _SYMBOLS[key]]

    results = [result for result in results if setting(result, key) is not None]
    if not results:
        raise InputError(f"These runs have no key '{key}'. Leave out --kind.")
    shared = [part for part in describe(results[0]) if all(part in describe(result) for result in results)]
    groups = _grouped(results, lambda result: ", ".join(part for part in describe(result) if part not in shared))
    names = list(dict.fromkeys(name for result in results for name in _quantities(result, key)))
    overlays = list(series_panels(results, "auto")) if len(results) <= len(COLORS) else []
    figure, panels = new_figure(len(names) + len(overlays), ", ".join(shared), width=COLUMN)
    for axes, draw in zip(panels[len(names) :], overlays, strict=True):
        draw(axes)
    for axes, name in zip(panels, names, strict=False):
        for label, group in groups.items():
            series = [result for result in group if name in _quantities(result, key)]
            color = draw_estimates(
                axes,
                [setting(result, key) for result in series],
                [_quantities(result, key)[name] for result in series],
                label=label,
            )
            if series and name in _LARGE_NF:
                _draw_large_nf(axes, series, key, name, color)
        axes.set(xlabel=SCAN_KEYS[key], ylabel=name if name.startswith("$") else name.replace("_", " "))
        add_legend(axes)
    return figure
