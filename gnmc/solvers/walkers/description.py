"""The parts of a result that describe the walk itself: the guide's parameters and the walkers' diagnostics."""

from collections.abc import Sequence
from dataclasses import replace

from gnmc.analysis.monte_carlo import Findings, MonteCarloAnalysis
from gnmc.analysis.result import Result
from gnmc.solvers.walkers.parameters import final_parameters
from gnmc.solvers.walkers.series.walks import Walks
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace, WalkerWalk

DIAGNOSTICS = (
    "variance",
    "window",
    "autocorrelation_time",
    "effective_samples",
    "weight_share",
    "relaxation_time",
    "dropped_steps",
    "projection_time",
    "ancestors",
    "starts",
    "rival_states",
    "r_hat",
    "pareto_k",
)


def walk_of(result: Result) -> WalkerWalk:
    """Return the settings of a result by walkers."""
    assert isinstance(result.walk, WalkerWalk)
    return result.walk


def _diagnostics(found: MonteCarloAnalysis, first: Findings) -> dict[str, float | None]:
    walks = first.sampled
    assert isinstance(walks, Walks)
    return {
        "variance": walks.variance,
        "window": first.energy.window,
        "weight_share": first.energy.weight_share,
        "relaxation_time": walks.relaxation_time,
        "projection_time": first.observed.projection_time,
        "ancestors": first.observed.ancestors,
        "starts": max(one.begun for one in walks.competitions),
        "rival_states": max(one.left for one in walks.competitions),
        "pareto_k": first.energy.pareto_k,
        **found.diagnostics,
    }


def described(point: WalkerPoint, traces: Sequence[WalkerTrace], found: MonteCarloAnalysis) -> MonteCarloAnalysis:
    """Return the analysis with the guide's parameters, and with the diagnostics that only walkers have."""
    figures = dict.fromkeys(DIAGNOSTICS) | (_diagnostics(found, found.groups[0]) if found.groups else {})
    measured = [trace for group in found.groups if isinstance(group.sampled, Walks) for trace in group.sampled.traces]
    parameters = final_parameters(measured or traces) if traces else {}
    row = {"Var w": f"{figures['variance']:.3g}", "window": f"{figures['window']:g}"} if found.groups else {}
    tables: dict[str, dict[str, object]] = {"Walk": {**row, **found.tables.get("Walk", {})}}
    tables |= {} if point.guide.kind == "jastrow" else {"Guide": dict(parameters)}
    return replace(found, parameters=parameters, diagnostics=figures, tables=tables)
