"""World lines behind the contract of a solver. numba is imported only once a run needs it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnmc.analysis.memory import slowest_time
from gnmc.analysis.monte_carlo import MonteCarloAnalysis
from gnmc.analysis.result import Analysis
from gnmc.base.arrays import Ints
from gnmc.solvers.contract import Calculation, Cost
from gnmc.solvers.monte_carlo import MonteCarloSolver
from gnmc.solvers.projection import EqualBins, setting_panels
from gnmc.solvers.team import Team
from gnmc.solvers.worldlines.costs import cost_of
from gnmc.solvers.worldlines.panels import point_panels
from gnmc.solvers.worldlines.series.chains import SampledChains
from gnmc.solvers.worldlines.settings import REVIEW_STEPS, WorldLinePoint, WorldLineTrace

_DIAGNOSTICS = (
    "projection_time",
    "relaxation_time",
    "autocorrelation_time",
    "effective_samples",
    "dropped_steps",
    "kept_chains",
    "r_hat",
)


class WorldLines(MonteCarloSolver[WorldLinePoint]):
    point, pictures, diagnostics = WorldLinePoint, ("traces", "projection", "effective-mass"), _DIAGNOSTICS
    panels, scan_panels = staticmethod(point_panels), staticmethod(setting_panels)

    def sampled(self, point: WorldLinePoint, traces: Sequence[WorldLineTrace]) -> list[SampledChains]:
        return [SampledChains(point, trace) for trace in traces if EqualBins.are_enough(trace)]

    def described(self, point: WorldLinePoint, traces: Sequence[WorldLineTrace], found: MonteCarloAnalysis) -> Analysis:
        figures, row = dict.fromkeys(_DIAGNOSTICS) | dict(found.diagnostics), {}
        if found.groups:
            figures["kept_chains"] = point.walk.chains
        if found.groups and not point.model.temperature:
            beta = min(group.sampled.time_spanned for group in found.groups)
            relaxation = min(max(slowest_time(group.sampled.wave_memory()) for group in found.groups), beta)
            figures |= {"projection_time": beta, "relaxation_time": relaxation}
            row = {"projection": f"{beta:.6g}", "relaxation": f"{relaxation:.3g}"}
        return replace(found, diagnostics=figures, tables={"Walk": {**row, **found.tables.get("Walk", {})}})

    def cost(self, point: WorldLinePoint, ranks: int = 1) -> Cost:
        return cost_of(point, ranks)

    def compile(self) -> None:
        from gnmc.solvers.worldlines.sampler import compile_kernels

        compile_kernels()

    def calculation(
        self, point: WorldLinePoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints
    ) -> Calculation:
        from gnmc.solvers.worldlines.sampler import Chains

        return Chains(point, seed, team, interrupt)

    def has_settled(self, trace: WorldLineTrace) -> bool:
        reviews, rest = divmod(trace.steps, REVIEW_STEPS)
        return not rest and bool(trace.read("tuning", reviews, reviews + 1)[0, 1])
