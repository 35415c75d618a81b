"""This is the base class of solvers that record random series, and go on until their errors are small enough."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TypeVar

from gnmc.analysis.monte_carlo import MonteCarloAnalysis, analyse_sampled
from gnmc.analysis.panel import ENERGY_LABEL, Panel, trace_panel
from gnmc.analysis.result import Analysis, Result
from gnmc.analysis.sampled import Sampled
from gnmc.analysis.trace import Trace
from gnmc.observables.kinds import Need, Observable
from gnmc.observables.lookup import observable_of
from gnmc.solvers.contract import Solver
from gnmc.solvers.target import Target
from gnmc.spec.settings import Point

_Point = TypeVar("_Point", bound=Point)

_START_SECONDS = 0.7  # to load the kernels
# These are squared errors after one CPU second, for one site and flavour, rounded from docs/performance.md.
_ENERGY_NOISE, _OBSERVABLE_NOISE, _ENTROPY_NOISE = 3e-7, 1e-6, 2e-4


class MonteCarloSolver(Solver[_Point]):
    """A Monte Carlo solver hands its series to the analysis that all such solvers share."""

    pictures: ClassVar[tuple[str, ...]] = ("traces",)
    shortest_run: ClassVar[int] = 1000  # the fewest steps of a run with a target, including the warm-up

    @abstractmethod
    def sampled(self, point: _Point, traces: Sequence[Trace[_Point]]) -> Sequence[Sampled]:
        """Return the series of the replicas that have measured anything, pooled as far as their settings agree."""

    def described(self, point: _Point, traces: Sequence[Trace[_Point]], found: MonteCarloAnalysis) -> Analysis:
        """Return the analysis with the diagnostics and the tables that only this solver has."""
        return found

    def analyse(self, point: _Point, traces: Sequence[Trace[_Point]], window: float | None = None) -> Analysis:
        return self.described(point, traces, analyse_sampled(point, self.sampled(point, traces), window))

    def energy_noise(self, point: _Point) -> float:
        """Estimate the square of the total energy's error after one CPU second.

        By default the error is taken to be proportional to the number of terms in H.
        """
        return _ENERGY_NOISE * (point.model.sites * point.model.flavors * point.model.mean_hopping) ** 2

    def noise(self, point: _Point, observable: Observable) -> float:
        """Estimate the square of an observable's error after one CPU second."""
        model = point.model
        noise = {Need.PARTNERS: 3 * self.energy_noise(point), Need.PURITY: _ENTROPY_NOISE * model.sites**2}.get(
            observable.need, _OBSERVABLE_NOISE * model.sites * model.flavors
        )
        return noise / point.gain if observable.name in point.advantages(model, point.measure) else noise

    def expected_seconds(self, point: _Point, limit: float = math.inf) -> float:
        """Estimate the CPU time to reach the targets, given that a squared error falls as 1/time."""
        model, walk, planned = point.model, point.walk, super().expected_seconds(point)
        if not walk.has_target:
            return _START_SECONDS + planned
        needed = [self.energy_noise(point) / (walk.target_error * model.flavors) ** 2] if walk.target_error else []
        for name, target in walk.targets.items():
            needed.append(self.noise(point, observable_of(name, point.measure.observables)) / target**2)
        shortest = self.cost(point).step_seconds * self.shortest_run * walk.replicas
        return _START_SECONDS + min(shortest + max(needed), planned if walk.steps else math.inf)

    def target(self, point: _Point) -> Target:
        cost = self.cost(point)
        return Target(cost.step_seconds, cost.block_steps, self.analyse)

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        trace = result.recordings[0]
        return {"traces": [trace_panel(trace, "energy", ENERGY_LABEL, result.walk.warmup, result.energy_per_flavor)]}
