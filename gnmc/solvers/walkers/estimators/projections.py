"""The moments of forward walking at its ordinary projection times, with correcting factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.physics.moments import SIGMA_2
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.factors import CorrectingFactors
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.decay import find_limit
from gnmc.stats.gamma import mean_error
from gnmc.stats.thresholds import AUTOCORRELATION_TIMES, FEWEST_READINGS, FEWEST_SAMPLES, LEAST_WEIGHT_SHARE, ROUNDING

_BLOCKS = 1024


def no_plateau_warning(lacks_ancestors: bool) -> Diagnostic:
    if lacks_ancestors:
        message = "Too few ancestors survive forward walking for it to reach a plateau."
        return Diagnostic("few_ancestors", message, remedy=raising("walk.walkers"))
    message = "Forward walking reaches no plateau in the projection time."
    return Diagnostic("no_projection_plateau", message, remedy=raising("walk.walkers", otherwise="use a better guide"))


@dataclass(frozen=True)
class Projections:
    """The moments at the ordinary projection times."""

    plan: ForwardPlan
    means: Fluctuating  # [projection, column]
    shares: Floats  # of the bins, that the weights leave
    usable: int  # projections
    lacks_ancestors: bool  # for a longer one

    def limit(self, values: Callable[[Floats], Floats]) -> tuple[int, Floats, list[Diagnostic]]:
        """For functions of the moments, along the last axis: the projection to read them at, and their biases there."""
        curves = self.means[: self.usable].apply(values)
        is_known = np.isfinite(curves.mean).all(axis=0)
        curves, biases = curves[:, is_known], np.zeros(curves.mean.shape[1])
        found = find_limit(np.array(self.plan.projections[: self.usable], float), curves, shortest=2)
        biases[is_known] = found.bias
        warnings = [] if found.is_reached else [no_plateau_warning(self.lacks_ancestors)]
        noisiest = curves[found.index, int(curves[found.index].errors().argmax())].deviations
        noise = mean_error(noisiest)
        if noise.error**2 > ROUNDING and sum(map(len, noisiest)) < AUTOCORRELATION_TIMES * noise.autocorrelation_time:
            message = "The run is too short for the observables' autocorrelation time."
            warnings.append(Diagnostic("observables_too_short", message, remedy=raising(STEPS)))
        return found.index, biases, warnings


def _sums_by_projection(
    plan: ForwardPlan, factors: CorrectingFactors, window: float, bins: range, length: int
) -> Floats:
    """[block, (w × row, w, w²), projection, column]. A weight covers all steps from a window before the earliest
    sample to the read-out. A block holds the same samples at each projection, so that their differences are sharp."""
    walk = factors.trace.task.walked.walk
    lookbacks = np.array([0] * plan.moments + [*plan.separations, 0]) * plan.sample_steps
    spans = (
        plan.window_steps(window / walk.beta) + (np.array(plan.projections)[:, None] + 1) * plan.bin_steps + lookbacks
    )

    def rows(first: int, last: int) -> Floats:
        read_at = np.arange(last - first)[:, None] + plan.projections
        values = factors.trace.read("observables", first, last + plan.projections[-1])[read_at, np.arange(len(spans))]
        ends = walk.warmup + (first + read_at[..., None] + 1) * plan.bin_steps
        return factors.weighted(values, ends - spans, ends)

    return block_sums(rows, bins.start, bins.stop, length, spans.size + plan.bin_steps)


def filling_bins(plan: ForwardPlan) -> int:
    """The bins until the walkers remember enough for every row."""
    return plan.projections[-1] + -(-max(plan.separations, default=0) // plan.bin_samples)


def projections_of(
    point: WalkerPoint, plan: ForwardPlan, traces: Sequence[WalkerTrace], energy: EnergyAnalysis
) -> Projections | None:
    longest, ranges = plan.projections[-1], []
    for trace, start in zip(traces, energy.starts, strict=True):
        first = -((trace.task.walked.walk.warmup - start) // plan.bin_steps) + filling_bins(plan)
        ranges.append(range(first - longest, trace.task.walked.bins_in(trace.steps) - longest))
    count = sum(map(len, ranges))
    if count < FEWEST_READINGS:
        return None
    length = block_length([len(bins) for bins in ranges], _BLOCKS)
    parts = zip(energy.factors(traces), ranges, strict=True)
    sums = [_sums_by_projection(plan, factors, energy.window, bins, length) for factors, bins in parts if bins]
    means = Fluctuating.ratio([blocks[:, 0] for blocks in sums], [blocks[:, 1] for blocks in sums])
    totals = np.concatenate(sums).sum(axis=0)
    shares, has_ancestors = totals[1] ** 2 / (count * totals[2]), means.mean[:, -1] >= FEWEST_SAMPLES
    usable = max(int(np.cumprod(has_ancestors & (shares[:, SIGMA_2] >= LEAST_WEIGHT_SHARE)).sum()), 1)
    return Projections(plan, means, shares, usable, not has_ancestors[: usable + 1].all())
