"""Modes that outlast the ordinary projection times of forward walking, as its tiers show them.

A slow mode makes walkers differ for long: what one measured in an old stretch of time still predicts what it measures
in a new one. A plateau can't rule that out, since a curve that changes slowly enough looks flat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnmc.analysis.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis, bounded_exp, cumulative_log_weights
from gnmc.analysis.series import Fluctuating, Trace, block_length, block_sums
from gnmc.base.arrays import Floats
from gnmc.physics.forward_plan import ForwardPlan

FEWEST_ANCESTORS = 5
_FEWEST_READINGS = 6
_SIGNIFICANT, _LIKELY = 4.5, 2.0
_LASTING = 0.3  # a covariance that keeps more than this from one tier to the next has not begun to decay
_LEFT_AFTER = (1.0, 0.1, 0.005)  # of such a mode's amplitude, at its own tier and the next two
_CAGE = 2.0  # stiffness × time, at which the squared flow is 4 L
_BLOCKS = 256
_WITNESS = -1  # its column in the covariances and variances


@dataclass(frozen=True)
class Tier:
    time: float  # the mean projection time
    means: Fluctuating
    covariances: Floats
    variances: Floats
    readings: int

    @property
    def ancestors(self) -> float:
        return float(self.means.mean[-1])

    @property
    def noise(self) -> float:
        """Of a mean over walkers and readings, in units of the walkers' scatter."""
        return (self.ancestors * self.readings) ** -0.5


@dataclass(frozen=True)
class SlowMode:
    tier: Tier  # the best that there is
    bias: Floats  # by column: how much may be left even there
    left: float  # the share of its amplitude

    @property
    def is_frozen(self) -> bool:
        """It outlasts the longest tier."""
        return self.left == 1

    def share_of_scatter(self, means: Floats, first: Tier, columns: list[int]) -> float:
        """How far it may move the mean of any quantity from these means, in units of the walkers' scatter."""
        varying = [column for column in columns if first.variances[column] > 1e-14]
        shifts = np.hypot(self.tier.means.mean[varying] - means[varying], self.bias[varying])
        return min(float(np.max(shifts / np.sqrt(first.variances[varying]), initial=0)), 1.0)


