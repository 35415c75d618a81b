"""World lines behind the interface of a solver. numba is imported only once a run needs it."""

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.solver.interface import Cost, Sampler, Solver
from gnmc.solver.team import Team
from gnmc.worldlines.costs import cost_of
from gnmc.worldlines.estimators.analysis import DIAGNOSTICS, analyse_chains
from gnmc.worldlines.panels import point_panels, setting_panels
from gnmc.worldlines.settings import REVIEW_STEPS, WorldLinePoint, WorldLineTrace


class WorldLines(Solver):
    point, pictures, diagnostics = WorldLinePoint, ("traces", "projection", "effective-mass"), DIAGNOSTICS
    analyse, panels, scan_panels = (
        staticmethod(analyse_chains),
        staticmethod(point_panels),
        staticmethod(setting_panels),
    )

    def cost(self, point: WorldLinePoint, ranks: int = 1) -> Cost:
        return cost_of(point, ranks)

    def compile(self) -> None:
        from gnmc.worldlines.sampler import compile_kernels

        compile_kernels()

    def sampler(self, point: WorldLinePoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Sampler:
        from gnmc.worldlines.sampler import Chains

        return Chains(point, seed, team, interrupt)

    def has_settled(self, trace: WorldLineTrace) -> bool:
        reviews, rest = divmod(trace.steps, REVIEW_STEPS)
        return not rest and bool(trace.read("tuning", reviews, reviews + 1)[0, 1])
