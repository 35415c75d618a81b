"""From mean moments to an observable's values, with their errors and the sizes that they may be off by."""

import functools

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate
from gnmc.observables.kinds import Values
from gnmc.observables.lookup import columns_for, values_of
from gnmc.physics.model import Model
from gnmc.physics.moments import moments_of
from gnmc.spec.settings import Point
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import REACH, ROUNDING

_RANDOM_STATES = 64


def above_rounding(estimate: Estimate) -> Estimate:
    least = ROUNDING * max(abs(estimate.value), 1)
    return estimate if estimate.error >= least else estimate.with_error(least)


def _named(point: Point, name: str, moments: Floats) -> Values:
    return values_of(point.model, columns_for(point.model, point.measure.observables), [name], moments)


def stacked_values(point: Point, name: str, moments: Floats) -> Floats:
    return np.stack(list(_named(point, name, moments).values()), axis=-1)


def plain_estimates(point: Point, name: str, moments: Fluctuating, biases: Floats | float = 0.0) -> dict[str, Estimate]:
    stacked = moments.apply(lambda values: stacked_values(point, name, values))
    rows = zip(
        _named(point, name, moments.mean), stacked.estimates(), np.broadcast_to(biases, stacked.mean.shape), strict=True
    )
    return {
        key: above_rounding(one.allowing(bias)) if one.error else one
        for key, one, bias in rows
        if np.isfinite(one.value)
    }


def slopes_of(point: Point, name: str, mean: Floats) -> Floats:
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


def random_states(model: Model, are_clustered: bool = False) -> Array:
    """In clustered ones, all flavours fill the sites in one order."""
    packed, random = np.arange(model.sites) < np.array(model.particles)[:, None], np.random.default_rng(0)
    states = random.permuted(np.tile(packed, (_RANDOM_STATES, 1, 1)), axis=-1)
    if are_clustered:
        return packed[:, random.random((_RANDOM_STATES, model.sites)).argsort()].swapaxes(0, 1)
    if model.is_grand_canonical:
        return random.random(states.shape) < random.random((len(states), model.flavors, 1))
    if 2 * model.movers < model.sites:  # chance would leave out some sites and distances
        states = np.concatenate([states, _states_with_pairs(model, random)])
    return states


@functools.lru_cache(maxsize=2)
def _random_moments(model: Model, observables: tuple[str, ...], are_clustered: bool) -> Floats:
    columns = columns_for(model, observables)
    moments = moments_of(model, columns, random_states(model, are_clustered))
    moments[:, columns.span("windings")] = model.movers**2 / (
        2 * model.sites * model.time_unit
    )  # all slide by one site
    moments[:, columns.span("bond_orbits")] = -1 / model.time_unit  # at least one hop more or less
    return moments


def changes_to(point: Point, name: str, mean: Floats, moments: Floats) -> Floats:
    """[state, value]: how far states with these moments lie from each value."""
    return np.abs((moments - mean[: moments.shape[1]]) @ slopes_of(point, name, mean)[: moments.shape[1]])


def random_distances(point: Point, name: str, mean: Floats, are_clustered: bool = False) -> dict[str, float]:
    """Of a random state, among those that differ. They are 0 where a conservation law holds."""
    changes = changes_to(point, name, mean, _random_moments(point.model, point.measure.observables, are_clustered))
    sizes = np.sum(changes**2, axis=0) / np.maximum(changes.sum(axis=0), 1e-300)
    return dict(zip(_named(point, name, mean), (sizes * (sizes > 1e-6)).tolist(), strict=True))


def longest_visits(errors: Floats, distances: Floats) -> Floats:
    """How far one visit to a rare state may move each of an observable's values. It may last as long as those to the
    common states, whose noise shows the share of the run that one takes: one over the effective number of samples."""
    varies = np.isfinite(errors) & (distances > 0)
    return distances * np.max(errors[varies] / distances[varies], initial=0) ** 2


def biases_of_values(point: Point, name: str, mean: Floats, biases: Floats) -> dict[str, float]:
    """From those of the moments. They may be too large for a slope to describe a ratio, so each is followed out for
    several errors."""
    with np.errstate(invalid="ignore", divide="ignore"):
        shifted = stacked_values(point, name, mean + np.multiply.outer([REACH, -REACH], np.diag(biases)))
    totals = np.abs(shifted - stacked_values(point, name, mean)).max(axis=0).sum(axis=0) / REACH
    sizes = random_distances(point, name, mean).items()
    return {key: float(total) if size else 0.0 for (key, size), total in zip(sizes, totals, strict=True)}
