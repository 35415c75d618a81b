"""Ground-state observables from the rows of forward walking, with correcting factors and a projection time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnmc.analysis.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis, above_rounding, bounded_exp, cumulative_log_weights
from gnmc.analysis.gamma import mean_error
from gnmc.analysis.gap import EffectiveMass, analyse_gap
from gnmc.analysis.plateau import find_plateau
from gnmc.analysis.series import Fluctuating, Trace, block_length, block_sums
from gnmc.analysis.warnings import LEAST_AUTOCORRELATION_TIMES
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.observables import PAIR_SUMS, SIGMA, SIGMA_2, ForwardPlan, static_observables
from gnmc.spec.settings import Point

_FEWEST_EPOCHS = 20
_FEWEST_ANCESTORS = 5
_BLOCKS = 1024


@dataclass(frozen=True)
class ForwardAnalysis:
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    projection_time: float | None = None
    ancestors: float | None = None
    effective_mass: EffectiveMass | None = None


def _weighted_sums(
    point: Point, plan: ForwardPlan, trace: Trace, energy: EnergyAnalysis, floor: int, epochs: range, length: int
) -> Floats:
    """[block, (w × row, w, w²), projection, column]. A weight covers all steps from a window before the earliest
    sample to the read-out."""
    window = max(round(energy.window / point.walk.beta), 2 * plan.epoch_steps)
    lookbacks = np.array([0] * (PAIR_SUMS + plan.distances) + [*plan.separations, 0]) * plan.sample_steps
    spans = window + (np.array(plan.projections)[:, None] + 1) * plan.epoch_steps + lookbacks
    distinct, places = np.unique(spans, return_inverse=True)

    def rows(first: int, last: int) -> Floats:
        ends = point.walk.warmup + (np.arange(first, last) + 1) * plan.epoch_steps
        start = ends[0] - distinct[-1]
        totals = cumulative_log_weights(trace, floor, start, ends[-1], energy.mean_log_weight)
        ends = ends[:, None] - start
        weights = bounded_exp(totals[ends] - totals[ends - distinct])[:, places.reshape(spans.shape)]
        return np.stack([weights * trace.read("observables", first, last), weights, weights**2], axis=1)

    return block_sums(rows, epochs.start, epochs.stop, length, spans.size + plan.epoch_steps)


def analyse_forward(point: Point, traces: Sequence[Trace], energy: EnergyAnalysis) -> ForwardAnalysis:
    plan, model, warmup = traces[0].forward_plan, point.model, point.walk.warmup
    if plan is None:
        return ForwardAnalysis()
    filling = plan.projections[-1] + -(-max(plan.separations, default=0) // plan.epoch_samples)
    ranges = [
        range(-((warmup - start) // plan.epoch_steps) + filling, (trace.steps - warmup) // plan.epoch_steps)
        for trace, start in zip(traces, energy.starts, strict=True)
    ]
    count = sum(map(len, ranges))
    if count < _FEWEST_EPOCHS:
        needed = (filling + LEAST_AUTOCORRELATION_TIMES) * plan.epoch_steps
        return ForwardAnalysis(
            warnings=[f"The run is too short for forward walking. Raise walk.steps to {needed} or more."]
        )

    length = block_length([len(epochs) for epochs in ranges], _BLOCKS)
    sums = [
        _weighted_sums(point, plan, trace, energy, start, epochs, length)
        for trace, start, epochs in zip(traces, energy.starts, ranges, strict=True)
        if epochs
    ]
    means = Fluctuating.ratio([blocks[:, 0] for blocks in sums], [blocks[:, 1] for blocks in sums])
    totals = np.concatenate(sums).sum(axis=0)
    shares, ancestors = totals[1] ** 2 / (count * totals[2]), means.mean[:, -1]

    has_ancestors, has_weights = ancestors >= _FEWEST_ANCESTORS, shares[:, SIGMA_2] >= LEAST_WEIGHT_SHARE
    usable = max(int(np.cumprod(has_ancestors & has_weights).sum()), 1)
    watched = [SIGMA_2] + [SIGMA] * bool(model.mass) + [PAIR_SUMS + 1] * bool(plan.distances)
    plateau = find_plateau(plan.projections[:usable], [means[:, column] for column in watched], shortest=2)
    chosen = usable - 1 if plateau is None else plateau

    warnings = []
    if plateau is None and not has_ancestors[: usable + 1].all():
        warnings.append(
            "Too few ancestors survive forward walking for the observables to reach a plateau. Raise walk.walkers."
        )
    elif plateau is None:
        warnings.append(
            "The observables reach no plateau in the projection time. Raise walk.walkers, or use a better guide."
        )
    if (
        sum(map(len, sums))
        < LEAST_AUTOCORRELATION_TIMES * mean_error(means[chosen, SIGMA_2].deviations).autocorrelation_time
    ):
        warnings.append("The run is too short for the observables' autocorrelation time. Raise walk.steps.")

    observables = _static_estimates(point, means[chosen])
    effective_mass = None
    if "chiral_gap" in point.measure.observables:
        separations = int((shares[chosen, PAIR_SUMS + plan.distances : -1] >= LEAST_WEIGHT_SHARE).sum())
        gap, effective_mass, gap_warnings = analyse_gap(point, plan, means[chosen], separations)
        observables |= {"chiral_gap": gap} if gap else {}
        warnings += gap_warnings
    time = (plan.projections[chosen] + 0.5) * plan.epoch_steps * point.walk.beta
    return ForwardAnalysis(observables, warnings, time, float(ancestors[chosen]), effective_mass)


def _static_estimates(point: Point, moments: Fluctuating) -> dict[str, Estimate]:
    def observables(values: Floats) -> dict[str, Floats]:
        return static_observables(point.model, point.measure.observables, values)

    names = list(observables(moments.mean))
    if not names:
        return {}
    stacked = moments.apply(lambda values: np.stack(list(observables(values).values()), axis=-1))
    estimates = {
        name: stacked[index].estimate() for index, name in enumerate(names) if np.isfinite(stacked.mean[index])
    }
    return {name: above_rounding(value) if value.error else value for name, value in estimates.items()}
