"""Picks the picture that fits a set of results."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from gnmc.analysis.result import Result
from gnmc.base.errors import InputError
from gnmc.report.drawing import COLUMN, WIDE, new_figure
from gnmc.report.point_plots import panels_for
from gnmc.report.scan_plots import SCAN_KEYS, plot_against_model, plot_limit, setting
from gnmc.report.series_plots import SERIES_KINDS, series_panels

POINT_KINDS = ("traces", "window", "effective-mass", *SERIES_KINDS)

_MAX_POINTS = 12


def _scanned_key(results: Sequence[Result]) -> str | None:
    """Default β and K follow the lattice, so they count only where they vary for one model."""
    for key in SCAN_KEYS:
        having = [result for result in results if setting(result, key) is not None]
        families = len({result.model for result in results}) if key in ("beta", "walkers") else 1
        if len({(families > 1 and result.model, setting(result, key)) for result in having}) > families:
            return key
    return None


def _plot_points(results: Sequence[Result], kind: str) -> Figure:
    results = [result for result in results if result.recordings and result.recordings[0].steps]
    if len(results) > _MAX_POINTS:
        raise InputError(
            f"{len(results)} points are too many for this picture. Give the files of {_MAX_POINTS} or fewer."
        )
    wanted = [
        (result, panel)
        for result in results
        for name, panels in panels_for(result).items()
        if kind in (name, "auto")
        for panel in panels
    ]
    series = list(series_panels(results, kind))
    if not wanted and not series:
        raise InputError(
            f"The run has no data for the plot '{kind}'. Let it go on, or ask for the observable in [measure]."
        )
    title = str(results[0].point if wanted else results[0].model) if len(results) == 1 else ""
    figure, panels = new_figure(len(wanted) + len(series), title, width=WIDE if wanted else COLUMN)
    for axes, draw in zip(panels[len(wanted) :], series, strict=True):
        draw(axes)
    for axes, (result, panel) in zip(panels, wanted, strict=False):
        panel(axes, result)
        if len(results) > 1:
            axes.set_title(f"{result.point}, {result.guide.kind}", fontsize="small")
    return figure


def plot_results(results: Sequence[Result], kind: str = "auto", order: int = 4) -> Figure:
    kinds = ("auto", *POINT_KINDS, *SCAN_KEYS)
    if kind not in kinds:
        raise InputError(f"--kind can't be '{kind}'. Choose from: {', '.join(kinds)}.")
    measured = [result for result in results if result.analysis]
    if kind == "auto":
        kind = _scanned_key(measured) or kind
    if kind not in SCAN_KEYS:
        return _plot_points(results[:_MAX_POINTS] if kind == "auto" else results, kind)
    if not measured:
        raise InputError("There are no measurements yet. Let the run go on, or use --kind traces.")
    return plot_limit(measured, kind, order) if kind in ("beta", "walkers") else plot_against_model(measured, kind)
