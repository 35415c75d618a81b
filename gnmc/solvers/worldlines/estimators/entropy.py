"""Rényi's entropy, from the counts of `updates/gluing.py`."""

import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model


def log_ratios(counts: Floats) -> Floats:
    """Of Tr ρ² for each block to the one before. The states in which the next mode agrees belong to both ensembles, so
    the ratio is their share of the smaller block's over their share of the larger one's."""
    visits, could_grow, could_shrink = np.moveaxis(counts, -2, 0)
    return np.log((could_grow / visits)[..., :-1] / (could_shrink / visits)[..., 1:])


def entropies(flavors: int, counts: Floats) -> Floats:
    """By the number of whole sites, from 1 on."""
    return 0.0 - np.cumsum(log_ratios(counts), axis=-1)[..., flavors - 1 :: flavors]


def hidden_coherence(model: Model, blocks: int) -> Floats:
    """By the size of the block: the logarithm of the ways to place bound clusters in it. If no sweep makes them hop,
    the replicas take their superposition for a mixture, whose entropy is higher by at most that. Loops move pairs, and
    in a crystal the sites outside decide those inside."""
    terms = model.hamiltonian
    if model.flavors < 3 or model.has_staggered_vacua or terms.pair.diagonal().min() + terms.flavor_pair.min() >= 0:
        return np.zeros(blocks)
    clusters = max(min(count, model.sites - count) for count in model.particles)
    return np.array([math.log(math.comb(size, min(clusters, size // 2))) for size in range(1, blocks + 1)])
