"""Correlators and snapshots, from the readings of the walkers' paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gnmc.analysis.sampled import Projected, StoredStates
from gnmc.base.arrays import Floats
from gnmc.solvers.walkers.path_plan import PathPlan
from gnmc.solvers.walkers.series.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.series.forward import SHORTEST_BINS
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums

_BLOCKS = 256  # fewer than usual, since a row is long


@dataclass(frozen=True)
class _Replica:
    trace: WalkerTrace
    readings: range
    weights: Floats  # [reading, projection]


def _replica(plan: PathPlan, factors: CorrectingFactors, window: int) -> _Replica:
    """Return a replica's readings. A weight covers the steps from a window before the first sample to the reading."""
    trace, point = factors.trace, factors.trace.task.walked
    readings = range(-((point.walk.warmup - factors.floor) // plan.reading_steps), point.readings_in(trace.steps))
    ends = point.walk.warmup + plan.filling_steps + (np.array(readings, int)[:, None] + 1) * plan.reading_steps
    spans = (
        window
        + (plan.length + (np.array(plan.projections) - plan.projections[-1]) * plan.bin_samples) * plan.sample_steps
    )
    return _Replica(
        trace, readings, bounded_exp(factors.logs(ends - spans, ends)) if readings else np.zeros((0, len(spans)))
    )


class Paths:
    """The readings of all replicas. `moments` tell how many ancestors a projection leaves."""

    def __init__(
        self, point: WalkerPoint, replicas: Sequence[CorrectingFactors], window: float, moments: Projected
    ) -> None:
        assert point.path_plan and point.forward_plan
        self._point, self._plan, self._moments = point, point.path_plan, moments
        steps = point.forward_plan.window_steps(window / point.walk.beta)
        self._replicas = [one for factors in replicas if (one := _replica(self._plan, factors, steps)).readings]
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

    def correlators(self) -> Projected:
        def rows(one: _Replica, first: int, last: int) -> Floats:
            weights = one.weights[first - one.readings.start : last - one.readings.start, :, None]
            return np.concatenate([weights * one.trace.read("correlators", first, last), weights], axis=-1)

        plan, model = self._plan, self._point.model
        length = block_length([len(one.readings) for one in self._replicas], _BLOCKS)
        width = 4 * plan.shapes(model)["correlators"][1]
        sums = [
            block_sums(partial(rows, one), one.readings.start, one.readings.stop, length, width)
            for one in self._replicas
        ]
        return Projected(
            means=Fluctuating.ratio([one[..., :-1] for one in sums], [one[..., -1:] for one in sums]),
            block_steps=length * plan.reading_steps,
            width=plan.paths * plan.pair_ages.shape[1],
            lags=np.array(plan.lags) * plan.sample_steps * self._point.walk.beta,
            fitted_lags=np.searchsorted(plan.lags, plan.fitted_lags).tolist(),
            **self._projections(),
        )
