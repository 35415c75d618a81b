"""Pictures of a single point. Each function draws one panel."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from gnmc.analysis.result import Result
from gnmc.analysis.series import block_length, block_sums
from gnmc.base.arrays import Floats
from gnmc.report.drawing import COLORS, ENERGY_LABEL, draw_band, draw_estimates

Panel = Callable[[Axes, Result], None]

_POINTS = 1500
_NAMED_CURVES = 8


def binned_trace(result: Result, name: str, count: int) -> tuple[Floats, Floats]:
    """Steps and values of the first replica's first `count` rows, averaged down to what a picture can show."""
    recording = result.recordings[0]

    def rows(first: int, last: int) -> Floats:
        return np.column_stack([np.ones(last - first), np.arange(first, last), recording.read(name, first, last)])

    sums = block_sums(rows, 0, count, block_length([count], _POINTS), 2 + len(recording.parameter_names))
    return sums[:, 1] / sums[:, 0], sums[:, 2:] / sums[:, :1]


def _draw_trace(axes: Axes, result: Result, name: str, label: str) -> None:
    axes.plot(*binned_trace(result, name, result.recordings[0].steps), linewidth=0.6)
    if result.analysis:
        axes.axvline(result.analysis.starts[0], color="0.3", linestyle=":", label="start of measuring")
    axes.set(xlabel="step", ylabel=label)


def energy_trace(axes: Axes, result: Result) -> None:
    _draw_trace(axes, result, "energy", ENERGY_LABEL)
    if result.energy_per_flavor:
        axes.axhline(result.energy_per_flavor.value, color=COLORS[1], label=f"corrected: {result.energy_per_flavor}")
        axes.legend()


def variance_trace(axes: Axes, result: Result) -> None:
    _draw_trace(axes, result, "variance", r"Var $\omega$")


def parameter_trace(axes: Axes, result: Result) -> None:
    recording = result.recordings[0]
    steps, values = binned_trace(result, "parameters", 1 + result.point.updates_in(recording.steps))
    for name, curve in zip(recording.parameter_names, values.T, strict=True):
        axes.plot(steps, curve, linewidth=1, label=name, marker="o" if len(steps) == 1 else "")
    if len(recording.parameter_names) <= _NAMED_CURVES:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set(xlabel="step", ylabel="guide parameters")


def energy_against_window(axes: Axes, result: Result) -> None:
    assert result.analysis
    scan = result.analysis.scan
    shown = np.flatnonzero(scan.weight_shares >= 0.05)  # beyond this, error bars would dwarf the plateau
    draw_estimates(axes, scan.times[shown].tolist(), [scan.energies[index].estimate() for index in shown])
    draw_band(axes, result.analysis.corrected, f"result, at window {result.analysis.window:g}")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set(xlabel="correction window (imaginary time)", ylabel=ENERGY_LABEL, xlim=(-0.2, None))
    axes.legend()


def effective_mass(axes: Axes, result: Result) -> None:
    curve = result.forward.effective_mass
    assert curve
    draw_estimates(
        axes,
        [(start + stop) / 2 for start, stop in zip(curve.separations, curve.separations[1:], strict=False)],
        curve.masses,
    )
    draw_band(axes, result.observables["chiral_gap"], f"chiral_gap = {result.observables['chiral_gap']}")
    axes.set(xlabel=r"$\tau$", ylabel="effective mass")
    axes.legend()


def panels_for(result: Result) -> dict[str, list[Panel]]:
    """The panels that the result has data for, by kind of picture."""
    panels: dict[str, list[Panel]] = {"traces": [energy_trace, parameter_trace, variance_trace]}
    if result.analysis:
        panels["window"] = [energy_against_window]
    if result.forward.effective_mass:
        panels["effective-mass"] = [effective_mass]
    return panels
