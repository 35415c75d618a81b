"""The bonds' susceptibility, from the fluctuations of K, the kinks on even bonds less those on odd ones.

A dimerisation δ multiplies the weight of each kink by 1 ± δ. For a path with k kinks in a periodic time β, the second
derivative of ln Z therefore gives χ = (⟨K²⟩ − ⟨K⟩² − ⟨k⟩)/(βL).

Between open ends, χ is the response of K in one strip of time to a dimerisation of all strips. A reading with the *lag*
m takes the strips that are at least m from either end, and their response to those within m of them. Both what the ends
add and what the lag leaves out fall exponentially with m, so the usual fit of the decay applies.
"""

import functools

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.catalogue.dimerisation import can_reverse_dimerisation
from gnmc.physics.model import Model


@functools.lru_cache(maxsize=2)
def _pair_weights(lags: tuple[int, ...], strips: int) -> Floats:
    """Return the weight of each product of two strips, by [reading, strip, other strip]. A temperature has no lags."""
    strip, lag = np.arange(strips)[:, None], np.array(lags or [0])[:, None, None]
    is_inside = (lag <= strip) & (strip < strips - lag)
    return (is_inside & (np.abs(strip - strip.T) <= lag)) / (strips - 2 * lag)


def _products(weights: Floats, staggered: Floats) -> Floats:
    return np.einsum("...s,rst,...t->...r", staggered, weights, staggered)


def response_columns(model: Model, lags: tuple[int, ...], hops: Floats) -> Floats:
    """Return, by [sweep, column], the products of K less the kinks for each reading, and then K in each strip.

    `hops` has the numbers of kinks by [sweep, strip, bond].
    """
    weights, staggered = _pair_weights(lags, hops.shape[1]), hops @ model.stagger[: model.bonds]
    return np.hstack([_products(weights, staggered) - np.einsum("ns,rss->nr", hops.sum(axis=2), weights), staggered])


def susceptibilities(model: Model, lags: tuple[int, ...], beta: float, columns: Floats) -> Floats:
    """Return χ by [..., reading], from the means of those columns. If symmetry says that ⟨K⟩ is 0, that is imposed."""
    products, staggered = np.split(columns, [len(lags) or 1], axis=-1)
    if not can_reverse_dimerisation(model):
        products = products - _products(_pair_weights(lags, staggered.shape[-1]), staggered)
    return products * staggered.shape[-1] / (beta * model.sites)