def _weighted_sums(
    trace: Trace, plan: ForwardPlan, energy: EnergyAnalysis, floor: int, tier: int
) -> tuple[Floats, int]:
    """[block, (w × reading, w, w²), 3, column], and the number of readings."""
    point, length = trace.task.point, 2 << tier
    first_epoch, epochs = -((point.walk.warmup - floor) // plan.epoch_steps), point.epochs_in(trace.steps)
    # Reading j is made when (j + ½) × length epochs have ended, and reaches three lengths back.
    readings = range(3 - (length // 2 - first_epoch) // length, (epochs + length // 2) // length)
    span = round(energy.window / point.walk.beta) + 3 * length * plan.epoch_steps

    def rows(first: int, last: int) -> Floats:
        ended = np.arange(first, last) * length + length // 2
        ends = point.walk.warmup + ended * plan.epoch_steps
        totals = cumulative_log_weights(trace, floor, ends[0] - span, ends[-1], energy.mean_log_weight)
        values = trace.read("slow", ended[0] - 1, ended[-1], length)
        weights = bounded_exp(totals[ends - ends[0] + span] - totals[ends - ends[0]])[:, None, None] + 0 * values
        return np.stack([weights * values, weights, weights**2], axis=1)

    if not readings:
        return np.zeros((0, 3, 3, plan.columns)), 0
    width = 9 * plan.columns + length * plan.epoch_steps
    return block_sums(rows, readings.start, readings.stop, block_length([len(readings)], _BLOCKS), width), len(readings)


def usable_tiers(traces: Sequence[Trace], energy: EnergyAnalysis) -> list[Tier]:
    """As far as there are enough readings, ancestors and weights."""
    plans = [
        (trace, plan, start) for trace, start in zip(traces, energy.starts, strict=True) if (plan := trace.forward_plan)
    ]
    plans, tiers = [entry for entry in plans if entry[1].tiers], []
    for tier in range(min((plan.tiers for _, plan, _ in plans), default=0)):
        sums, counts = zip(
            *(_weighted_sums(trace, plan, energy, start, tier) for trace, plan, start in plans), strict=True
        )
        if sum(counts) < _FEWEST_READINGS:
            break
        filled = [blocks for blocks in sums if len(blocks)]
        means = Fluctuating.ratio([blocks[:, 0] for blocks in filled], [blocks[:, 1] for blocks in filled])
        _, weight, squares = np.concatenate(filled).sum(axis=0)[:, 0, 0]
        readings = weight**2 / squares
        if means.mean[0, -1] < FEWEST_ANCESTORS or readings < LEAST_WEIGHT_SHARE * sum(counts):
            break
        time = 2.5 * (2 << tier) * plans[0][1].epoch_steps * traces[0].task.point.walk.beta
        tiers.append(Tier(time, means[0], means.mean[1], np.maximum(means.mean[2], 0), round(readings)))
    return tiers


def _lasts(tiers: Sequence[Tier], index: int, columns: list[int], significant: float) -> bool:
    """Whether any of these columns shows a mode that has not begun to decay by that tier."""
    tier, covariances = tiers[index], tiers[index].covariances[columns]
    is_clear = covariances > significant * tier.noise * tier.variances[columns] + 1e-14
    return bool(np.any(is_clear & (covariances > _LASTING * tiers[index - 1].covariances[columns])))


def slow_mode(tiers: Sequence[Tier], columns: list[int], is_suspected: bool, has_rivals: bool) -> SlowMode | None:
    """The slowest that these columns or the witness show, unless the ordinary projection times cover it. If they are
    suspected not to, it is taken to last for as long as they do. Rival families are a mode that lasts for ever."""
    last, columns = len(tiers) - 1, [*columns, _WITNESS]
    shown = [index for index in range(1, len(tiers)) if _lasts(tiers, index, columns, _SIGNIFICANT)]
    known = shown + [1] * (is_suspected and last > 1) + [last] * (has_rivals and last >= 0)
    if not known:
        return None
    # Later tiers have fewer readings, so a mode that is known to be there needs less to show that it still is.
    slowest = max(known)
    while slowest < last and _lasts(tiers, slowest + 1, columns, _LIKELY):
        slowest += 1
    return _outlasting(tiers, slowest, shown)


def slow_mode_of_flow(
    tiers: Sequence[Tier], plan: ForwardPlan, columns: list[int], is_suspected: bool, has_rivals: bool
) -> SlowMode | None:
    """A lump that tunnels to and fro between two places makes a flow, which counts as stiffness until the lump has had
    time to come back. So where the particles' place is slow, all the stiffness may be of that kind."""
    place, flow = plan.span("places").start, plan.span("flows").start
    slow = slow_mode(tiers, [*columns, place], is_suspected, has_rivals)
    if slow and (
        any(_lasts(tiers, index, [place], _SIGNIFICANT) for index in range(1, len(tiers)))
        or (slow.is_frozen and tiers[0].variances[place] > 0)
    ):
        slow.bias[flow] = max(slow.bias[flow], slow.left * abs(tiers[0].means.mean[flow]))
    return slow


def beyond_cages(tiers: Sequence[Tier], plan: ForwardPlan, slow: SlowMode | None, time: float) -> SlowMode | None:
    """Until the particles have flowed far enough, they may only be rattling in cages, and no moment need show it. So a
    small stiffness needs a longer projection than `time`, and without one it is an upper bound."""
    if not tiers:
        return slow
    flow, early = plan.span("flows").start, min(1, len(tiers) - 1)
    bound = max(tiers[early].means.mean[flow], 0)
    if bound * (slow.tier.time if slow else time) >= _CAGE:
        return slow
    slow = slow or SlowMode(_cautious(tiers, early), np.zeros(plan.columns), 0.0)
    for index, tier in enumerate(tiers):
        if bound * tier.time >= _CAGE:
            return replace(slow, tier=_cautious(tiers, index))
    slow.bias[flow] = max(slow.bias[flow], min(bound, abs(slow.tier.means.mean[flow])))
    return replace(slow, left=1.0)


def _outlasting(tiers: Sequence[Tier], slowest: int, shown: list[int]) -> SlowMode:
    """Goes as far as is useful beyond the slowest tier in which the mode lasts."""
    beyond, tier = min(len(tiers) - 1 - slowest, len(_LEFT_AFTER) - 1), tiers[slowest]
    # Few ancestors hide a part of the covariance. And a column may feel the mode too faintly to show it at all.
    covariances = np.max([tier.covariances, *(tiers[index].covariances for index in shown if not beyond)], axis=0)
    amplitudes = np.sqrt(np.maximum(covariances, 0) + tier.noise * tier.variances)
    return SlowMode(_cautious(tiers, slowest + beyond), _LEFT_AFTER[beyond] * amplitudes, _LEFT_AFTER[beyond])


def _cautious(tiers: Sequence[Tier], index: int) -> Tier:
    """The few ancestors of a late tier may have missed a rare state, and then scatter too little."""
    noises = [one.noise**2 * one.variances for one in tiers[: index + 1]]
    return replace(tiers[index], variances=np.max(noises, axis=0) / tiers[index].noise ** 2)
