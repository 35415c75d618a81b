"""This module turns series at rising projection times into estimates. It is the one place that assembles errors.

An error combines the noise, the biases that the fits of the decay and any second time step have measured, and the floor
for rare events. docs/errors.md explains each.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnmc.analysis.mixing import Mixing
from gnmc.analysis.sampled import Projected, Projections, Sampled
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.base.estimate import DECAY, NOISE, RARE_EVENTS, Estimate, Source
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.decay import Limit, find_limit
from gnmc.stats.gamma import Noise
from gnmc.stats.rare import rare_event_floor
from gnmc.stats.thresholds import FEWEST_ANCESTORS, LEAST_WEIGHT_SHARE, REACH, ROOM_TO_DECAY, ROUNDING, UNSEEN_EVENTS


@dataclass(frozen=True)
class Reading:
    """A reading holds some means at the projection time that the fit of their decay has chosen."""

    means: Fluctuating
    limit: Limit
    time: float
    noise: Noise


@dataclass(frozen=True)
class Reader:
    """A reader turns the series of one run into estimates, using that run's autocorrelation time."""

    sampled: Sampled
    mixing: Mixing
    lifetime: float = 0.0  # the imaginary time for which a state may persist, if that is longer than `mixing` shows

    def read(
        self, series: Projected, values: Callable[[Floats], Floats], slowest: float = 0.0, index: int | None = None
    ) -> Reading:
        """Return a reading of the functions `values` of a series' columns.

        `slowest` is the relaxation time of any mode that is known to exist. Unless the `index` of a time is given, a
        fit of the decay chooses it. The fit gets the usual times and as many later ones as that mode needs, and then
        more while the values still change.
        """
        times = series.times
        count = min(int(np.searchsorted(times, max(series.usual, ROOM_TO_DECAY * slowest))) + 1, len(times))
        while True:
            curves = series.means[:count].apply(values)
            limit = _limit_of(series.until(count), curves, slowest, index, self.sampled.rounding)
            if limit.is_reached or count == len(times):
                means = limit.read(curves)
                return Reading(means, limit, float(times[limit.index]), self.noise(series, means))
            count += 1

    def noise(self, series: Projected, means: Fluctuating) -> Noise:
        return means.noise(self.mixing.slowest_steps / series.block_steps)

    def samples(self, series: Projections) -> float:
        """Return the number of independent samples in a series."""
        sampled, lifetime = self.sampled, min(self.lifetime, series.times[usable_count(series) - 1])
        lasting_steps = lifetime / sampled.step_time if sampled.step_time else 0
        readings = sum(sampled.steps) / max(2 * self.mixing.autocorrelation_time, series.spacing, lasting_steps)
        return readings * series.width * max(series.span / max(lifetime, sampled.point.model.time_unit), 1)

    def cluster_warnings(self, series: Projected, estimates: Sequence[Estimate], ranges: Floats) -> list[Diagnostic]:
        """Return a warning if the run is too short to rule out that a few moves of bound clusters exceed an error."""
        sampled = self.sampled
        samples = self.samples(replace(series, spacing=max(series.spacing, sampled.cluster_steps)))
        shifts = UNSEEN_EVENTS * sampled.point.model.flavors * ranges / samples
        if not (sampled.cluster_steps and np.any(shifts > [REACH * one.error for one in estimates])):
            return []
        cause = (
            "Bound clusters of three or more flavours move so seldom that the run may have missed their rare places."
        )
        return [Diagnostic("bound_clusters", cause, remedy=raising(STEPS), is_inherent=True)]

    def estimates(self, series: Projected, reading: Reading, ranges: Floats, name: Hashable) -> list[Estimate]:
        """Return the estimates of a reading, whose values one rare event changes by `ranges` in one sample.

        The measured bias has a sign, and is fully correlated among all values that are given the same `name`. The
        bias's own error has the same correlations as the noise.
        """
        floors, limit = rare_event_floor(reading.means, reading.noise, ranges, self.samples(series)), reading.limit
        estimates = []
        for index, direction in enumerate(reading.means.directions()):
            parts = {Source(NOISE): reading.noise.errors[index] * direction, **reading.means.step_parts(index)}
            if limit.bias_error[index] or limit.bias[index]:
                parts[Source(DECAY, name)] = np.append(limit.bias_error[index] * direction, limit.bias[index])
            estimate = Estimate.of_parts(reading.means.mean[index], parts).widened(floors[index], RARE_EVENTS)
            estimates.append(above_rounding(estimate, self.sampled.rounding) if estimate.error else estimate)
        return estimates


def _limit_of(series: Projected, curves: Fluctuating, slowest: float, index: int | None, precision: float) -> Limit:
    """Return the limit of those curves that have values. With a single time there is nothing to fit."""
    is_known, zeros = np.isfinite(curves.mean).all(axis=0), np.zeros(curves.mean.shape[1])
    if not is_known.any() or (len(series.times) == 1 and series.shortest <= series.times[0]):
        return Limit((0, 0), zeros, zeros, True)
    # A mode that is slower than all times looks like a constant, and no fit can measure it.
    slowest = min(slowest, series.times[-1])
    limit = find_limit(
        series.times,
        curves[:, is_known],
        series.shortest,
        slowest,
        index=index,
        precision=precision,
        longest=series.longest,
    )
    bias, bias_error = zeros.copy(), zeros.copy()
    bias[is_known], bias_error[is_known] = limit.bias, limit.bias_error
    return replace(limit, bias=bias, bias_error=bias_error)


def usable_count(projections: Projections) -> int:
    """Return how many of the times have enough weight and enough ancestors. The first time always counts."""
    is_usable = np.ones(len(projections.times), bool)
    if projections.weight_shares is not None:
        is_usable &= projections.weight_shares[: len(is_usable)] >= LEAST_WEIGHT_SHARE
    if projections.ancestors is not None:
        is_usable &= projections.ancestors[: len(is_usable)] >= FEWEST_ANCESTORS
    return max(int(np.cumprod(is_usable).sum()), 1)


def usable(series: Projected) -> Projected:
    return series.until(usable_count(series))


def above_rounding(estimate: Estimate, rounding: float = ROUNDING) -> Estimate:
    """Return the estimate with an error of at least `rounding`, relative to its value or to 1."""
    least = rounding * max(abs(estimate.value), 1)
    return estimate if estimate.error >= least else estimate.widened((least**2 - estimate.error**2) ** 0.5)
