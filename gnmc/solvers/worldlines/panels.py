"""The world lines' own pictures."""

from collections.abc import Sequence

import numpy as np

from gnmc.analysis.panel import ENERGY_LABEL, Curve, Panel, trace_panel
from gnmc.analysis.result import Result
from gnmc.base.estimate import Estimate
from gnmc.base.text import grouped
from gnmc.physics.moments import SIGMA_2
from gnmc.solvers.worldlines.estimators.analysis import SweepAnalysis
from gnmc.solvers.worldlines.estimators.bins import pooled
from gnmc.solvers.worldlines.settings import ENERGY


def point_panels(result: Result) -> dict[str, list[Panel]]:
    trace = result.recordings[0]
    panels = {
        "traces": [trace_panel(trace, "energy", ENERGY_LABEL, trace.task.point.walk.warmup, result.energy_per_flavor)]
    }
    if not isinstance(result.own, SweepAnalysis):
        return panels
    replica = result.own.details
    bins = replica.bins
    steps, moments = bins.length * (bins.first + np.arange(bins.count) + 0.5), bins.read("moments")
    for label, series in (
        (ENERGY_LABEL, bins.read("totals")[..., ENERGY] / result.model.flavors),
        (r"$\sigma^2$", moments[:, :, 0, SIGMA_2]),
    ):
        panels["traces"].append(
            Panel("measured step", f"{label} of each chain", [Curve(steps, one) for one in series.T])
        )
    if not result.model.temperature:
        readings = pooled(moments[:, :, : len(bins.plan.margins), SIGMA_2])
        curve = Curve(
            np.array(bins.plan.margins) * bins.beta / bins.plan.strips,
            list(map(Estimate, readings.mean, readings.errors())),
        )
        panels["projection"] = [Panel("least time from an end", r"$\langle\sigma^2\rangle$", [curve])]
    masses = replica.observed.effective_masses
    return panels | {"effective-mass": [masses[name].panel(name, result.observables[name]) for name in masses]}


def setting_panels(results: Sequence[Result], key: str, order: int) -> list[Panel]:
    """The energy should depend on neither of the method's keys."""

    def setting(result: Result) -> float:
        return getattr(result.walk, key) or result.diagnostics[key] or 0

    return [
        Panel(
            key.replace("_", " "),
            ENERGY_LABEL,
            [Curve(list(map(setting, group)), [one.energy_per_flavor for one in group])],
            title=title,
        )
        for title, group in grouped(results, lambda result: str(result.model)).items()
    ]
