"""The moments of forward walking at its ordinary projection times, with correcting factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.analysis.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis, bounded_exp, cumulative_log_weights
from gnmc.analysis.energy_doubts import LEAST_AUTOCORRELATION_TIMES
from gnmc.analysis.gamma import mean_error
from gnmc.analysis.plateau import find_plateau
from gnmc.analysis.series import Fluctuating, Trace, block_length, block_sums
from gnmc.analysis.slow import FEWEST_ANCESTORS
from gnmc.base.arrays import Floats
from gnmc.base.doubt import Doubt
from gnmc.physics.forward_plan import ForwardPlan
from gnmc.physics.moments import SIGMA_2
from gnmc.spec.settings import Point

FEWEST_READINGS = 20
_BLOCKS = 1024
_WATCHED = 6  # columns that must reach a plateau; more would raise false alarms
_KEPT = 2 / 3  # of the independent samples: the error then grows by about a fifth at most
_CONSTANT = 1e-9  # an error that rounding alone makes, where a conservation law fixes the value


def watched(columns: Sequence[int]) -> list[int]:
    """A few from all along a series, and its first two."""
    places = [0, 1, *np.linspace(0, len(columns) - 1, _WATCHED - 2).round().astype(int)[1:]]
    return [columns[place] for place in dict.fromkeys(places) if 0 <= place < len(columns)]


def no_plateau_warning(lacks_ancestors: bool) -> Doubt:
    if lacks_ancestors:
        message = "Too few ancestors survive forward walking for it to reach a plateau. Raise walk.walkers."
        return Doubt("few_ancestors", message)
    message = "Forward walking reaches no plateau in the projection time. Raise walk.walkers, or use a better guide."
    return Doubt("no_projection_plateau", message)


@dataclass(frozen=True)
class Ladder:
    """The moments at the ordinary projection times."""

    plan: ForwardPlan
    means: Fluctuating  # [projection, column]
    shares: Floats  # of the epochs, that the weights leave
    usable: int  # projections
    lacks_ancestors: bool  # for a longer one

    def slowest_waves(self, columns: list[int], waves: Floats) -> list[Fluctuating]:
        """Of a transform: the longest wave and the strongest. Either may drift by several of its own errors, while no
        single distance shows it."""
        transform = self.means.apply(lambda means: means[..., columns] @ waves)
        return [transform[:, index] for index in {1, 1 + int(transform.mean[0, 1:].argmax())}]

    def plateau(self, columns: list[int], more: Sequence[Fluctuating] = ()) -> tuple[int, list[Doubt]]:
        first = dict.fromkeys([SIGMA_2, *columns][: _WATCHED - len(more)])
        curves = [*(self.means[:, column] for column in first), *more]
        found = find_plateau(self.plan.projections[: self.usable], curves, shortest=2, reach=np.inf)
        chosen = self.usable - 1 if found is None else found
        warnings = [no_plateau_warning(self.lacks_ancestors)] * (found is None)
        deviations = self.means[chosen, SIGMA_2 if SIGMA_2 in columns else columns[len(columns) > 1]].deviations
        noise, count = mean_error(deviations), sum(map(len, deviations))
        if noise.error >= _CONSTANT and count < LEAST_AUTOCORRELATION_TIMES * noise.autocorrelation_time:
            message = "The run is too short for the observables' autocorrelation time. Raise walk.steps."
            warnings.append(Doubt("observables_too_short", message))
        return chosen, warnings

    def cheaply_beyond(self, plateau: int) -> int:
        """A drift of one or two errors looks flat, so the projection goes on for as long as that adds little noise."""
        samples = (self.means.mean[:, -1] * self.shares[:, SIGMA_2])[plateau : self.usable]
        return plateau + int(np.cumprod(samples[1:] >= _KEPT * samples[0]).sum())


def _weighted_sums(
    point: Point, plan: ForwardPlan, trace: Trace, energy: EnergyAnalysis, floor: int, epochs: range, length: int
) -> Floats:
    """[block, (w × row, w, w²), projection, column]. A weight covers all steps from a window before the earliest
    sample to the read-out. A block holds the same samples at each projection, so that their differences are sharp."""
    window = max(round(energy.window / point.walk.beta), 2 * plan.epoch_steps)
    lookbacks = np.array([0] * plan.moments + [*plan.separations, 0]) * plan.sample_steps
    spans = window + (np.array(plan.projections)[:, None] + 1) * plan.epoch_steps + lookbacks

    def rows(first: int, last: int) -> Floats:
        read_at = np.arange(last - first)[:, None] + plan.projections
        values = trace.read("observables", first, last + plan.projections[-1])[read_at, np.arange(len(spans))]
        ends = trace.task.point.walk.warmup + (first + read_at[..., None] + 1) * plan.epoch_steps
        start = int((ends[0] - spans).min())
        totals = cumulative_log_weights(trace, floor, start, ends.max(), energy.mean_log_weight)
        weights = bounded_exp(totals[ends - start] - totals[ends - start - spans])
        return np.stack([weights * values, weights, weights**2], axis=1)

    return block_sums(rows, epochs.start, epochs.stop, length, spans.size + plan.epoch_steps)


def filling_epochs(plan: ForwardPlan) -> int:
    """The epochs until the walkers remember enough for every row."""
    return plan.projections[-1] + -(-max(plan.separations, default=0) // plan.epoch_samples)


def ladder_of(point: Point, plan: ForwardPlan, traces: Sequence[Trace], energy: EnergyAnalysis) -> Ladder | None:
    longest = plan.projections[-1]
    ranges = [
        range(
            -((trace.task.point.walk.warmup - start) // plan.epoch_steps) + filling_epochs(plan) - longest,
            trace.task.point.epochs_in(trace.steps) - longest,
        )
        for trace, start in zip(traces, energy.starts, strict=True)
    ]
    count = sum(map(len, ranges))
    if count < FEWEST_READINGS:
        return None
    length = block_length([len(epochs) for epochs in ranges], _BLOCKS)
    sums = [
        _weighted_sums(point, plan, trace, energy, start, epochs, length)
        for trace, start, epochs in zip(traces, energy.starts, ranges, strict=True)
        if epochs
    ]
    means = Fluctuating.ratio([blocks[:, 0] for blocks in sums], [blocks[:, 1] for blocks in sums])
    totals = np.concatenate(sums).sum(axis=0)
    shares, has_ancestors = totals[1] ** 2 / (count * totals[2]), means.mean[:, -1] >= FEWEST_ANCESTORS
    usable = max(int(np.cumprod(has_ancestors & (shares[:, SIGMA_2] >= LEAST_WEIGHT_SHARE)).sum()), 1)
    return Ladder(plan, means, shares, usable, not has_ancestors[: usable + 1].all())
