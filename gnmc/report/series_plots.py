"""Pictures of profiles, correlations and their transforms. Several points share a panel."""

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
_FEWEST_FOR_DECAY = 12  # distances
_CROWDED = 40  # values, beyond which full markers would hide each other


class _Drawn(NamedTuple):
    """What a panel shows of a series."""

    values: list[Estimate]
    symbol: str  # in LaTeX
    advice: str = ""  # on how to get a better picture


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
    """Draw one flavour of each set that symmetry makes alike."""
    for flavor in np.sort(np.unique(flavor_orbits(result.model), return_index=True)[1]).tolist():
        draw(axes, result, name, flavor, label=", ".join(filter(None, [label, f"flavour {flavor}"])))


def _draw_decay(axes: Axes, result: Result, name: str, row: int | slice = slice(None), **style: Any) -> None:
    """The size on logarithmic axes, where it is clear of zero. On a ring, a power law is straight against the chord."""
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
    """An upper bound has a marker that points down, and the bar of its noise alone.

    A fermion's energy is drawn against its momentum, and may be negative.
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


# By a series' axes.
_SPECIAL: dict[tuple[str, str], Callable[..., None]] = {("wave", "time"): _draw_waves, ("", "wave"): _draw_dispersion}


def _overlay(draw: Callable[..., None], name: str, results: Sequence[Result], axes: Axes) -> None:
    for result, label in zip(results, own_labels(results), strict=True):
        draw(axes, result, name, label=label)
    add_legend(axes)


def series_panels(results: Sequence[Result], kind: str) -> Iterator[Callable[[Axes], None]]:
    """Those of one kind, or with `auto` of all, that the results have data for."""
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
