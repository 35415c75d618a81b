"""Chooses and draws the picture that suits a set of results, for `gnmc plot`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnmc.analysis.flavors import flavor_limits, refuse_flavors_without_limit
from gnmc.analysis.panel import Panel
from gnmc.analysis.result import Result
from gnmc.analysis.sizes import size_limits
from gnmc.base.errors import InputError
from gnmc.observables.lookup import OBSERVABLES
from gnmc.report.drawing import COLUMN, WIDE, draw_panel, new_figure
from gnmc.report.scan_plots import MODEL_KEYS, plot_against_model, setting
from gnmc.report.series_plots import series_panels
from gnmc.solvers.contract import SOLVERS, solver_of

_MAX_POINTS, _MAX_PANELS = 12, 24
_LIMITS = {"sites": "infinite-size", "flavors": "infinite-flavors"}  # the kind of picture, by the key of the scan


def _scanned_key(results: Sequence[Result], own_keys: list[str]) -> str | None:
    """Return the first key that varies among the results, or None. The methods' `own_keys` come before the model's.

    The default of a method's key depends on the lattice, so such a key counts only if it varies for a single model.
    """
    for key in own_keys:
        having = {(result.model, getattr(result.walk, key)) for result in results if key in result.point.symbols}
        if len(having) > len({model for model, _ in having}):
            return key
    return next((key for key in MODEL_KEYS if len({setting(result, key) for result in results} - {None}) > 1), None)


def _figure(panels: list[Panel], series: Sequence[Callable[[Axes], None]] = (), title: str = "") -> Figure:
    """Return a figure with these panels, followed by one panel for each of the drawing functions in `series`."""
    figure, axes = new_figure(len(panels) + len(series), title, width=WIDE if panels else COLUMN)
    for one, panel in zip(axes, panels, strict=False):
        draw_panel(one, panel)
    for one, draw in zip(axes[len(panels) :], series, strict=True):
        draw(one)
    return figure


def _plot_points(results: Sequence[Result], kind: str) -> Figure:
    """Draw each point's diagnostics and effective masses, and overlay the series of all points, as `kind` selects."""
    results = [result for result in results if result.recordings and result.recordings[0].steps]
    if len(results) > _MAX_POINTS:
        raise InputError(
            f"{len(results)} points are too many for this picture. Give the files of {_MAX_POINTS} or fewer."
        )
    panels, series = [], list(series_panels(results, kind))
    for result in results:
        title = ", ".join([str(result.point), *result.point.kinds().values()]) if len(results) > 1 else ""
        for name, own in solver_of(result.point).panels(result).items():
            panels += [replace(panel, title=title) for panel in own if kind in (name, "auto")]
        for name, curve in result.own.effective_masses.items():
            if name.endswith("_1") and kind in ("auto", "effective-mass"):
                panels.append(replace(curve.panel(name, result.estimates[name]), title=title))
    if not panels and not series:
        if kind == "auto" and (solved := [result for result in results if result.energy]):
            return plot_against_model(solved, "sites")
        cure = "Let it go on, or ask for the observable in [measure]."
        raise InputError(f"The run has no data for the plot '{kind}'. {cure}")
    return _figure(panels, series, str(results[0].point if panels else results[0].model) if len(results) == 1 else "")


def _limit_panels(results: Sequence[Result], key: str, form: str | None, fewest: int) -> list[Panel]:
    """Return the panels of the limits in this key, for the scans that have at least `fewest` values of it."""
    limits = size_limits(results, form) if key == "sites" else flavor_limits(results)
    return [panel for limit in limits if len(limit.scanned) >= fewest for panel in limit.panels()]


def _plot_limits(results: Sequence[Result], key: str, form: str | None) -> Figure:
    """Draw the extrapolation to L → ∞ if the key is `sites`, or to Nf → ∞ if it is `flavors`."""
    panels = _limit_panels(results, key, form, 2)
    if not panels and key == "flavors":
        refuse_flavors_without_limit(results)
    if not 0 < len(panels) <= _MAX_PANELS:
        scan = "sizes" if key == "sites" else "flavours"
        raise InputError(
            f"This picture has {len(panels)} panels, and takes 1 to {_MAX_PANELS}. Give one scan of {scan}."
        )
    return _figure(panels)


def plot_results(results: Sequence[Result], kind: str = "auto", order: int = 4, form: str | None = None) -> Figure:
    """Return the figure of this `kind` for the results, or raise an InputError if they have no data for it.

    The kind `auto` plots against the scanned key if there is one, and otherwise shows the points themselves. `order` is
    that of the polynomial in the walkers' β, and `form` is the form of the limit in L, as in `gnmc extrapolate`.
    """
    owners = {key: solver for solver in SOLVERS.values() for key in reversed(solver.point.symbols)}
    pictures = dict.fromkeys(name for solver in SOLVERS.values() for name in solver.pictures)
    pictures |= dict.fromkeys(one.picture for one in OBSERVABLES.values() if one.picture)
    if kind not in (kinds := ("auto", *pictures, *_LIMITS.values(), *owners, *MODEL_KEYS)):
        raise InputError(f"--kind can't be '{kind}'. Choose from: {', '.join(kinds)}.")
    measured = [result for result in results if result.energy_per_flavor]
    if kind == "entropy" and any("entropy" in result.estimates for result in measured):
        kind = "temperature"  # without a temperature, that kind draws the entanglement
    if kind == "auto":
        kind = _scanned_key(measured, list(owners)) or kind
        if kind in _LIMITS and 0 < len(_limit_panels(measured, kind, form, 3)) <= _MAX_PANELS:
            kind = _LIMITS[kind]
    for key, picture in _LIMITS.items():
        if kind == picture:
            return _plot_limits(measured, key, form)
    if kind not in (*owners, *MODEL_KEYS):
        return _plot_points(results[:_MAX_POINTS] if kind == "auto" else results, kind)
    if not (measured := [result for result in measured if kind in (*MODEL_KEYS, *result.point.symbols)]):
        raise InputError("There are no measurements yet. Let the run go on, or use --kind traces.")
    if kind in MODEL_KEYS:
        return plot_against_model(measured, kind)
    if len(panels := owners[kind].scan_panels(measured, kind, order)) > _MAX_PANELS:
        raise InputError(
            f"{len(panels)} models are too many for one picture. Give the files of {_MAX_PANELS} or fewer."
        )
    return _figure(panels)
