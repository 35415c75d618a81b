"""Computes a lower bound on an error, the *floor*, for events that are too rare for a run to have sampled reliably.

Suppose that a mean depends on n events, each of which shifts it by s. Its statistical error is then s √n. A run that
happens to see too few events therefore finds too small an error, and one that sees none finds no error at all. By the
rule of three, it can't rule out three events more than it has seen. So the floor is 3s, and it matters only while n is
below about twenty.
"""

import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import Noise
from gnmc.stats.thresholds import FEW_EVENTS, UNSEEN_EVENTS


def event_sizes(means: Fluctuating, noise: Noise) -> Floats:
    """Estimate the shift s that a single event causes in each mean, from the skewness of the blocks.

    For a Poisson number of events, n on average, the second and third cumulants of the mean are n s² and n s³. So s is
    the magnitude of their ratio.
    """
    blocks = sum(map(len, means.deviations))
    length = blocks / np.median(noise.independent)  # blocks are joined so that an event lies within one
    deviations = np.concatenate(means.joined(math.ceil(length - 0.5)).deviations)
    squares = np.sum(deviations**2, axis=0)
    return np.abs(np.sum(deviations**3, axis=0)) / np.where(squares > 0, squares, 1) / len(deviations)


def rare_event_floor(means: Fluctuating, noise: Noise, ranges: Floats, samples: float) -> Floats:
    """Return the floor of each mean in a one-dimensional array, such as a density profile.

    `samples` is the number of independent samples. `ranges` says by how much one event changes one sample of each
    entry, and is zero for an entry that can't change. An event that lasts for one sample shifts a mean by
    range/samples.

    An event may also last for many samples, which `event_sizes` detects. An entry whose noise comes from fewer than
    `FEW_EVENTS` events shows what fraction of the run one event takes. The largest such fraction is applied to all
    entries, since the others may have seen no event.
    """
    sizes = event_sizes(means, noise)
    are_few = (noise.errors**2 < FEW_EVENTS * sizes**2) & (ranges > 0)
    share = max(1 / samples, np.max(sizes[are_few] / ranges[are_few], initial=0))
    return UNSEEN_EVENTS * np.maximum(share * ranges, sizes * (ranges > 0))
