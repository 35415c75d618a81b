"""World lines behind the contract of a solver. numba is imported only once a run needs it."""

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.solvers.contract import Calculation, Cost
from gnmc.solvers.monte_carlo import MonteCarloSolver
from gnmc.solvers.team import Team
from gnmc.solvers.worldlines.costs import cost_of
from gnmc.solvers.worldlines.estimators.analysis import DIAGNOSTICS, analyse_chains
from gnmc.solvers.worldlines.panels import point_panels, setting_panels
from gnmc.solvers.worldlines.settings import REVIEW_STEPS, WorldLinePoint, WorldLineTrace


class WorldLines(MonteCarloSolver[WorldLinePoint]):
    point, pictures, diagnostics = WorldLinePoint, ("traces", "projection", "effective-mass"), DIAGNOSTICS
    estimate, panels, scan_panels = (
        staticmethod(analyse_chains),
        staticmethod(point_panels),
        staticmethod(setting_panels),
    )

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
