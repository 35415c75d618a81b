"""The moments of forward walking at its ordinary projection times, with correcting factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic
from gnmc.physics.moments import SIGMA_2
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.gamma import mean_error
from gnmc.stats.plateau import find_plateau
from gnmc.walkers.estimators.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis
from gnmc.walkers.estimators.energy_diagnostics import LEAST_AUTOCORRELATION_TIMES
from gnmc.walkers.estimators.factors import CorrectingFactors
from gnmc.walkers.estimators.slow import FEWEST_ANCESTORS
from gnmc.walkers.forward_plan import ForwardPlan
from gnmc.walkers.settings import WalkerPoint, WalkerTrace

FEWEST_READINGS = 20
_BLOCKS = 1024
_WATCHED = 6  # columns that must reach a plateau; more would raise false alarms
_KEPT = 2 / 3  # of the independent samples: the error then grows by about a fifth at most
_CONSTANT = 1e-9  # an error that rounding alone makes, where a conservation law fixes the value


def watched(columns: Sequence[int]) -> list[int]:
    """A few from all along a series, and its first two."""
    places = [0, 1, *np.linspace(0, len(columns) - 1, _WATCHED - 2).round().astype(int)[1:]]
    return [columns[place] for place in dict.fromkeys(places) if 0 <= place < len(columns)]


def no_plateau_warning(lacks_ancestors: bool) -> Diagnostic:
    if lacks_ancestors:
        message = "Too few ancestors survive forward walking for it to reach a plateau. Raise walk.walkers."
        return Diagnostic("few_ancestors", message)
    message = "Forward walking reaches no plateau in the projection time. Raise walk.walkers, or use a better guide."
    return Diagnostic("no_projection_plateau", message)


@dataclass(frozen=True)
class Projections:
    """The moments at the ordinary projection times."""

    plan: ForwardPlan
    means: Fluctuating  # [projection, column]
    shares: Floats  # of the bins, that the weights leave
    usable: int  # projections
    lacks_ancestors: bool  # for a longer one

    def slowest_waves(self, columns: list[int], waves: Floats) -> list[Fluctuating]:
        """Of a transform: the longest wave and the strongest. Either may drift by several of its own errors, while no
        single distance shows it."""
        transform = self.means.apply(lambda means: means[..., columns] @ waves)
        return [transform[:, index] for index in {1, 1 + int(transform.mean[0, 1:].argmax())}]

    def plateau(self, columns: list[int], more: Sequence[Fluctuating] = ()) -> tuple[int, list[Diagnostic]]:
        first = dict.fromkeys([SIGMA_2, *columns][: _WATCHED - len(more)])
        curves = [*(self.means[:, column] for column in first), *more]
        found = find_plateau(self.plan.projections[: self.usable], curves, shortest=2, reach=np.inf)
        chosen = self.usable - 1 if found is None else found
        warnings = [no_plateau_warning(self.lacks_ancestors)] * (found is None)
        deviations = self.means[chosen, SIGMA_2 if SIGMA_2 in columns else columns[len(columns) > 1]].deviations
        noise, count = mean_error(deviations), sum(map(len, deviations))
        if noise.error >= _CONSTANT and count < LEAST_AUTOCORRELATION_TIMES * noise.autocorrelation_time:
            message = "The run is too short for the observables' autocorrelation time. Raise walk.steps."
            warnings.append(Diagnostic("observables_too_short", message))
        return chosen, warnings

    def cheaply_beyond(self, plateau: int) -> int:
        """A drift of one or two errors looks flat, so the projection goes on for as long as that adds little noise."""
        samples = (self.means.mean[:, -1] * self.shares[:, SIGMA_2])[plateau : self.usable]
        return plateau + int(np.cumprod(samples[1:] >= _KEPT * samples[0]).sum())


def _sums_by_projection(
    plan: ForwardPlan, factors: CorrectingFactors, window: float, bins: range, length: int
) -> Floats:
    """[block, (w × row, w, w²), projection, column]. A weight covers all steps from a window before the earliest
    sample to the read-out. A block holds the same samples at each projection, so that their differences are sharp."""
    walk = factors.trace.task.point.walk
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
        first = -((trace.task.point.walk.warmup - start) // plan.bin_steps) + filling_bins(plan)
        ranges.append(range(first - longest, trace.task.point.bins_in(trace.steps) - longest))
    count = sum(map(len, ranges))
    if count < FEWEST_READINGS:
        return None
    length = block_length([len(bins) for bins in ranges], _BLOCKS)
    parts = zip(energy.factors(traces), ranges, strict=True)
    sums = [_sums_by_projection(plan, factors, energy.window, bins, length) for factors, bins in parts if bins]
    means = Fluctuating.ratio([blocks[:, 0] for blocks in sums], [blocks[:, 1] for blocks in sums])
    totals = np.concatenate(sums).sum(axis=0)
    shares, has_ancestors = totals[1] ** 2 / (count * totals[2]), means.mean[:, -1] >= FEWEST_ANCESTORS
    usable = max(int(np.cumprod(has_ancestors & (shares[:, SIGMA_2] >= LEAST_WEIGHT_SHARE)).sum()), 1)
    return Projections(plan, means, shares, usable, not has_ancestors[: usable + 1].all())
