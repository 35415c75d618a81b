"""The Green functions at equal times, from the crossings that `updates/green.py` counts.

A head passes the time of its tail 2/L times a worm for each unit of ⟨c†c⟩ between their sites.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.observables.catalogue.transfers import set_count
from gnmc.physics.correlators import flavor_means
from gnmc.physics.model import Model


def by_distance(model: Model, sums: Floats) -> Floats:
    """Return means over the pairs (n, n + R), by [..., ring, R from 0].

    `sums` is by [..., ring, |x − y|], and has been summed over all sites x and y. The antiperiodic ring comes first.
    On it, the way from x to y across the closing bond has a minus sign.
    """
    near = sums[..., 1 : model.farthest + 1]
    if model.is_ring:
        near = near + sums[..., : -model.farthest - 1 : -1] * np.array([[-1], [1]])
    return np.concatenate([sums[..., :1], near / 2], axis=-1) / model.pair_counts


def green_columns_of(model: Model, crossings: Floats, states: Array) -> Floats:
    """Return the columns of `green_function`, by [sweep, reading, column].

    The crossings per worm are by [sweep, reading, flavour, ring, distance], and one state by [sweep, flavour, site].
    """
    means = by_distance(model, crossings.sum(axis=2))[..., 1:] * (model.sites / (2 * model.flavors))
    even, odd = np.moveaxis(means, 2, 0)  # a flavour with an even number of particles is on the antiperiodic ring
    columns = [even + odd, even - odd] if model.has_both_rings else [even + odd]
    filling = [states.mean(axis=(1, 2))[:, None, None]] if model.is_grand_canonical else []
    return np.concatenate(columns + filling, axis=-1)


def flavor_green_columns(model: Model, crossings: Floats, states: Array) -> Floats:
    """Return the columns of `flavor_green_function`, from the same."""
    means, particles = by_distance(model, crossings) * (model.sites / 2), states.sum(axis=2, dtype=int)
    means[..., 0] = ((particles[..., None] % 2 == np.arange(2)) * particles[..., None] / model.sites)[:, None]
    even, odd = np.moveaxis(means, 3, 0)
    sets = np.stack([even + odd, even - odd][: set_count(model)], axis=2)
    return (flavor_means(model) @ sets).reshape(*crossings.shape[:2], -1)
