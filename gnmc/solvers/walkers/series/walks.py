"""The walks of one model, as the analysis takes them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gnmc.analysis.sampled import Memory, Monitors, Projected, Sampled, StoredStates
from gnmc.analysis.trace import measured_steps
from gnmc.base.arrays import Floats, Ints
from gnmc.base.diagnostic import STEPS, Diagnostic, Remedy, raising
from gnmc.base.text import grouped
from gnmc.observables.kinds import Need
from gnmc.physics.moments import SIGMA, SIGMA_2
from gnmc.solvers.walkers.parameters import is_converged
from gnmc.solvers.walkers.series.energy import (
    COUNT,
    ENERGY,
    LOG_WEIGHT,
    SPREAD,
    VARIANCE,
    candidate_windows,
    corrected_energies,
    plain_sums,
)
from gnmc.solvers.walkers.series.factors import CorrectingFactors
from gnmc.solvers.walkers.series.forward import filling_bins, forward_rows
from gnmc.solvers.walkers.series.green import side_walk_rows
from gnmc.solvers.walkers.series.levels import Level, levels_of, memory_of
from gnmc.solvers.walkers.series.paths import Paths, basis_correlator
from gnmc.solvers.walkers.series.subpopulations import competition_of
from gnmc.solvers.walkers.series.waves import relaxation_time_of, relaxation_times_needed
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length
from gnmc.stats.thresholds import (
    AUTOCORRELATION_TIMES,
    DECAYS,
    FEWEST_HOPS,
    FEWEST_READINGS,
    LEAST_WEIGHT_SHARE,
    ROUNDING,
    SHORTEST_BINS,
    SHORTEST_WINDOW,
)

_MORE = STEPS, "walk.walkers"


def _too_short(purpose: str, steps: int) -> Diagnostic:
    return Diagnostic(
        "observables_too_short", f"The run is too short {purpose}.", remedy=raising(STEPS, at_least=steps)
    )


class Walks(Sampled):
    """Replicas with one number of walkers and one plan. `starts` has the first step that counts in each."""

    point: WalkerPoint

    def __init__(self, point: WalkerPoint, traces: Sequence[WalkerTrace], starts: Sequence[int] = ()) -> None:
        self.point, self.traces, beta = point, traces, point.walk.beta
        self.competitions = list(map(competition_of, traces))
        self.step_time, self.relaxation_time = beta, relaxation_time_of(traces)
        self.steps_to_relax = relaxation_times_needed(traces) * self.relaxation_steps
        self.starts = list(starts) or [
            max(one.settled_at, int(min(DECAYS * self.relaxation_steps, trace.steps - measured_steps(trace) / 2)))
            for trace, one in zip(traces, self.competitions, strict=True)
        ]
        self.columns, self.effort = point.forward_plan or self.columns, point.walk.walkers
        self.time_spanned, self.dropped_steps = (
            sum(self.steps) * beta,
            sum(map(measured_steps, traces)) - sum(self.steps),
        )
        self.hop_rate = sum(one.hops for one in traces) / sum(one.steps for one in traces) / point.walk.walkers / beta
        self.is_split = any(one.left > 1 for one in self.competitions)
        self.has_rivals = any(one.has_rivals for one in self.competitions)
        self.energy_spread = np.average([one.spread**2 for one in self.competitions], weights=self.steps) ** 0.5
        self._length = block_length(self.steps)
        self._levels: dict[float, list[Level]] = {}
        self._rows: dict[float, tuple[Projected, Floats] | None] = {}

    @property
    def steps(self) -> list[int]:
        return [trace.steps - start for trace, start in zip(self.traces, self.starts, strict=True)]

    @cached_property
    def _plain_sums(self) -> list[Floats]:
        return [plain_sums(*pair, self._length) for pair in zip(self.traces, self.starts, strict=True)]

    @cached_property
    def _plain(self) -> Fluctuating:
        return Fluctuating.ratio(self._plain_sums, [sums[:, :1] for sums in self._plain_sums])

    @property
    def variance(self) -> float:
        """The mean variance of the local energy ω among the walkers."""
        return float(self._plain.mean[VARIANCE])

    @cached_property
    def _is_exact(self) -> bool:
        """Whether the guide is an eigenstate, as at g = 0. Then ω varies neither among walkers nor among steps."""
        scatter = max(self.variance**0.5, np.abs(np.concatenate(self._plain[ENERGY].deviations)).max())
        return bool(scatter <= 100 * ROUNDING * max(abs(self._plain.mean[ENERGY]), 1))

    @cached_property
    def _factors(self) -> list[CorrectingFactors]:
        mean = float(self._plain.mean[LOG_WEIGHT])
        return [CorrectingFactors(*pair, mean) for pair in zip(self.traces, self.starts, strict=True)]

    def monitors(self) -> list[Monitors]:
        """Return the mean weight of a step, and the energy at its end. A last block that is short is left out."""
        monitors = []
        for sums in self._plain_sums:
            sums = sums[sums[:, COUNT] == sums[0, COUNT]]
            means = sums[:, [LOG_WEIGHT, ENERGY]] / sums[:, :1]
            variance = 0.0 if self._is_exact else np.mean(sums[:, SPREAD] / sums[:, COUNT]) + means[:, 0].var()
            monitors.append(Monitors(means[:, None] * (not self._is_exact), np.array([variance, 0]), self._length))
        return monitors

    def without(self, blocks: Sequence[int]) -> "Walks":
        starts = [start + count * self._length for start, count in zip(self.starts, blocks, strict=True)]
        return Walks(self.point, self.traces, starts)

    def _energies(self, means: Fluctuating, windows: Ints, shares: Floats | None) -> Projected:
        """Return energies as a series.

        Even a guide that is exact in every state seen may be wrong in another. A visit there changes a walker's weight
        by about e, or by less where all forces are weak, and the trial function's energy by about a force.
        """
        model = self.point.model
        ranges = np.array([min(model.largest_force, 1 / model.time_unit), model.largest_force]) * (not self._is_exact)
        return Projected(
            times=windows * self.point.walk.beta,
            means=means,
            block_steps=self._length,
            width=self.point.walk.walkers,
            spacing=1 / self.point.step_time,
            ranges=ranges[: means.mean.shape[1]],
            weight_shares=shares,
        )

    def _corrected(self, windows: Ints) -> Projected:
        means, shares = corrected_energies(self._factors, self._length, windows)
        return self._energies(means, windows, shares)

    def energy(self) -> Projected:
        if self._is_exact:
            return self.uncorrected_energy()
        windows = candidate_windows(self.point, max(self.steps), DECAYS * self.relaxation_steps)
        return replace(self._corrected(windows), shortest=SHORTEST_WINDOW * self.point.model.time_unit)

    def energy_at(self, window: float) -> Projected | None:
        steps = min(round(window / self.point.walk.beta), max(self.steps))
        return None if self._is_exact else self._corrected(np.array([steps]))

    def uncorrected_energy(self) -> Projected:
        flavors, plain = self.point.model.flavors, self._plain[None, [ENERGY]]
        total = Fluctuating(flavors * plain.mean, [flavors * blocks for blocks in plain.deviations])
        return self._energies(total, np.zeros(1, int), None)

    def log_weights(self, window: float) -> Floats:
        if not (steps := round(window / self.point.walk.beta)):
            return np.zeros(0)
        ends = [np.arange(one.floor + steps, one.trace.steps + 1, steps)[-(1 << 16) :] for one in self._factors]
        logs = [one.logs(own - steps, own) for one, own in zip(self._factors, ends, strict=True) if len(own)]
        return np.concatenate([np.zeros(0), *logs])

    def _levels_of(self, window: float) -> list[Level]:
        if window not in self._levels:
            self._levels[window] = levels_of(self._factors, window)
        return self._levels[window]

    def moment_memory(self, window: float) -> Memory | None:
        if (plan := self.point.forward_plan) and (levels := self._levels_of(window)):
            return memory_of(self.point, plan, levels)
        return None

    def _paths(self, window: float) -> Paths | Diagnostic:
        moments, plan = self.series(Need.MOMENTS, window), self.point.path_plan
        if isinstance(moments, Diagnostic):
            return moments
        assert plan
        paths, needed = Paths(self.point, self._factors, window, moments), 2 * FEWEST_READINGS * plan.reading_steps
        is_short = paths.readings < FEWEST_READINGS
        return _too_short("to read the walkers' paths", plan.filling_steps + needed) if is_short else paths

    def states(self, window: float) -> StoredStates | Diagnostic:
        paths = self._paths(window)
        return paths if isinstance(paths, Diagnostic) else paths.states()

    def basis_correlator(self, window: float) -> Projected | None:
        return basis_correlator(self.point, self._factors, window)

    def series(self, need: Need, window: float) -> Projected | Diagnostic:
        point, plan = self.point, self.point.forward_plan
        assert plan
        if need is Need.WAVES_IN_TIME:
            paths = self._paths(window)
            return paths if isinstance(paths, Diagnostic) else paths.correlators()
        if need is Need.DENSITY_PAIRS:
            paths = self._paths(window)
            return paths if isinstance(paths, Diagnostic) else paths.covariance()
        if need in (Need.ONE_BODY, Need.FLAVOR_ONE_BODY):
            rows = side_walk_rows(point, plan, self._factors, window, by_flavor=need is Need.FLAVOR_ONE_BODY)
            return rows or _too_short("for the Green function", 2 * FEWEST_READINGS * plan.side_walk_steps)
        if window not in self._rows:
            self._rows[window] = forward_rows(point, plan, self._factors, self._levels_of(window), window)
        if not (found := self._rows[window]):
            return _too_short("for forward walking", (filling_bins(plan) + AUTOCORRELATION_TIMES) * plan.bin_steps)
        series, shares = found
        if need is Need.SIGMA_IN_TIME:
            count = int(np.sum(shares[SHORTEST_BINS, plan.moments : -1] >= LEAST_WEIGHT_SHARE))
            lags = np.array([0, *plan.separations[:count]]) * plan.sample_steps * point.walk.beta
            columns = [SIGMA, SIGMA_2, *range(plan.moments, plan.moments + count)]
            return replace(series, means=series.means[:, columns], lags=lags)
        return replace(
            series, means=series.means[:, plan.span("windings") if need is Need.TWIST else range(plan.moments)]
        )

    def no_plateau(self, need: Need | None) -> Diagnostic:
        if need is None:
            cause = "The energy reaches no plateau in the correction window."
            return Diagnostic("no_plateau", cause, remedy=raising(*_MORE, otherwise=self._better_guide))
        cause = "Forward walking reaches no plateau in the projection time."
        if need is Need.MOMENTS and not (self.point.forward_plan and self.is_at_last_level):
            return Diagnostic("no_projection_plateau", cause, remedy=raising(*_MORE), is_inherent=True)
        remedy = Remedy('Walkers can project for no longer, so try method = "worldlines".', method="worldlines")
        return Diagnostic("no_projection_plateau", cause, remedy=remedy, is_inherent=True)

    @property
    def is_at_last_level(self) -> bool:
        """Whether the longest projection that walkers can make has enough readings."""
        plan = self.point.forward_plan
        last = (levels[-1] for levels in self._levels.values() if plan and levels and len(levels) == plan.levels)
        return any(level.readings >= FEWEST_READINGS for level in last)

    @property
    def _better_guide(self) -> str:
        """The advice to use the default guide, or nothing if the walk has it."""
        guide = self.point.guide
        return "" if guide.kind == "jastrow" and guide.adapt != "never" else "use the adapted jastrow guide"

    def doubts(self) -> list[Diagnostic]:
        model, hops, warnings = self.point.model, sum(trace.hops for trace in self.traces), []
        if hops < FEWEST_HOPS and model.mobile_fillings:
            remedy = raising(STEPS, otherwise="leave out a guide.start that is too steep")
            warnings.append(Diagnostic("few_hops", f"The walkers made only {hops} hops.", remedy=remedy))
        if not self._is_exact and 2 * sum(map(is_converged, self.traces)) <= len(self.traces):
            remedy = raising("walk.warmup", otherwise='hold it with adapt = "never"')
            warnings.append(Diagnostic("guide", "The guide has not converged.", remedy=remedy))
        plans = [plan for trace in self.traces if (plan := trace.task.walked.forward_plan) and plan.green_distances]
        if model.has_both_rings and any(plan.green_rings == 1 for plan in plans):
            cause = (
                "The flavours lie on both kinds of ring, and the gnmc that began this run did not measure them apart."
            )
            remedy = Remedy("Run the spec again in a new folder.")
            warnings.append(Diagnostic("rings_mixed", cause, ("momentum_distribution",), remedy))
        return warnings


def walks_of(point: WalkerPoint, traces: Sequence[WalkerTrace]) -> list[Walks]:
    """Pool the replicas that have measured steps, as far as they have the same walkers and the same plan."""

    def settings(trace: WalkerTrace) -> str:
        own = trace.task.walked
        forward = own.forward_plan and replace(own.forward_plan, levels=0, green_rings=1)
        return repr((own.walk.walkers, forward, own.path_plan, own.plan.basis))

    groups = grouped((trace for trace in traces if measured_steps(trace) > 1), settings).values()
    return [Walks(replace(group[0].task.walked, measure=point.measure), group) for group in groups]
