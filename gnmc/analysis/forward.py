"""Ground-state observables from the rows of forward walking, with correcting factors and a projection time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnmc.analysis.doubt import Doubt
from gnmc.analysis.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis, above_rounding, bounded_exp, cumulative_log_weights
from gnmc.analysis.energy_doubts import LEAST_AUTOCORRELATION_TIMES, NOTEWORTHY, RARE_STATES
from gnmc.analysis.gamma import mean_error
from gnmc.analysis.gap import EffectiveMass, analyse_gap
from gnmc.analysis.mirror import false_vacuum_warnings, may_hide_mirror_image
from gnmc.analysis.plateau import find_plateau
from gnmc.analysis.series import Fluctuating, Trace, block_length, block_sums
from gnmc.analysis.slow import FEWEST_ANCESTORS, SlowMode, slow_mode, usable_tiers
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.observables import (
    PAIR_SUMS,
    SIGMA,
    SIGMA_2,
    ForwardPlan,
    Observable,
    columns_of,
    moments_of,
    needs_moments,
    static_observables,
    symmetric_columns,
)
from gnmc.spec.settings import Point

_FEWEST_EPOCHS = 20
_BLOCKS = 1024
_RANDOM_STATES = 64
_WATCHED = 6  # columns that must reach a plateau; more would raise false alarms
_CONSTANT = 1e-9  # an error that rounding alone makes, where a conservation law fixes the value
_SLOW_NOTE = Doubt(
    "slow_mode",
    "Walkers pass too slowly between states that differ in it, so the error spans those states. "
    "More walk.steps and walk.walkers may narrow it, and gnmc exact does.",
)


@dataclass
class ForwardAnalysis:
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Doubt] = field(default_factory=list)
    notes: list[Doubt] = field(default_factory=list)
    projection_time: float | None = None  # the longest that any observable took
    ancestors: float | None = None  # and the fewest
    effective_mass: EffectiveMass | None = None

    def record_projection(self, time: float, ancestors: float) -> None:
        if time > (self.projection_time or 0):
            self.projection_time, self.ancestors = time, ancestors


@dataclass(frozen=True)
class _Ladder:
    """The moments at the ordinary projection times."""

    plan: ForwardPlan
    means: Fluctuating  # [projection, column]
    shares: Floats  # of the epochs, that the weights leave
    usable: int  # projections
    lacks_ancestors: bool  # for a longer one

    def plateau(self, columns: list[int]) -> tuple[int, list[Doubt]]:
        curves = [self.means[:, column] for column in dict.fromkeys([SIGMA_2, *columns][:_WATCHED])]
        found = find_plateau(self.plan.projections[: self.usable], curves, shortest=2, reach=np.inf)
        chosen, warnings = self.usable - 1 if found is None else found, []
        if found is None and self.lacks_ancestors:
            message = "Too few ancestors survive forward walking for it to reach a plateau. Raise walk.walkers."
            warnings.append(Doubt("few_ancestors", message))
        elif found is None:
            message = (
                "Forward walking reaches no plateau in the projection time. Raise walk.walkers, or use a better guide."
            )
            warnings.append(Doubt("no_projection_plateau", message))
        deviations = self.means[chosen, SIGMA_2 if SIGMA_2 in columns else columns[len(columns) > 1]].deviations
        is_constant = mean_error(deviations).error < _CONSTANT
        if (
            not is_constant
            and sum(map(len, deviations)) < LEAST_AUTOCORRELATION_TIMES * mean_error(deviations).autocorrelation_time
        ):
            message = "The run is too short for the observables' autocorrelation time. Raise walk.steps."
            warnings.append(Doubt("observables_too_short", message))
        return chosen, warnings


def _weighted_sums(
    point: Point, plan: ForwardPlan, trace: Trace, energy: EnergyAnalysis, floor: int, epochs: range, length: int
) -> Floats:
    """[block, (w × row, w, w²), projection, column]. A weight covers all steps from a window before the earliest
    sample to the read-out. A block holds the same samples at each projection, so that their differences are sharp."""
    window = max(round(energy.window / point.walk.beta), 2 * plan.epoch_steps)
    lookbacks = np.array([0] * (PAIR_SUMS + plan.distances) + [*plan.separations, 0]) * plan.sample_steps
    spans = window + (np.array(plan.projections)[:, None] + 1) * plan.epoch_steps + lookbacks

    def rows(first: int, last: int) -> Floats:
        read_at = np.arange(last - first)[:, None] + plan.projections
        values = trace.read("observables", first, last + plan.projections[-1])[read_at, np.arange(len(spans))]
        ends = point.walk.warmup + (first + read_at[..., None] + 1) * plan.epoch_steps
        start = int((ends[0] - spans).min())
        totals = cumulative_log_weights(trace, floor, start, ends.max(), energy.mean_log_weight)
        weights = bounded_exp(totals[ends - start] - totals[ends - start - spans])
        return np.stack([weights * values, weights, weights**2], axis=1)

    return block_sums(rows, epochs.start, epochs.stop, length, spans.size + plan.epoch_steps)


def _filling(plan: ForwardPlan) -> int:
    """The epochs until the walkers remember enough for every row."""
    return plan.projections[-1] + -(-max(plan.separations, default=0) // plan.epoch_samples)


def _ladder(point: Point, plan: ForwardPlan, traces: Sequence[Trace], energy: EnergyAnalysis) -> _Ladder | None:
    warmup, longest = point.walk.warmup, plan.projections[-1]
    ranges = [
        range(
            -((warmup - start) // plan.epoch_steps) + _filling(plan) - longest,
            (trace.steps - warmup) // plan.epoch_steps - longest,
        )
        for trace, start in zip(traces, energy.starts, strict=True)
    ]
    count = sum(map(len, ranges))
    if count < _FEWEST_EPOCHS:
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
    return _Ladder(plan, means, shares, usable, not has_ancestors[: usable + 1].all())


def analyse_forward(point: Point, traces: Sequence[Trace], energy: EnergyAnalysis, hop_rate: float) -> ForwardAnalysis:
    """Each observable has its own projection time, so that a slow one spoils no other."""
    plan, model, result = traces[0].forward_plan, point.model, ForwardAnalysis()
    if plan is None:
        return result
    wanted = [name for name in point.measure.observables if needs_moments((name,))]
    ladder = _ladder(point, plan, traces, energy)
    if ladder is None:
        needed = (_filling(plan) + LEAST_AUTOCORRELATION_TIMES) * plan.epoch_steps
        message = f"The run is too short for forward walking. Raise walk.steps to {needed} or more."
        return ForwardAnalysis(warnings=[Doubt("observables_too_short", message, tuple(wanted))])

    result.warnings += false_vacuum_warnings(point, energy, ladder.means[ladder.usable - 1, SIGMA].estimate())
    tiers, epoch_time = usable_tiers(traces, energy), plan.epoch_steps * point.walk.beta
    watched = symmetric_columns(model, point.measure.observables)
    has_rivals = any(rivalry.left > 1 for rivalry in energy.rivalries)
    estimates: dict[str, Estimate]
    for name in wanted:
        columns = columns_of(model, name)
        chosen, warnings = ladder.plateau(columns) if columns else (0, [])
        # A mode that one column shows may move another by many errors, and yet too little for that one to show it.
        slow = slow_mode(tiers, watched, bool(warnings), has_rivals) if columns else None
        time, ancestors = (plan.projections[chosen] + 0.5) * epoch_time, float(ladder.means.mean[chosen, -1])
        if name == "chiral_gap":
            separations = int((ladder.shares[chosen, PAIR_SUMS + plan.distances : -1] >= LEAST_WEIGHT_SHARE).sum())
            gap = analyse_gap(point, plan, ladder.means[chosen], separations, hop_rate, not (slow or warnings))
            estimates, result.effective_mass = {name: gap.estimate} if gap.estimate else {}, gap.curve
            warnings, notes = gap.warnings, gap.notes
        elif slow:
            estimates, warnings, notes = _spanning_estimates(point, name, slow), [], [_SLOW_NOTE] * slow.is_frozen
            time, ancestors = slow.tier.time, slow.tier.ancestors
        else:
            estimates, notes = _estimates(point, name, ladder.means[chosen]), []
        if name != "chiral_gap":
            unseen = _unseen_events(point, name, ladder.means.mean[chosen], energy)
            rare = [key for key, one in estimates.items() if unseen[key] > NOTEWORTHY * one.error]
            estimates = {key: one.widened(unseen[key]) for key, one in estimates.items()}
            result.notes += [RARE_STATES.about(rare)] * bool(rare)
        if name == "condensate" and may_hide_mirror_image(
            point, energy, estimates[name], ladder.means.mean[0, SIGMA_2]
        ):
            estimates[name], notes = estimates[name].widened(estimates[name].value), [_SLOW_NOTE]
        result.observables |= estimates
        result.record_projection(time, ancestors)
        result.warnings += [warning.about(estimates or [name]) for warning in warnings]
        result.notes += [note.about(estimates) for note in notes]
    return result


def _values(point: Point, name: Observable, moments: Floats) -> Floats:
    return np.stack(list(static_observables(point.model, (name,), moments).values()), axis=-1)


def _estimates(point: Point, name: Observable, moments: Fluctuating) -> dict[str, Estimate]:
    stacked = moments.apply(lambda values: _values(point, name, values))
    keys = enumerate(static_observables(point.model, (name,), moments.mean))
    estimates = {key: stacked[index].estimate() for index, key in keys if np.isfinite(stacked.mean[index])}
    return {key: above_rounding(value) if value.error else value for key, value in estimates.items()}


def _slopes(point: Point, name: Observable, mean: Floats) -> Floats:
    """[column, value]"""
    with np.errstate(invalid="ignore", divide="ignore"):
        return (_values(point, name, mean + 1e-7 * np.eye(len(mean))) - _values(point, name, mean)) / 1e-7


def _unseen_events(point: Point, name: Observable, mean: Floats, energy: EnergyAnalysis) -> dict[str, float]:
    """How far each value would move if one walker had spent a unit of time in a random state. No run can rule that out,
    and it is all the error that there is where the states seen have one value."""
    model, random = point.model, np.random.default_rng(0)
    packed = np.arange(model.sites) < np.array(model.particles)[:, None]
    densities = random.permuted(np.tile(packed, (_RANDOM_STATES, 1, 1)), axis=-1).sum(axis=1)
    moments = moments_of(model, point.measure.observables, densities)
    changes = (moments - mean[: moments.shape[1]]) @ _slopes(point, name, mean)[: moments.shape[1]]
    sizes = np.sqrt(np.mean(changes**2, axis=0))
    sizes *= (sizes > 1e-6) / (point.walk.walkers * energy.steps * point.step_time)  # or else a conservation law holds
    return dict(zip(static_observables(model, (name,), mean), sizes.tolist(), strict=True))


def _spanning_estimates(point: Point, name: Observable, slow: SlowMode) -> dict[str, Estimate]:
    """A tier has few readings, so its error is held above what the walkers' own scatter leads one to expect."""
    mean = slow.tier.means.mean
    slopes = _slopes(point, name, mean)
    floors = slow.tier.noise * np.sqrt(slow.tier.variances @ slopes**2)
    limits = dict(
        zip(
            static_observables(point.model, (name,), mean),
            zip(floors, slow.bias @ np.abs(slopes), strict=True),
            strict=True,
        )
    )
    return {
        key: Estimate(one.value, max(one.error, limits[key][0])).widened(limits[key][1])
        if one.error > _CONSTANT
        else one
        for key, one in _estimates(point, name, slow.tier.means).items()
    }
