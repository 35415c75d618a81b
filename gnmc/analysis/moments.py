"""From moments to an observable's values, and to the errors that their scatter does not show."""

import numpy as np

from gnmc.analysis.doubt import Doubt
from gnmc.analysis.energy import EnergyAnalysis, above_rounding
from gnmc.analysis.series import Fluctuating
from gnmc.analysis.slow import SlowMode
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.observables import (
    SIGMA_2,
    Observable,
    moments_of,
    static_observables,
)
from gnmc.spec.settings import Point

_RANDOM_STATES = 64
_REACH = 3.0  # errors


def _values(point: Point, name: Observable, moments: Floats) -> Floats:
    return np.stack(list(static_observables(point.model, (name,), moments).values()), axis=-1)


def plain_estimates(point: Point, name: Observable, moments: Fluctuating) -> dict[str, Estimate]:
    stacked = moments.apply(lambda values: _values(point, name, values))
    keys = enumerate(static_observables(point.model, (name,), moments.mean))
    estimates = {key: stacked[index].estimate() for index, key in keys if np.isfinite(stacked.mean[index])}
    return {key: above_rounding(value) if value.error else value for key, value in estimates.items()}


def _slopes(point: Point, name: Observable, mean: Floats) -> Floats:
    """[column, value]"""
    with np.errstate(invalid="ignore", divide="ignore"):
        return (_values(point, name, mean + 1e-7 * np.eye(len(mean))) - _values(point, name, mean)) / 1e-7


def _event_sizes(point: Point, name: Observable, mean: Floats) -> dict[str, float]:
    """How far a random state lies from each value. It is 0 where a conservation law holds."""
    model, random = point.model, np.random.default_rng(0)
    packed = np.arange(model.sites) < np.array(model.particles)[:, None]
    densities = random.permuted(np.tile(packed, (_RANDOM_STATES, 1, 1)), axis=-1).sum(axis=1)
    moments = moments_of(model, point.measure.observables, densities)
    changes = (moments - mean[: moments.shape[1]]) @ _slopes(point, name, mean)[: moments.shape[1]]
    sizes = np.sqrt(np.mean(changes**2, axis=0))
    return dict(zip(static_observables(model, (name,), mean), (sizes * (sizes > 1e-6)).tolist(), strict=True))


def unseen_events(point: Point, name: Observable, mean: Floats, energy: EnergyAnalysis) -> dict[str, float]:
    """How far each value would move if one walker had spent a unit of time in a random state. No run can rule that out,
    and it is all the error that there is where the states seen have one value."""
    share = 1 / (point.walk.walkers * energy.steps * point.step_time)
    return {key: share * size for key, size in _event_sizes(point, name, mean).items()}


def spanning_estimates(point: Point, name: Observable, slow: SlowMode) -> dict[str, Estimate]:
    """A tier has few readings, so its error is held above what the walkers' own scatter leads one to expect."""
    mean = slow.tier.means.mean
    floors = slow.tier.noise * np.sqrt(slow.tier.variances @ _slopes(point, name, mean) ** 2)
    # The bias may be too large for a slope to describe a ratio, so follow it out for several errors.
    with np.errstate(invalid="ignore", divide="ignore"):
        shifted = _values(point, name, mean + np.multiply.outer([_REACH, -_REACH], np.diag(slow.bias)))
    biases = np.abs(shifted - _values(point, name, mean)).max(axis=0).sum(axis=0) / _REACH
    sizes = _event_sizes(point, name, mean)
    floor, bias = (dict(zip(sizes, values, strict=True)) for values in (floors, biases))
    return {
        key: Estimate(one.value, max(one.error, floor[key])).widened(bias[key]) if sizes[key] else one
        for key, one in plain_estimates(point, name, slow.tier.means).items()
    }


def ratio_warnings(name: Observable, slow: SlowMode) -> list[Doubt]:
    if name != "binder" or slow.tier.means.mean[SIGMA_2] > (_REACH + 1) * slow.bias[SIGMA_2]:
        return []
    message = "It divides by condensate_squared, whose error reaches zero. Raise walk.steps, or use gnmc exact."
    return [Doubt("unbounded_ratio", message)]
