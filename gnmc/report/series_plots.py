"""Plots profiles, correlations and their transforms. Several points share each panel."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gnmc.analysis.result import Result
from gnmc.base.arrays import Ints
from gnmc.base.estimate import NOISE, Estimate
from gnmc.observables.lookup import OBSERVABLES
from gnmc.observables.series import SERIES, abscissae, values_named
from gnmc.physics.propagators import mode_momenta
from gnmc.physics.symmetries import flavor_orbits
from gnmc.report.connected import CONNECTED_SYMBOLS, PROFILES, connected_values, has_varying_means
from gnmc.report.drawing import add_legend, draw_estimates, draw_map, own_labels

_AXES = {"site": "site $n$", "distance": "distance $R$", "momentum": r"$k/\pi$", "bond": "bond $n$", "link": "link $n$"}
_AXES |= {"time": r"$\tau$", "wave": "wave $j$", "size": r"size of the block $\ell$", "level": "level $k$"}
_DRAWN_WAVES = 4
_FEWEST_FOR_DECAY = 12  # a correlation with at least this many distances also gets a panel on logarithmic axes
_CROWDED = 40  # with more values than this, markers of the full size would hide each other


class _Drawn(NamedTuple):
    """The values of a series as a panel shows them, with their label."""

    values: list[Estimate]
    symbol: str  # in LaTeX
    advice: str = ""  # tells the user what to measure for a better picture


def _drawn(result: Result, name: str, row: int | slice) -> _Drawn:
    """Return the connected part of a correlation, as far as the result allows, and any other series as it is."""
    series, advice = SERIES[name], ""
    if has_varying_means(result.model, name):
        if connected := connected_values(result, name):
            return _Drawn(connected, CONNECTED_SYMBOLS[name])
        advice = f'for the connected part, measure "{PROFILES[series.observable]}" too'
    offset = series.plot_offset(result.model)
    return _Drawn([Estimate(one.value - offset, one.error) for one in result.array(name)[row]], series.symbol, advice)


def draw_series(axes: Axes, result: Result, name: str, row: int | slice = slice(None), **style: Any) -> None:
    """Draw a series against its last axis. If it has two axes, `row` selects along the first."""
    series, (values, symbol, advice) = SERIES[name], _drawn(result, name, row)
    places, is_momentum = abscissae(result.model, name), series.axis == "momentum"
    if advice:
        axes.set_title(advice, fontsize="x-small")
    if is_momentum and series.observable in PROFILES:  # at k = 0 these structure factors only count the particles
        places, values = places[1:], values[1:]
    style = {"linestyle": "-"} | ({"markersize": 3, "capsize": 0} if len(values) > _CROWDED else {}) | style
    draw_estimates(axes, (places / np.pi if is_momentum else places).tolist(), values, **style)
    axes.set(xlabel=_AXES[series.axis], ylabel=f"${symbol}$")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=not is_momentum, steps=[1, 2, 2.5, 5, 10]))


def _draw_flavors(draw: Callable[..., None], axes: Axes, result: Result, name: str, label: str) -> None:
    """Call `draw` for one flavour from each set of equivalent flavours."""
    for flavor in np.sort(np.unique(flavor_orbits(result.model), return_index=True)[1]).tolist():
        draw(axes, result, name, flavor, label=", ".join(filter(None, [label, f"flavour {flavor}"])))


def _draw_decay(axes: Axes, result: Result, name: str, row: int | slice = slice(None), **style: Any) -> None:
    """Draw the magnitude of a correlation on logarithmic axes, wherever it is more than two errors from zero.

    On a ring the abscissa is the chord (L/π) sin(πR/L), against which a power law is a straight line.
    """
    model, (values, symbol, _) = result.model, _drawn(result, name, row)
    distances = abscissae(model, name)
    lengths = model.sites / np.pi * np.sin(np.pi * distances / model.sites) if model.is_ring else distances
    clear = [(x, one) for x, one in zip(lengths, values, strict=True) if x and abs(one.value) > 2 * one.error + 1e-12]
    draw_estimates(axes, [x for x, _ in clear], [one.scaled(np.sign(one.value)) for _, one in clear], **style)
    label = r"chord $(L/\pi)\,\sin(\pi R/L)$" if model.is_ring else _AXES["distance"]
    axes.set(xlabel=label, ylabel=f"$|{symbol}|$", xscale="log", yscale="log" if clear else axes.get_yscale())


def _draw_matrix(result: Result, name: str, title: str, axes: Axes) -> None:
    """Draw a series by [site, site] as a map. The diagonal is far larger than the rest, so the rest sets the scale."""
    values = result.array(name).value
    reach = np.nanmax(np.abs(values[~np.eye(len(values), dtype=bool)]), initial=0)
    draw_map(axes, values, reach, f"${SERIES[name].symbol}$")
    axes.set(xlabel="site $j$", ylabel="site $i$")
    axes.set_title(title, fontsize="small")


def _rows_to_draw(result: Result, name: str) -> Ints:
    """Return a few waves from the longest to the shortest. For a fermion, two of them lie next to the Fermi point."""
    model, array = result.model, result.array(name)
    if not SERIES[name].is_of_a_fermion:
        return np.unique(np.geomspace(1, len(array), _DRAWN_WAVES).round().astype(int)) - 1
    if model.is_grand_canonical:  # the filling is free, but half way to 1/T a propagator peaks at the Fermi point
        middle = np.argmin(np.abs(array.axes["time"] - 0.5 / model.temperature))
        nearest_first = np.argsort(-array.value[:, middle])
    else:
        nearest_first = np.argsort(np.abs(mode_momenta(model) - np.pi * model.particles[0] / model.sites))
    return np.unique([0, *nearest_first[: _DRAWN_WAVES - 2], len(array) - 1])


def _draw_waves(axes: Axes, result: Result, name: str, label: str) -> None:
    """Draw a correlator against imaginary time for a few waves, wherever it exceeds its error."""
    array = result.array(name)
    for row in _rows_to_draw(result, name):
        clear = [(time, one) for time, one in zip(array.axes["time"], array[row], strict=True) if one.value > one.error]
        own_label = ", ".join(filter(None, [label, f"$j$ = {array.axes['wave'][row]}"]))
        draw_estimates(axes, [time for time, _ in clear], [one for _, one in clear], label=own_label, linestyle="-")
    axes.set(
        xlabel=_AXES["time"],
        ylabel=f"${SERIES[name].symbol}$",
        yscale="log" if np.any(array.value > array.error) else "linear",
    )


def _draw_dispersion(axes: Axes, result: Result, name: str, label: str) -> None:
    """Draw the energy of each wave. A fermion's is drawn against its momentum, and may be negative.

    An upper limit has a marker that points down, and an error bar that shows only its statistical noise.
    """
    array, style, is_of_a_fermion = result.array(name), dict[str, Any](label=label), SERIES[name].is_of_a_fermion
    places = mode_momenta(result.model) / np.pi if is_of_a_fermion else array.axes["wave"]
    for is_bound in (True, False):
        waves = [
            (wave, one) for wave, one in zip(places, array, strict=True) if (one.upper_limit is not None) == is_bound
        ]
        noisy = [Estimate(one.value, one.budget[NOISE]) if is_bound else one for _, one in waves]
        style = {
            "color": draw_estimates(axes, [wave for wave, _ in waves], noisy, marker="v" if is_bound else "o", **style)
        }
    axes.set(xlabel=_AXES["momentum" if is_of_a_fermion else "wave"], ylabel=f"${SERIES[name].symbol}$")
    if not is_of_a_fermion:
        axes.set_ylim(0, None)


# Series with these two axes, the outer one first, have a drawing function of their own.
_SPECIAL: dict[tuple[str, str], Callable[..., None]] = {("wave", "time"): _draw_waves, ("", "wave"): _draw_dispersion}


def _overlay(draw: Callable[..., None], name: str, results: Sequence[Result], axes: Axes) -> None:
    """Draw one series of several results in the same panel, with a legend."""
    for result, label in zip(results, own_labels(results), strict=True):
        draw(axes, result, name, label=label)
    add_legend(axes)


def series_panels(results: Sequence[Result], kind: str) -> Iterator[Callable[[Axes], None]]:
    """Yield a drawing function for each panel of this `kind` that the results have data for. `auto` selects all."""
    for name, series in SERIES.items():
        having = [result for result in results if values_named(name, result.estimates)]
        if not having or kind not in ("auto", OBSERVABLES[series.observable].picture):
            continue
        if series.outer == "site":  # maps can't share a panel
            for result, label in zip(having, own_labels(having), strict=True):
                yield partial(_draw_matrix, result, name, label)
            continue
        drawings: list[Callable[..., None]] = [_SPECIAL.get((series.outer, series.axis), draw_series)]
        if series.axis == "distance" and len(abscissae(having[-1].model, name)) >= _FEWEST_FOR_DECAY:
            drawings.append(_draw_decay)
        for draw in drawings:
            yield partial(_overlay, partial(_draw_flavors, draw) if series.outer == "flavor" else draw, name, having)
