"""The case of a solver that records random series, and goes on until their errors are small enough."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, TypeVar

from gnmc.analysis.diagonal import with_diagonal_values
from gnmc.analysis.panel import ENERGY_LABEL, Panel, trace_panel
from gnmc.analysis.result import Analysis, Result
from gnmc.analysis.trace import Trace
from gnmc.solvers.contract import Solver
from gnmc.solvers.target import Target
from gnmc.spec.settings import Point

_Point = TypeVar("_Point", bound=Point)


class MonteCarloSolver(Solver[_Point]):
    pictures: ClassVar[tuple[str, ...]] = ("traces",)

    @abstractmethod
    def estimate(self, point: _Point, traces: Sequence[Trace[_Point]], window: float | None) -> Analysis:
        """Turn the series of some replicas into estimates."""

    def analyse(self, point: _Point, traces: Sequence[Trace[_Point]], window: float | None = None) -> Analysis:
        found = self.estimate(point, traces, window)
        warnings, notes = (with_diagonal_values(point, diagnostics) for diagnostics in (found.warnings, found.notes))
        return replace(found, warnings=warnings, notes=notes)

    def target(self, point: _Point) -> Target:
        cost = self.cost(point)
        return Target(cost.step_seconds, cost.block_steps, self.analyse)

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        trace = result.recordings[0]
        return {"traces": [trace_panel(trace, "energy", ENERGY_LABEL, result.walk.warmup, result.energy_per_flavor)]}
