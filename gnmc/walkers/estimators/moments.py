"""From moments to an observable's values, and to the errors that their scatter does not show."""

import functools
import math

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.mean_field import competing_states
from gnmc.physics.model import Model
from gnmc.physics.moments import moments_of
from gnmc.physics.observables import Observable, Values, columns_for, values_of
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import event_size, has_rare_events, student_factor
from gnmc.stats.thresholds import AUTOCORRELATION_TIMES, DECAYS, REACH
from gnmc.walkers.estimators.energy import EnergyAnalysis, above_rounding
from gnmc.walkers.estimators.slow import SlowMode
from gnmc.walkers.guides import SMALL_SITES
from gnmc.walkers.settings import WalkerPoint

_RANDOM_STATES = 64


def _named(point: WalkerPoint, name: Observable, moments: Floats) -> Values:
    return values_of(point.model, columns_for(point.model, point.measure.observables), name, moments)


def stacked_values(point: WalkerPoint, name: Observable, moments: Floats) -> Floats:
    return np.stack(list(_named(point, name, moments).values()), axis=-1)


def plain_estimates(
    point: WalkerPoint, name: Observable, moments: Fluctuating, biases: Floats | float = 0.0
) -> dict[str, Estimate]:
    stacked = moments.apply(lambda values: stacked_values(point, name, values))
    rows = zip(
        _named(point, name, moments.mean), *np.broadcast_arrays(stacked.mean, stacked.errors(), biases), strict=True
    )
    return {
        key: above_rounding(Estimate(value, error).allowing(bias)) if error else Estimate(value, 0)
        for key, value, error, bias in rows
        if np.isfinite(value)
    }


def _slopes(point: WalkerPoint, name: Observable, mean: Floats) -> Floats:
    """[column, value]"""
    with np.errstate(invalid="ignore", divide="ignore"):
        return (stacked_values(point, name, mean + 1e-7 * np.eye(len(mean))) - stacked_values(point, name, mean)) / 1e-7


def _states_with_pairs(model: Model, random: np.random.Generator) -> Array:
    """For each n, one with particles on the sites 0 and n, or with holes where those are the rarer."""
    sites, counts = model.sites, np.array(model.particles)[:, None]
    rare = np.minimum(counts, sites - counts)
    is_first = np.arange(model.flavors) == np.argmax(rare > 0)
    order = random.random((sites, model.flavors, sites))
    order[:, :, 0], order[np.arange(sites), :, np.arange(sites)] = -1, np.where(is_first, -2, -0.5)
    return (order.argsort().argsort() < rare) ^ (rare < counts)


@functools.lru_cache(maxsize=1)
def _random_moments(model: Model, observables: tuple[Observable, ...]) -> Floats:
    packed, random = np.arange(model.sites) < np.array(model.particles)[:, None], np.random.default_rng(0)
    states = random.permuted(np.tile(packed, (_RANDOM_STATES, 1, 1)), axis=-1)
    movers = sum(min(count, model.sites - count) for count in model.particles)
    if 2 * movers < model.sites:  # chance would leave out some sites and distances
        states = np.concatenate([states, _states_with_pairs(model, random)])
    columns = columns_for(model, observables)
    moments = moments_of(model, columns, states)
    moments[:, columns.span("windings")] = movers**2 / (2 * model.sites * model.time_unit)  # all slide by one site
    return moments


@functools.lru_cache(maxsize=1)
def _metastable_moments(model: Model, observables: tuple[Observable, ...], count: int) -> Floats:
    states = competing_states(model, count, np.random.default_rng(0))
    return moments_of(model, columns_for(model, observables), np.array([state.occupations for state in states]))


def _changes(point: WalkerPoint, name: Observable, mean: Floats, moments: Floats) -> Floats:
    """[state, value]: how far states with these moments lie from each value."""
    return np.abs((moments - mean[: moments.shape[1]]) @ _slopes(point, name, mean)[: moments.shape[1]])


