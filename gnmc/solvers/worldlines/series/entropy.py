"""Rényi's entropy, from the counts of `updates/gluing.py`."""

import numpy as np

from gnmc.base.arrays import Floats


def log_ratios(counts: Floats) -> Floats:
    """Return the logarithm of the ratio of each block's Tr ρ² to that of the block before.

    The states in which the next mode agrees belong to both ensembles, so the ratio is their share of the smaller
    block's over their share of the larger one's.
    """
    visits, could_grow, could_shrink = np.moveaxis(counts, -2, 0)
    return np.log((could_grow / visits)[..., :-1] / (could_shrink / visits)[..., 1:])


def entropies(flavors: int, counts: Floats) -> Floats:
    """Return the Rényi entropies of the blocks of one, two and more whole sites."""
    return 0.0 - np.cumsum(log_ratios(counts), axis=-1)[..., flavors - 1 :: flavors]
