"""What all pictures share. Figures are made without pyplot, so no display is needed."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnmc.base.errors import GnmcError, InputError
from gnmc.base.estimate import Estimate

ENERGY_LABEL = "$E_0/N_f$"

_MARKERS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none", "linewidth": 1, "capsize": 2}


def new_figure(panels: int, title: str = "", columns: int = 0) -> tuple[Figure, list[Axes]]:
    columns = columns or min(panels, 2 if panels <= 4 else 3)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(max(4.6 * columns, 6.0), 3.4 * rows + 0.4), layout="constrained")
    if title:
        figure.suptitle(title)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
    for panel in axes:
        panel.ticklabel_format(useOffset=False)
        panel.locator_params(axis="x", nbins=6)
        panel.grid(alpha=0.25)
    return figure, axes


def draw_estimates(axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], **style: Any) -> Any:
    """Returns the colour that it used."""
    values, errors = [one.value for one in estimates], [one.error for one in estimates]
    return axes.errorbar(x, values, errors, **_MARKERS | style).lines[0].get_color()


def draw_band(axes: Axes, estimate: Estimate, label: str) -> None:
    axes.axhspan(
        estimate.value - estimate.error,
        estimate.value + estimate.error,
        color="0.5",
        alpha=0.3,
        linewidth=0,
        label=label,
    )


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Can't tell the format of {path}. End its name in .png, .pdf or .svg.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise GnmcError(f"Can't write {path} ({error.strerror}). Choose another file with -o.") from None
