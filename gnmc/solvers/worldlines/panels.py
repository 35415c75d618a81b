"""The world lines' own pictures."""

import numpy as np

from gnmc.analysis.monte_carlo import groups_of
from gnmc.analysis.panel import ENERGY_LABEL, Curve, Panel, trace_panel
from gnmc.analysis.result import Result
from gnmc.base.estimate import Estimate
from gnmc.physics.moments import SIGMA_2
from gnmc.solvers.worldlines.series.chains import SampledChains
from gnmc.solvers.worldlines.settings import ENERGY
from gnmc.stats.blocks import Fluctuating


def point_panels(result: Result) -> dict[str, list[Panel]]:
    trace = result.recordings[0]
    panels = {
        "traces": [trace_panel(trace, "energy", ENERGY_LABEL, trace.task.point.walk.warmup, result.energy_per_flavor)]
    }
    if not (groups := groups_of(result)):
        return panels
    assert isinstance(groups[0].sampled, SampledChains)
    bins = groups[0].sampled.bins
    steps, moments = bins.length * (bins.first + np.arange(bins.count) + 0.5), bins.read("moments")
    for label, series in (
        (ENERGY_LABEL, bins.read("totals")[..., ENERGY] / result.model.flavors),
        (r"$\sigma^2$", moments[:, :, 0, SIGMA_2]),
    ):
        panels["traces"].append(
            Panel("measured step", f"{label} of each chain", [Curve(steps, one) for one in series.T])
        )
    if not result.model.temperature:
        readings = Fluctuating.of_chains(moments[:, :, : len(bins.plan.margins), SIGMA_2])
        curve = Curve(
            np.array(bins.plan.margins) * bins.beta / bins.plan.strips,
            list(map(Estimate, readings.mean, readings.errors())),
        )
        panels["projection"] = [Panel("least time from an end", r"$\langle\sigma^2\rangle$", [curve])]
    return panels | {"effective-mass": groups[0].observed.gap_panels()}
