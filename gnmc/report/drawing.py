"""Provides the style and the drawing functions that all plots share. It avoids pyplot, so no display is needed."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gnmc.analysis.panel import Panel
from gnmc.analysis.result import Result
from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import one_line
from gnmc.report.files import write_files

# These are the widths of a panel in inches: that of a journal's column, and a wider one for diagnostics.
COLUMN, WIDE = 3.4, 4.6
# Okabe and Ito's palette for colour-blind readers, without its yellow. Each colour has a marker of its own, for print.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_MARKERS = "osD^vPX<>"
_STYLE: dict[str, Any] = {"markersize": 5, "markerfacecolor": "none", "linestyle": "none", "linewidth": 1, "capsize": 2}


def literal(text: str) -> str:
    """Return a label that matplotlib draws as it is. Between two dollar signs it would see a formula."""
    return one_line(text).replace("$", r"\$")


def new_figure(panels: int, title: str = "", columns: int = 0, width: float = WIDE) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of empty panels, each `width` inches wide, and the axes of those panels."""
    columns = columns or min(panels, 2 if panels <= 4 else 3)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(width * columns, 0.76 * width * rows + 0.3 * bool(title)), layout="constrained")
    if title:
        figure.suptitle(literal(title), fontsize="medium", wrap=True)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
    for panel in axes:
        panel.set_prop_cycle(color=COLORS)
        panel.ticklabel_format(useOffset=False)
        panel.locator_params(axis="x", nbins=6)
        panel.tick_params(which="both", direction="in", top=True, right=True, labelsize="small")
    return figure, axes


def draw_estimates(axes: Axes, x: Sequence[float] | Floats, estimates: Sequence[Estimate], **style: Any) -> Any:
    """Draw estimates with error bars, and return their colour. Markers are hollow, so that small bars stay visible."""
    values, errors = [one.value for one in estimates], [one.error for one in estimates]
    style.setdefault("marker", _MARKERS[len(axes.containers) % len(_MARKERS)])
    return axes.errorbar(x, values, errors, **_STYLE | style).lines[0].get_color()


def draw_map(axes: Axes, values: Floats, reach: float, label: str) -> None:
    """Draw a matrix with its first row at the bottom. The colours run from blue at −reach to red at +reach."""
    reach = reach or 1.0
    image = axes.imshow(values, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", interpolation="nearest")
    extend: Literal["max", "neither"] = "max" if np.nanmax(values) > reach else "neither"
    axes.figure.colorbar(image, ax=axes, label=label, extend=extend).ax.tick_params(labelsize="small")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def add_legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", frameon=False, handletextpad=0.4, labelspacing=0.25, **options)


def own_labels(results: Sequence[Result]) -> list[str]:
    """Return a label for each result, with the settings that tell it from the others.

    The settings of the method are used only if the models alone do not tell all results apart.
    """
    parts = [[*str(result.point).split(), *result.point.kinds().values()] for result in results]
    if len({result.model for result in results}) == len(results):
        parts = [str(result.model).split() for result in results]
    return [literal(", ".join(part for part in own if not all(part in other for other in parts))) for own in parts]


def draw_panel(axes: Axes, panel: Panel) -> None:
    """Draw a `Panel`, which is a description of curves and labels that an analysis has made without matplotlib."""
    color = None
    for curve in panel.curves:
        style: dict[str, Any] = {"label": curve.label} | ({"color": color} if curve.continues else {})
        if isinstance(curve.y[0], Estimate):
            color = draw_estimates(axes, curve.x, curve.y, **style | ({"marker": "s"} if curve.continues else {}))
        else:
            color = axes.plot(curve.x, curve.y, linewidth=0.8, marker="o" if len(curve.x) == 1 else "", **style)[
                0
            ].get_color()
    if panel.band:
        result, label = panel.band
        ends = result.value - result.error, result.value + result.error
        axes.axhspan(*ends, facecolor="0.5", edgecolor=COLORS[1], alpha=0.4, label=label, zorder=3)
    if panel.mark:
        axes.axvline(panel.mark[0], color="0.3", linestyle=":", label=panel.mark[1])
    if panel.is_logarithmic:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(-0.2, None)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_title(literal(panel.title), fontsize="small")
    add_legend(axes)


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's ending names.

    Raises
    ------
    InputError
        If the ending names no format.
    GnmcError
        If the file can't be written. An earlier file of that name then stays as it was.
    """
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Can't tell the format of {path}. End its name in .png, .pdf or .svg.")
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower()[1:], dpi=min(200, 1800 / figure.get_figwidth()))
    write_files({path: picture.getvalue()})
