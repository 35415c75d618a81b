"""Rényi's entropy, from the counts of `updates/gluing.py`."""

import numpy as np

from gnmc.base.arrays import Floats


def log_ratios(counts: Floats) -> Floats:
    """Of Tr ρ² for each block to the one before. The states in which the next mode agrees belong to both ensembles, so
    the ratio is their share of the smaller block's over their share of the larger one's."""
    visits, could_grow, could_shrink = np.moveaxis(counts, -2, 0)
    return np.log((could_grow / visits)[..., :-1] / (could_shrink / visits)[..., 1:])


def entropies(flavors: int, counts: Floats) -> Floats:
    """By the number of whole sites, from 1 on."""
    return 0.0 - np.cumsum(log_ratios(counts), axis=-1)[..., flavors - 1 :: flavors]
