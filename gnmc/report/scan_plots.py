"""Plots the results of a scan against a key of the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnmc.analysis.panel import ENERGY_LABEL
from gnmc.analysis.result import Result
from gnmc.analysis.sizes import EXTENSIVE
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import grouped
from gnmc.physics.model import LargeNf, Model
from gnmc.physics.models import MODELS
from gnmc.physics.moments import fixed_condensate
from gnmc.report.drawing import COLORS, COLUMN, add_legend, draw_estimates, new_figure
from gnmc.report.series_plots import series_panels

# These tables give the symbol of each key, in the order in which an automatic plot prefers the keys.
_COUPLINGS = {key: symbol for model in MODELS.values() for key, symbol in model.symbols.items()}
_SYMBOLS = _COUPLINGS | {
    "temperature": "T",
    "chemical_potential": "mu",
    "sites": "L",
    "flavors": "Nf",
    "continuum_mass": "mc",
    "mass": "m",
    "particles": "N",
}
_WORDS = "trap", "disorder", "realization"  # these keys are their own labels
_SYMBOLS |= {key: key for key in _WORDS}
_IN_LATEX = {"Nf": "N_f", "mu": r"\mu", "theta": r"\theta", "mc": "m_c"} | {key: rf"\mathrm{{{key}}}" for key in _WORDS}
MODEL_KEYS = {key: f"${_IN_LATEX.get(text, text)}$" for key, text in _SYMBOLS.items()}

_PER_SITE = "$E_0/L$"
_LARGE_NF: dict[str, Callable[[Model, LargeNf], float]] = {
    ENERGY_LABEL: lambda _, limit: limit.energy_per_flavor,
    _PER_SITE: lambda model, limit: limit.energy_per_flavor * model.flavors / model.sites,
    "fermion_mass": lambda _, limit: limit.fermion_mass,
    "condensate": lambda _, limit: limit.condensate,
    "condensate_squared": lambda _, limit: limit.condensate**2,
}


def setting(result: Result, key: str) -> Any:
    """Return the value of a key of the result's model, or None if it has none. For `particles` it is their total."""
    value = getattr(result.model, key, None)
    return sum(value) if isinstance(value, tuple) else value


def _quantities(result: Result, key: str) -> dict[str, Estimate]:
    """Return the energy and the scalar observables to plot against this key, by label.

    Against L, extensive quantities are given per site, since their totals would only be straight lines.
    """
    scalars = {name: value for name, value in result.observables.items() if not name[-1].isdigit()}
    if fixed_condensate(result.model) is not None:
        scalars.pop("condensate", None)
    for name in EXTENSIVE:
        if key == "sites" and name in scalars:
            scalars[f"{name}_per_site"] = scalars.pop(name).scaled(1 / result.model.sites)
    label, energy = (_PER_SITE, result.energy_per_site) if key == "sites" else (ENERGY_LABEL, result.energy_per_flavor)
    return ({label: energy} if energy else {}) | scalars


def _draw_large_nf(axes: Axes, series: list[Result], key: str, name: str, color: Any) -> None:
    """Draw the limit Nf → ∞ of a quantity as a dashed line, where that limit is known."""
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


def _count(results: Sequence[Result], symbol: str) -> int:
    """Return how many different values the label of this symbol takes among the results' models."""
    return len({(result.model.intensive_labels() | result.model.labels())[symbol] for result in results})


def plot_against_model(results: Sequence[Result], key: str) -> Figure:
    """Plot the energy and each scalar observable against a key of the model, in a panel each.

    Each choice of the model's other keys has its own set of markers. A short scan gets further panels, which overlay
    the profiles and correlations of its points.
    """

    keeps_filling = key == "sites" and _count(results, "filling") <= _count(results, "N")

    def describe(result: Result) -> list[str]:
        labels = (result.model.intensive_labels() if keeps_filling else result.model.labels()).items()
        return [f"{symbol}={text}" for symbol, text in labels if text and symbol != _SYMBOLS[key]]

    results = [result for result in results if setting(result, key) is not None]
    if not results:
        raise InputError(f"These runs have no key '{key}'. Leave out --kind.")
    shared = [part for part in describe(results[0]) if all(part in describe(result) for result in results)]
    groups = grouped(results, lambda result: ", ".join(part for part in describe(result) if part not in shared))
    names = list(dict.fromkeys(name for result in results for name in _quantities(result, key)))
    overlays = list(series_panels(results, "auto")) if len(results) <= len(COLORS) else []
    figure, panels = new_figure(len(names) + len(overlays), ", ".join(shared), width=COLUMN)
    for axes, draw in zip(panels[len(names) :], overlays, strict=True):
        draw(axes)
    for axes, name in zip(panels, names, strict=False):
        for label, group in groups.items():
            series = [result for result in group if name in _quantities(result, key)]
            places, values = [setting(one, key) for one in series], [_quantities(one, key)[name] for one in series]
            color = draw_estimates(axes, places, values, label=label)
            if series and name in _LARGE_NF:
                _draw_large_nf(axes, series, key, name, color)
        axes.set(xlabel=MODEL_KEYS[key], ylabel=name if name.startswith("$") else name.replace("_", " "))
        add_legend(axes)
    return figure
