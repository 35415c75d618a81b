"""This module makes diagonalization a `Solver`. It imports numba only when a model is solved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from gnmc.analysis.solution import Solution
from gnmc.analysis.trace import Trace
from gnmc.base.resources import PROCESS_BYTES
from gnmc.observables.kinds import Need
from gnmc.physics.model import Model
from gnmc.solvers.contract import Cost
from gnmc.solvers.direct import DirectSolver
from gnmc.solvers.exact.size import estimated_bytes, estimated_seconds, shortage
from gnmc.spec.settings import Point, Walk

_START_SECONDS = 0.7  # to load the kernels


@dataclass(frozen=True, kw_only=True)
class ExactPoint(Point):
    """This is a point that diagonalization solves. It has no settings of its own."""

    method: ClassVar[str] = "exact"
    supplies: ClassVar[frozenset[Need]] = frozenset(Need) - {Need.SNAPSHOTS}
    is_monte_carlo: ClassVar[bool] = False
    is_exact: ClassVar[bool] = True

    @classmethod
    def objection(cls, model: Model, observables: tuple[str, ...] = ()) -> tuple[str, str] | None:
        if cause := shortage(model, 1, observables):
            return "sites", cause
        return super().objection(model, observables)


class Exact(DirectSolver[ExactPoint]):
    """This solver diagonalizes a point's model in one step."""

    point, diagnostics = ExactPoint, ("dimension", "reduced_dimension", "degeneracy")

    def cost(self, point: ExactPoint, ranks: int = 1) -> Cost:
        model, observables = point.model, point.own_observables
        return Cost(estimated_seconds(model, observables), 1, estimated_bytes(model, observables) - PROCESS_BYTES)

    def checkers(self, point: Point, seconds: float) -> Iterator[ExactPoint]:
        for measure in self.checking_measures(point, ExactPoint.supplies):
            yield ExactPoint(model=point.model, walk=Walk(warmup=0, steps=1), measure=measure)

    def solve(self, point: ExactPoint, threads: int) -> Solution:
        from gnmc.solvers.exact.solve import solve

        found = solve(point.model, point.own_observables, 1, threads, point.measure.times)
        diagnostics = {name: getattr(found, name) for name in self.diagnostics}
        notes = found.notes if point.own_observables else []  # none of them concerns the energy
        return Solution(found.energy_per_flavor, found.estimates, notes=notes, diagnostics=diagnostics)

    def expected_seconds(self, point: ExactPoint, limit: float = math.inf) -> float:
        return _START_SECONDS + super().expected_seconds(point)

    def state(self, point: ExactPoint, trace: Trace[ExactPoint]) -> object:
        from gnmc.solvers.exact.state import state_of

        return state_of(point.model)
