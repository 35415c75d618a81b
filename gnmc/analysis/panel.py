"""This module describes pictures as data, which a solver makes and a report draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnmc.analysis.trace import Trace
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.stats.blocks import block_length, block_sums

ENERGY_LABEL = "$E_0/N_f$"
_POINTS = 1500


@dataclass(frozen=True)
class Curve:
    """A curve is one set of points or one line in a panel."""

    x: Any
    y: Any  # estimates are drawn as points, and numbers as a line
    label: str = ""
    continues: bool = False  # draw it in the colour of the curve before it


@dataclass(frozen=True)
class Panel:
    """A panel is one plot, with its axes and curves."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    band: tuple[Estimate, str] | None = None  # a result, with its label
    mark: tuple[float, str] | None = None  # a place on the x axis
    title: str = ""
    is_logarithmic: bool = False  # the x axis is logarithmic beyond 1


def binned_series(trace: Trace, name: str, count: int) -> tuple[Floats, Floats]:
    """Return the steps and the values of a series' first `count` rows, averaged in bins to suit a picture."""

    def rows(first: int, last: int) -> Floats:
        return np.column_stack([np.ones(last - first), np.arange(first, last), trace.read(name, first, last)])

    sums = block_sums(rows, 0, count, block_length([count], _POINTS), rows(0, 1).size)
    return sums[:, 1] / sums[:, 0], sums[:, 2:] / sums[:, :1]


def trace_panel(trace: Trace, name: str, label: str, start: int, energy: Estimate | None = None) -> Panel:
    band, mark = (energy, f"result: {energy}") if energy else None, (start, "start of measuring")
    return Panel("step", label, [Curve(*binned_series(trace, name, trace.steps))], band, mark)
