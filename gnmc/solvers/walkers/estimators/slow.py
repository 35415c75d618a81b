"""Modes that outlast the ordinary projection times of forward walking, as its levels show them.

A slow mode makes walkers differ for long: what one measured in an old stretch of time still predicts what it measures
in a new one. A plateau can't rule that out, since a curve that changes slowly enough looks flat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.factors import CorrectingFactors
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.settings import WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.thresholds import ALARM, DELOCALISED, FEWEST_SAMPLES, LASTING, LEAST_WEIGHT_SHARE, LIKELY, ROUNDING

_LEFT_AFTER = (
    1.0,
    LASTING**2,
    LASTING**4,
)  # of a mode's amplitude, at the last level in which it lasts, and the next two
_BLOCKS = 256
_PROBE = -1  # its column in the covariances and variances


@dataclass(frozen=True)
class BinningLevel:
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
    level: BinningLevel  # the best that there is
    bias: Floats  # by column: how much may be left even there
    left: float  # the share of its amplitude

    @property
    def is_frozen(self) -> bool:
        """It outlasts the longest level."""
        return self.left == 1

    def share_of_scatter(self, means: Floats, first: BinningLevel, columns: list[int]) -> float:
        """How far it may move the mean of any quantity from these means, in units of the walkers' scatter."""
        varying = [column for column in columns if first.variances[column] > ROUNDING]
        shifts = np.hypot(self.level.means.mean[varying] - means[varying], self.bias[varying])
        return min(float(np.max(shifts / np.sqrt(first.variances[varying]), initial=0)), 1.0)


