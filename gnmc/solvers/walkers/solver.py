"""The walkers' implementation of the contract of a solver. numba is imported only when a walk needs it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.solvers.contract import Calculation, Cost
from gnmc.solvers.monte_carlo import MonteCarloSolver
from gnmc.solvers.team import Team
from gnmc.solvers.walkers.costs import cost_of, energy_noise
from gnmc.solvers.walkers.defaults import measured_beta, measured_walkers, usual_warmup, warmup_range
from gnmc.solvers.walkers.description import DIAGNOSTICS, described
from gnmc.solvers.walkers.panels import limit_panels, point_panels
from gnmc.solvers.walkers.series.walks import walks_of
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.solvers.walkers.settling import has_settled
from gnmc.spec.settings import Point


class Walkers(MonteCarloSolver[WalkerPoint]):
    """The solver for the ground state by Green function Monte Carlo, after arXiv:hep-lat/0105024."""

    point, pictures = WalkerPoint, ("traces", "window", "effective-mass")
    diagnostics = DIAGNOSTICS
    sampled, described, has_settled = staticmethod(walks_of), staticmethod(described), staticmethod(has_settled)
    panels, scan_panels = staticmethod(point_panels), staticmethod(limit_panels)

    def cost(self, point: WalkerPoint, ranks: int = 1) -> Cost:
        return cost_of(point, ranks)

    def energy_noise(self, point: WalkerPoint) -> float:
        return energy_noise(point.model)

    def compile(self) -> None:
        from gnmc.solvers.walkers.population.population import compile_kernels

        compile_kernels()

    def calculation(self, point: WalkerPoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Calculation:
        from gnmc.solvers.walkers.population.population import Population

        return Population(point, seed, team, interrupt)

    def choose(
        self, point: WalkerPoint, stored: WalkerPoint | None, before_measuring: Callable[[Point], None]
    ) -> WalkerPoint:
        """Fill in K, β and the warm-up where the spec left them out, from the stored run or from a pilot walk.

        Before a pilot walk, `before_measuring` is called with the point at the fewest walkers that could be chosen.
        """
        model, measure, walk = point.model, point.measure, (stored or point).walk
        walkers, beta, left_out = walk.walkers, walk.beta, (stored or point).left_out
        if not stored and {"walkers", "beta"} & set(left_out):
            fewest = measured_walkers(model, 0, measure) if "walkers" in left_out else walkers
            before_measuring(replace(point, walk=replace(walk, walkers=fewest)))
            from gnmc.solvers.walkers.pilot import expected_variance

            walkers = measured_walkers(model, expected_variance(model), measure) if "walkers" in left_out else walkers
            beta = measured_beta(model, expected_variance(model), measure) if "beta" in left_out else beta
        walk = replace(point.walk, walkers=walkers, beta=beta)
        if "warmup" in point.left_out:
            most = warmup_range(model, walkers, beta)[-1]
            walk = replace(walk, warmup=most if "warmup" in left_out else usual_warmup(model, walkers, beta))
        return replace(point, walk=walk, left_out=tuple(key for key in point.left_out if key in left_out))
