"""Correlators, dispersions and snapshots, from the readings of the walkers' paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnmc.analysis.dispersion import Dispersion, analyse_dispersion
from gnmc.analysis.estimates import above_rounding
from gnmc.analysis.snapshots import Snapshots
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.observables.series import names_of
from gnmc.physics.correlators import connected
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.path_plan import PathPlan
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.decay import find_limit
from gnmc.stats.gamma import student_factor
from gnmc.stats.thresholds import FEWEST_READINGS, LEAST_WEIGHT_SHARE, REACH

_BLOCKS = 256


@dataclass(frozen=True)
class _Replica:
    trace: WalkerTrace
    readings: range
    weights: Floats  # [reading, projection]


def _replica(plan: PathPlan, factors: CorrectingFactors, window: int) -> _Replica:
    """A weight covers all steps from a window before the earliest sample to the reading."""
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


class PathReader:
    """The moments have less noise. So they tell the `earliest` projection that may do and the `latest` that has
    ancestors, both in bins, and by what share of the walkers' scatter slow modes may move a mean after that."""

    def __init__(
        self,
        point: WalkerPoint,
        traces: Sequence[WalkerTrace],
        energy: EnergyAnalysis,
        earliest: int,
        latest: int,
        slow_share: float,
    ) -> None:
        assert point.path_plan and point.forward_plan
        self._point, self._plan, self._slow_share = point, point.path_plan, slow_share
        window = point.forward_plan.window_steps(energy.window / point.walk.beta)
        self._replicas = [
            one for factors in energy.factors(traces) if (one := _replica(self._plan, factors, window)).readings
        ]
        self.readings = sum(len(one.readings) for one in self._replicas)
        if self.is_short:
            return
        weights = np.concatenate([one.weights for one in self._replicas])
        has_weight = weights.mean(axis=0) ** 2 >= LEAST_WEIGHT_SHARE * np.mean(weights**2, axis=0)
        self._usable = max(int(np.cumprod(has_weight & (np.array(self._plan.projections) <= latest)).sum()), 1)
        self._earliest = min(int(np.searchsorted(self._plan.projections, max(earliest, 2))), self._usable - 1)
        self._times = np.array(self._plan.projections[: self._usable], float)
        self.is_projected = (
            self._plan.projections[self._usable - 1] >= min(max(earliest, 2), self._plan.projections[-1])
            and has_weight[0]
        )

    @property
    def is_short(self) -> bool:
        return self.readings < FEWEST_READINGS

    def snapshots(self) -> Snapshots:
        def read() -> list[tuple[Floats, Floats]]:
            return [
                (
                    one.trace.read("snapshots", one.readings.start, one.readings.stop)[:, : self._usable],
                    one.weights[:, : self._usable],
                )
                for one in self._replicas
            ]

        time = self.readings * self._plan.reading_steps * self._point.step_time
        return Snapshots(
            self._point.model,
            read,
            self._times,
            self._earliest,
            1 / (self._point.walk.walkers * time),
            self._slow_share,
        )

    def _mean_rows(self) -> Fluctuating:
        def rows(one: _Replica, first: int, last: int) -> Floats:
            weights = one.weights[first - one.readings.start : last - one.readings.start, :, None]
            return np.concatenate([weights * one.trace.read("correlators", first, last), weights], axis=-1)

        length, width = (
            block_length([len(one.readings) for one in self._replicas], _BLOCKS),
            self._plan.shapes(self._point.model)["correlators"][1],
        )
        sums = [
            block_sums(partial(rows, one), one.readings.start, one.readings.stop, length, 4 * width)
            for one in self._replicas
        ]
        return Fluctuating.ratio(
            [one[:, : self._usable, :-1] for one in sums], [one[:, : self._usable, -1:] for one in sums]
        )

    def correlator(self, name: str, hop_rate: float) -> tuple[dict[str, Estimate], Dispersion]:
        model, plan, step = self._point.model, self._plan, self._plan.sample_steps * self._point.walk.beta
        curves = self._mean_rows().apply(partial(connected, model, plan.channels, name))
        asked = np.searchsorted(plan.lags, np.round(np.array(self._point.measure.times) / step))
        fitted = np.searchsorted(plan.lags, plan.fitted_lags)
        index = max(find_limit(self._times, curves[:, :, 0]).index, self._earliest)
        values = curves[:, :, asked].apply(lambda one: one.reshape(*one.shape[:-2], -1))
        # A product of two amplitudes scatters by about their variance, which is about Nf in a random state.
        unseen = model.flavors / (self.readings * plan.paths * plan.pair_ages.shape[1])
        floors = np.repeat(np.hypot(self._slow_share * curves.mean[index, :, 0], unseen), len(asked))
        biases = np.hypot(find_limit(self._times, values).biases[index], floors)
        found = values[index].estimates(values[index].errors() * student_factor(self.readings, REACH))
        names = names_of(name, (len(curves.mean[0]), len(asked)))
        estimates = {
            key: above_rounding(one.allowing(bias)) for key, one, bias in zip(names, found, biases, strict=True)
        }
        is_projected = self.is_projected and not self._slow_share
        return estimates, analyse_dispersion(
            model, name, step * np.array(plan.lags)[fitted], curves[index][:, fitted], hop_rate, is_projected
        )
