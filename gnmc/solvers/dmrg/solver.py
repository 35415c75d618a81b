"""This module makes DMRG a `Solver`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gnmc.analysis.panel import ENERGY_LABEL, Curve, Panel
from gnmc.analysis.result import Result
from gnmc.analysis.trace import Trace
from gnmc.base.arrays import Ints
from gnmc.base.estimate import Estimate
from gnmc.solvers.contract import Calculation, Cost
from gnmc.solvers.direct import DeterministicSolver
from gnmc.solvers.dmrg.calculation import Sweeps, course_in
from gnmc.solvers.dmrg.costs import IMPORT_SECONDS, cost_of, is_within_reach
from gnmc.solvers.dmrg.estimates import DIAGNOSTICS
from gnmc.solvers.dmrg.settings import AT_EQUAL_TIMES, DmrgPoint, DmrgWalk
from gnmc.solvers.team import Team
from gnmc.spec.settings import Point

_SECONDS_PER_ORBITAL = 0.03  # the least that a run takes, even at the smallest bond dimensions
_CHECKING_CAPS = 32, 16  # the bond dimensions of a cross-check


class Dmrg(DeterministicSolver[DmrgPoint]):
    """This solver finds the ground state as a matrix product state."""

    point, pictures, diagnostics = DmrgPoint, ("truncation",), DIAGNOSTICS

    def cost(self, point: DmrgPoint, ranks: int = 1) -> Cost:
        return cost_of(point)

    def expected_seconds(self, point: DmrgPoint, limit: float = math.inf) -> float:
        if _SECONDS_PER_ORBITAL * point.model.sites * point.model.flavors > limit or not is_within_reach(point):
            return math.inf
        return IMPORT_SECONDS + super().expected_seconds(point)

    def checkers(self, point: Point, seconds: float) -> Iterator[DmrgPoint]:
        """Yield short runs for a cross-check.

        A uniform ring of equal flavours gets none, since it has no metastable state that could trap Monte Carlo.
        """
        model = point.model
        is_uniform = model.is_ring and not model.terms and model.hamiltonian.has_equal_flavors
        if is_uniform or _SECONDS_PER_ORBITAL * model.sites * model.flavors > seconds:
            return
        for measure in self.checking_measures(point, AT_EQUAL_TIMES):
            for cap in _CHECKING_CAPS:
                yield DmrgPoint(model=model, walk=DmrgWalk(0, None, bond_dimension=cap), measure=measure)

    def calculation(self, point: DmrgPoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Calculation:
        return Sweeps(point)

    def state(self, point: DmrgPoint, trace: Trace[DmrgPoint]) -> object:
        from gnmc.solvers.dmrg.state import state_of

        return state_of(point, course_in(trace.saved_records()))

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        trace, energy = result.recordings[0], result.energy_per_flavor
        _, has_reading, variances = trace.read("stages", 0, trace.steps).T
        energies = [Estimate(one, 0) for one in trace.read("energy", 0, trace.steps)[has_reading > 0]]
        band = (energy, f"result: {energy}") if energy else None
        curve = Curve(variances[has_reading > 0], energies, "stages")
        return {"truncation": [Panel(r"$\langle H^2\rangle-\langle H\rangle^2$", ENERGY_LABEL, [curve], band)]}

    def scan_panels(self, results: Sequence[Result], key: str, order: int) -> list[Panel]:
        panels = []
        for model in dict.fromkeys(result.model for result in results):
            own = [result for result in results if result.model == model]
            caps = [result.point.dimensions[-1] for result in own if isinstance(result.point, DmrgPoint)]
            curve = Curve(caps, [result.energy_per_flavor for result in own])
            panels.append(Panel("bond dimension", ENERGY_LABEL, [curve], title=str(model)))
        return panels