def _sums_of_level(factors: CorrectingFactors, plan: ForwardPlan, window: float, level: int) -> tuple[Floats, int]:
    """[block, (w × reading, w, w²), 3, column], and the number of readings."""
    trace, point, length = factors.trace, factors.trace.task.walked, 2 << level
    first_bin, bins = -((point.walk.warmup - factors.floor) // plan.bin_steps), point.bins_in(trace.steps)
    # Reading j is made when (j + ½) × length bins have ended, and reaches three lengths back.
    readings = range(3 - (length // 2 - first_bin) // length, (bins + length // 2) // length)
    span = round(window / point.walk.beta) + 3 * length * plan.bin_steps

    def rows(first: int, last: int) -> Floats:
        ended = np.arange(first, last) * length + length // 2
        ends = point.walk.warmup + ended[:, None, None] * plan.bin_steps
        return factors.weighted(trace.read("slow", ended[0] - 1, ended[-1], length), ends - span, ends)

    if not readings:
        return np.zeros((0, 3, 3, plan.columns)), 0
    width = 9 * plan.columns + length * plan.bin_steps
    return block_sums(rows, readings.start, readings.stop, block_length([len(readings)], _BLOCKS), width), len(readings)


def usable_levels(traces: Sequence[WalkerTrace], energy: EnergyAnalysis) -> list[BinningLevel]:
    """As far as there are enough readings, ancestors and weights."""
    plans = [
        (one, plan) for one in energy.factors(traces) if (plan := one.trace.task.walked.forward_plan) and plan.levels
    ]
    levels = []
    for level in range(min((plan.levels for _, plan in plans), default=0)):
        sums, counts = zip(*(_sums_of_level(*pair, energy.window, level) for pair in plans), strict=True)
        if sum(counts) <= FEWEST_SAMPLES:
            break
        filled = [blocks for blocks in sums if len(blocks)]
        means = Fluctuating.ratio([blocks[:, 0] for blocks in filled], [blocks[:, 1] for blocks in filled])
        _, weight, squares = np.concatenate(filled).sum(axis=0)[:, 0, 0]
        readings = weight**2 / squares
        if means.mean[0, -1] < FEWEST_SAMPLES or readings < LEAST_WEIGHT_SHARE * sum(counts):
            break
        time = 2.5 * (2 << level) * plans[0][1].bin_steps * traces[0].task.walked.walk.beta
        levels.append(BinningLevel(time, means[0], means.mean[1], np.maximum(means.mean[2], 0), round(readings)))
    return levels


def _lasts(levels: Sequence[BinningLevel], index: int, columns: list[int], significant: float) -> bool:
    """Whether any of these columns shows a mode that has not begun to decay by that level."""
    level, covariances = levels[index], levels[index].covariances[columns]
    is_clear = covariances > significant * level.noise * level.variances[columns] + ROUNDING
    return bool(np.any(is_clear & (covariances > LASTING * levels[index - 1].covariances[columns])))


def slow_mode(
    levels: Sequence[BinningLevel], columns: list[int], is_suspected: bool, is_split: bool
) -> SlowMode | None:
    """The slowest that these columns or the probe show, unless the ordinary projection times cover it. If they are
    suspected not to, it is taken to last for as long as they do. A split population is a mode that never ends."""
    last, columns = len(levels) - 1, [*columns, _PROBE]
    shown = [index for index in range(1, len(levels)) if _lasts(levels, index, columns, ALARM)]
    known = shown + [1] * (is_suspected and last > 1) + [last] * (is_split and last >= 0)
    if not known:
        return None
    # Later levels have fewer readings, so a mode that is known to be there needs less to show that it still is.
    slowest = max(known)
    while slowest < last and _lasts(levels, slowest + 1, columns, LIKELY):
        slowest += 1
    return _outlasting(levels, slowest, shown)


def winding_mode(
    levels: Sequence[BinningLevel], plan: ForwardPlan, columns: list[int], is_suspected: bool, is_split: bool
) -> SlowMode | None:
    """A bound cluster that tunnels to and fro between two places makes a winding, which counts as stiffness until it
    has had time to come back. So where the particles' place is slow, all the stiffness may be of that kind."""
    place, winding = plan.span("places").start, plan.span("windings").start
    slow = slow_mode(levels, [*columns, place], is_suspected, is_split)
    if slow and (
        any(_lasts(levels, index, [place], ALARM) for index in range(1, len(levels)))
        or (slow.is_frozen and levels[0].variances[place] > 0)
    ):
        slow.bias[winding] = max(slow.bias[winding], slow.left * abs(levels[0].means.mean[winding]))
    return slow


def delocalised(
    levels: Sequence[BinningLevel], plan: ForwardPlan, slow: SlowMode | None, time: float
) -> SlowMode | None:
    """Until the particles have wound far enough, they may be localised, and no moment need show it. So a
    small stiffness needs a longer projection than `time`, and without one it is an upper bound."""
    if not levels:
        return slow
    winding, early = plan.span("windings").start, min(1, len(levels) - 1)
    bound = max(levels[early].means.mean[winding], 0)
    if bound * (slow.level.time if slow else time) >= DELOCALISED:
        return slow
    slow = slow or SlowMode(_cautious(levels, early), np.zeros(plan.columns), 0.0)
    for index, level in enumerate(levels):
        if bound * level.time >= DELOCALISED:
            return replace(slow, level=_cautious(levels, index))
    slow.bias[winding] = max(slow.bias[winding], min(bound, abs(slow.level.means.mean[winding])))
    return replace(slow, left=1.0)


def _outlasting(levels: Sequence[BinningLevel], slowest: int, shown: list[int]) -> SlowMode:
    """Goes as far as is useful beyond the slowest level in which the mode lasts."""
    beyond, level = min(len(levels) - 1 - slowest, len(_LEFT_AFTER) - 1), levels[slowest]
    # Few ancestors hide a part of the covariance. And a column may feel the mode too faintly to show it at all.
    covariances = np.max([level.covariances, *(levels[index].covariances for index in shown if not beyond)], axis=0)
    amplitudes = np.sqrt(np.maximum(covariances, 0) + level.noise * level.variances)
    return SlowMode(_cautious(levels, slowest + beyond), _LEFT_AFTER[beyond] * amplitudes, _LEFT_AFTER[beyond])


def _cautious(levels: Sequence[BinningLevel], index: int) -> BinningLevel:
    """The few ancestors of a late level may have missed a rare state, and then scatter too little."""
    noises = [one.noise**2 * one.variances for one in levels[: index + 1]]
    return replace(levels[index], variances=np.max(noises, axis=0) / levels[index].noise ** 2)