def _distances(point: WalkerPoint, name: Observable, mean: Floats) -> dict[str, float]:
    """Of a random state, among those that differ. They are 0 where a conservation law holds."""
    changes = _changes(point, name, mean, _random_moments(point.model, point.measure.observables))
    sizes = np.sum(changes**2, axis=0) / np.maximum(changes.sum(axis=0), 1e-300)
    return dict(zip(_named(point, name, mean), (sizes * (sizes > 1e-6)).tolist(), strict=True))


def _metastable_visits(point: WalkerPoint, name: Observable, mean: Floats, energy: EnergyAnalysis) -> Floats:
    """For each value: how far the furthest metastable state lies, times how long a walker may stay in it."""
    competition = max(energy.competitions, key=lambda one: one.lasted)
    if competition.begun <= 2:  # one of the starts is the disordered one
        return np.zeros_like(stacked_values(point, name, mean))
    moments = _metastable_moments(point.model, point.measure.observables, competition.begun - 1)
    # The subpopulations tell only a typical stay. One beyond the projection times is left to the binning levels.
    assert point.forward_plan
    longest = min(DECAYS * competition.lasted, point.forward_plan.side_walk_steps) * point.step_time
    return _changes(point, name, mean, moments).max(axis=0) * longest


def unseen_events(
    point: WalkerPoint, name: Observable, moments: Fluctuating, energy: EnergyAnalysis, ancestors: float
) -> dict[str, float]:
    """How far each value may be moved by events that the run has seen too few of, or none.

    Where a few events make the noise, a run that happens to have fewer also finds too small an error. And no run can
    rule out that one walker might spend a unit of time in a random state, or longer in a metastable one. Beyond the
    tuner's reach a guide may lock states out, so on a long lattice one ancestor might, for as long as a wave lasts.
    """
    share = 1 / (point.walk.walkers * energy.steps * point.step_time)
    lineage = min(energy.relaxation_steps / energy.steps, 1) / ancestors * (point.model.sites > SMALL_SITES)
    stacked = moments.apply(lambda values: stacked_values(point, name, values))
    visits = _metastable_visits(point, name, moments.mean, energy)
    shifts = {}
    for index, (key, distance) in enumerate(_distances(point, name, moments.mean).items()):
        if distance > 0:
            unseen, series = max(share * max(distance, visits[index]), lineage * distance), stacked[index].deviations
            # Of events that come at random, a run may see none where it should see several.
            shifts[key] = math.hypot(unseen * (REACH if has_rare_events(series) else 1), REACH * event_size(series))
    return shifts


def slow_biases(point: WalkerPoint, name: Observable, slow: SlowMode) -> dict[str, float]:
    """What the mode may have left in each value. That may be too large for a slope to describe a ratio, so it is
    followed out for several errors."""
    mean = slow.level.means.mean
    with np.errstate(invalid="ignore", divide="ignore"):
        shifted = stacked_values(point, name, mean + np.multiply.outer([REACH, -REACH], np.diag(slow.bias)))
    biases = np.abs(shifted - stacked_values(point, name, mean)).max(axis=0).sum(axis=0) / REACH
    sizes = _distances(point, name, mean).items()
    return {key: float(bias) * bool(size) for (key, size), bias in zip(sizes, biases, strict=True)}


def slow_estimates(
    point: WalkerPoint, name: Observable, slow: SlowMode, biases: dict[str, float]
) -> dict[str, Estimate]:
    """With too few readings to tell an error, it is held above what the walkers' scatter leads one to expect."""
    mean, caution = slow.level.means.mean, student_factor(slow.level.readings, REACH)
    floors = slow.level.noise * np.sqrt(slow.level.variances @ _slopes(point, name, mean) ** 2)
    floors *= slow.level.readings < AUTOCORRELATION_TIMES
    sizes = _distances(point, name, mean)
    floor = dict(zip(sizes, floors, strict=True))
    return {
        key: Estimate(one.value, caution * max(one.error, floor[key])).allowing(biases[key]) if sizes[key] else one
        for key, one in plain_estimates(point, name, slow.level.means).items()
    }
