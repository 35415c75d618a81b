"""This module makes auxiliary fields a `Solver`. It imports numba only when a run needs it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnmc.analysis.memory import slowest_time
from gnmc.analysis.monte_carlo import MonteCarloAnalysis, groups_of
from gnmc.analysis.panel import Panel
from gnmc.analysis.result import Analysis, Result
from gnmc.base.arrays import Ints
from gnmc.observables.kinds import Observable
from gnmc.solvers.contract import Calculation, Cost
from gnmc.solvers.fields.costs import cost_of
from gnmc.solvers.fields.plan import ROUND
from gnmc.solvers.fields.scales import scales_of
from gnmc.solvers.fields.series import SampledFields
from gnmc.solvers.fields.settings import ACCEPTANCE, TUNED, FieldPoint, FieldTrace
from gnmc.solvers.monte_carlo import MonteCarloSolver
from gnmc.solvers.projection import EqualBins, setting_panels
from gnmc.solvers.team import Team

_DIAGNOSTICS = (
    "projection_time",
    "relaxation_time",
    "time_step",
    "acceptance",
    "autocorrelation_time",
    "effective_samples",
    "dropped_steps",
    "r_hat",
)
_SPREAD_OF_THE_POLE = 0.5  # the relative error of the mass from one trajectory, times Nf


class Fields(MonteCarloSolver[FieldPoint]):
    """This solver samples an auxiliary field by hybrid Monte Carlo."""

    point, pictures, diagnostics = FieldPoint, ("traces", "effective-mass"), _DIAGNOSTICS
    scan_panels = staticmethod(setting_panels)
    shortest_run = 220

    def sampled(self, point: FieldPoint, traces: Sequence[FieldTrace]) -> list[SampledFields]:
        return [SampledFields(point, trace) for trace in traces if EqualBins.are_enough(trace)]

    def described(self, point: FieldPoint, traces: Sequence[FieldTrace], found: MonteCarloAnalysis) -> Analysis:
        figures = dict.fromkeys(_DIAGNOSTICS) | dict(found.diagnostics)
        if not found.groups:
            return replace(found, diagnostics=figures)
        longest = found.groups[0].sampled
        assert isinstance(longest, SampledFields)
        time, acceptance = longest.time_spanned, float(longest.totals[..., ACCEPTANCE].mean())
        figures |= {
            "projection_time": time,
            "relaxation_time": min(slowest_time(longest.wave_memory()), time),
            "time_step": longest.plan.step,
            "acceptance": acceptance,
        }
        row = {"projection": f"{time:.6g}", "time step": f"{longest.plan.step:.3g}", "accepted": f"{acceptance:.0%}"}
        return replace(found, diagnostics=figures, tables={"Walk": {**row, **found.tables.get("Walk", {})}})

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        masses = [panel for group in groups_of(result)[:1] for panel in group.observed.gap_panels()]
        return super().panels(result) | {"effective-mass": masses}

    def cost(self, point: FieldPoint, ranks: int = 1) -> Cost:
        return cost_of(point, ranks)

    def noise(self, point: FieldPoint, observable: Observable) -> float:
        if observable.name != "fermion_mass" or not point.reads_pole:
            return super().noise(point, observable)
        spread = _SPREAD_OF_THE_POLE * scales_of(point.model).mass / point.model.flavors
        return spread**2 * self.cost(point).step_seconds / point.walk.chains

    def compile(self) -> None:
        from gnmc.solvers.fields.sampler import compile_kernels

        compile_kernels()

    def calculation(self, point: FieldPoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Calculation:
        from gnmc.solvers.fields.sampler import Chains

        return Chains(point, seed, team, interrupt)

    def has_settled(self, trace: FieldTrace) -> bool:
        reviews, rest = divmod(trace.steps, ROUND)
        return not rest and bool(trace.read("tuning", reviews, reviews + 1)[0, TUNED.index("is_settled")])
