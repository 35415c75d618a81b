"""Correlators and snapshots, from the readings of the walkers' paths."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gnmc.analysis.sampled import Projected, StoredStates
from gnmc.base.arrays import Floats, Ints
from gnmc.observables.catalogue.covariance import covariance_columns
from gnmc.physics.matrix_correlator import columns_per_lag
from gnmc.physics.operator_basis import VERSION
from gnmc.physics.packing import unpack
from gnmc.solvers.walkers.basis_plan import BasisPlan
from gnmc.solvers.walkers.path_plan import PathPlan
from gnmc.solvers.walkers.series.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.thresholds import FEWEST_READINGS, LEAST_WEIGHT_SHARE, SHORTEST_BINS

_BLOCKS = 256  # fewer than usual, since a row is long


@dataclass(frozen=True)
class _Replica:
    trace: WalkerTrace
    readings: range
    weights: Floats  # [reading, projection]


def _replica(plan: PathPlan | BasisPlan, factors: CorrectingFactors, spans: Ints) -> _Replica:
    """Return a replica's readings. At each projection, a weight covers the last `spans` steps before the reading."""
    trace, point = factors.trace, factors.trace.task.walked
    readings = range(-((point.walk.warmup - factors.floor) // plan.reading_steps), point.readings_in(trace.steps, plan))
    ends = point.walk.warmup + plan.filling_steps + (np.array(readings, int)[:, None] + 1) * plan.reading_steps
    return _Replica(
        trace, readings, bounded_exp(factors.logs(ends - spans, ends)) if readings else np.zeros((0, len(spans)))
    )


def _means(
    replicas: Sequence[_Replica], name: str, length: int, width: int, convert: Callable[[Floats], Floats] = np.asarray
) -> Fluctuating:
    """Return the weighted mean of a series by [projection, column], in blocks of so many rows of this width.

    `convert` takes the stored rows to those that are averaged.
    """

    def rows(one: _Replica, first: int, last: int) -> Floats:
        weights = one.weights[first - one.readings.start : last - one.readings.start, :, None]
        values = convert(one.trace.read(name, first, last)).reshape(*weights.shape[:2], -1)
        return np.concatenate([weights * values, weights], axis=-1)

    sums = [block_sums(partial(rows, one), one.readings.start, one.readings.stop, length, width) for one in replicas]
    return Fluctuating.ratio([one[..., :-1] for one in sums], [one[..., -1:] for one in sums])


def basis_correlator(point: WalkerPoint, replicas: Sequence[CorrectingFactors], window: float) -> Projected | None:
    """Return the matrix correlator, unless the walks lack it, or have too few readings or too little weight."""
    plan, beta = point.plan.basis, point.walk.beta
    if not (plan and plan.version == VERSION and point.forward_plan):
        return None
    span = point.forward_plan.window_steps(window / beta) + plan.length * plan.sample_steps
    found = [one for factors in replicas if (one := _replica(plan, factors, np.array([span]))).readings]
    weights = np.concatenate([np.zeros(0), *(one.weights[:, 0] for one in found)])
    if len(weights) < FEWEST_READINGS or weights.mean() ** 2 < LEAST_WEIGHT_SHARE * np.mean(weights**2):
        return None
    length = block_length([len(one.readings) for one in found], _BLOCKS)
    shape = 1, len(plan.lags), columns_per_lag(plan.operators)
    means = _means(found, "basis", length, math.prod(shape))
    return Projected(
        times=np.array([plan.projection * plan.sample_steps * beta]),
        means=Fluctuating(means.mean.reshape(shape), [blocks.reshape(-1, *shape) for blocks in means.deviations]),
        block_steps=length * plan.reading_steps,
        lags=np.array(plan.lags) * plan.sample_steps * beta,
    )


class Paths:
    """The readings of all replicas. `moments` tell how many ancestors a projection leaves."""

    def __init__(
        self, point: WalkerPoint, replicas: Sequence[CorrectingFactors], window: float, moments: Projected
    ) -> None:
        assert point.path_plan and point.forward_plan
        self._point, self._plan, self._moments = point, point.path_plan, moments
        plan = self._plan
        samples = plan.length + (np.array(plan.projections) - plan.projections[-1]) * plan.bin_samples
        spans = point.forward_plan.window_steps(window / point.walk.beta) + samples * plan.sample_steps
        self._replicas = [one for factors in replicas if (one := _replica(plan, factors, spans)).readings]
        self.readings = sum(len(one.readings) for one in self._replicas)

    def _projections(self) -> dict[str, Any]:
        """Return the fields of `Projections` that correlators and snapshots share."""
        plan, weights = self._plan, np.concatenate([one.weights for one in self._replicas])
        bin_time = plan.bin_samples * plan.sample_steps * self._point.walk.beta
        times = (np.array(plan.projections) + 0.5) * bin_time
        assert self._moments.ancestors is not None
        return {
            "times": times,
            "shortest": SHORTEST_BINS * bin_time,
            "weight_shares": weights.mean(axis=0) ** 2 / np.mean(weights**2, axis=0),
            "ancestors": np.interp(times, self._moments.times, self._moments.ancestors),
            "spacing": plan.reading_steps,
        }

    def states(self) -> StoredStates:
        def read() -> list[tuple[Floats, Floats]]:
            return [
                (one.trace.read("snapshots", one.readings.start, one.readings.stop), one.weights)
                for one in self._replicas
            ]

        width = self._plan.reading_bins * self._plan.snapshots
        return StoredStates(read=read, reading_steps=self._plan.reading_steps, width=width, **self._projections())

    def covariance(self) -> Projected:
        """Return the columns of `density_covariance`, from the snapshots."""
        plan, model = self._plan, self._point.model
        states = plan.reading_bins * plan.snapshots

        def columns(words: Floats) -> Floats:
            excesses = unpack(model, words).sum(axis=-2, dtype=float) - model.mean_density
            return covariance_columns(model, excesses.mean(axis=-2), excesses.swapaxes(-1, -2) @ excesses / states)

        length = block_length([len(one.readings) for one in self._replicas], _BLOCKS)
        width = len(plan.projections) * model.sites * (model.sites + states * model.flavors)
        return Projected(
            means=_means(self._replicas, "snapshots", length, width, columns),
            block_steps=length * plan.reading_steps,
            width=states,
            ranges=max(model.mean_density, model.flavors - model.mean_density),  # a move changes x_i x_j by about x_j
            **self._projections(),
        )

    def correlators(self) -> Projected:
        plan, model = self._plan, self._point.model
        length = block_length([len(one.readings) for one in self._replicas], _BLOCKS)
        return Projected(
            means=_means(self._replicas, "correlators", length, math.prod(plan.shapes(model)["correlators"])),
            block_steps=length * plan.reading_steps,
            width=plan.paths * plan.pair_ages.shape[1],
            lags=np.array(plan.lags) * plan.sample_steps * self._point.walk.beta,
            fitted_lags=np.searchsorted(plan.lags, plan.fitted_lags).tolist(),
            **self._projections(),
        )
