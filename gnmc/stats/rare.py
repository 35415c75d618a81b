"""The floor under an error, for events that are too rare for a run to have counted them.

The noise of a mean that rests on n events of the size s is s √n. A run that happens to see too few of them therefore
finds too small an error, and one that sees none finds no error at all. By the rule of three, it can't rule out three
events more than it has seen. So the floor is 3s, and it matters only while n is below about twenty.
"""

import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import Noise
from gnmc.stats.thresholds import FEW_EVENTS, UNSEEN_EVENTS


def event_sizes(means: Fluctuating, noise: Noise) -> Floats:
    """Return how far one of the events that make up the noise moves each mean: its third cumulant over its second."""
    blocks = sum(map(len, means.deviations))
    length = blocks / np.median(noise.independent)  # an event must lie within one block
    deviations = np.concatenate(means.joined(math.ceil(length - 0.5)).deviations)
    squares = np.sum(deviations**2, axis=0)
    return np.abs(np.sum(deviations**3, axis=0)) / np.where(squares > 0, squares, 1) / len(deviations)


def rare_event_floor(means: Fluctuating, noise: Noise, ranges: Floats, samples: float) -> Floats:
    """Return the floors of a row of means, such as a profile, that are taken over so many independent samples.

    One event changes one sample by its entry in `ranges`, which is zero where nothing can change. An event may also
    last for many samples. The skewness of the noise shows that, and an entry that rests on a few events shows it for
    the others, which may have seen none.
    """
    sizes = event_sizes(means, noise)
    are_few = (noise.errors**2 < FEW_EVENTS * sizes**2) & (ranges > 0)
    share = max(1 / samples, np.max(sizes[are_few] / ranges[are_few], initial=0))
    return UNSEEN_EVENTS * np.maximum(share * ranges, sizes * (ranges > 0))
