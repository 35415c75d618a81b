"""The correcting factors, which remove the population bias.

Resampling resets the walkers' mean weight to 1 after each step. A correcting factor restores what was discarded: it is
the product of the mean weights over a range of steps.
"""

from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.solvers.walkers.settings import WalkerTrace


def bounded_exp(exponent: Floats) -> Floats:
    """Return exp of the clipped exponent, so that collapsed weights lead to a warning and not to an overflow."""
    return np.exp(np.clip(exponent, -150, 150))


@dataclass(frozen=True)
class CorrectingFactors:
    """The correcting factors of one replica, computed from its series `log_weight`."""

    trace: WalkerTrace
    floor: int  # the first step that counts; earlier steps contribute the factor 1
    mean: float  # the mean log weight, which is subtracted from that of each step

    def logs(self, starts: Ints, stops: Ints) -> Floats:
        """Return the log of the correcting factor for the steps from each of `starts` until just before its stop."""
        origin, end = int(starts.min()), int(stops.max())
        known = min(max(origin, self.floor), end)
        sums = np.cumsum(self.trace.read("log_weight", known, end) - self.mean)
        totals = np.concatenate([np.zeros(known - origin + 1), sums])
        return totals[stops - origin] - totals[starts - origin]

    def weighted(self, values: Floats, starts: Ints, stops: Ints) -> Floats:
        """Return w × values, w and w², stacked along axis 1, where w is the factor from each start to its stop."""
        weights = np.broadcast_to(bounded_exp(self.logs(starts, stops)), values.shape)
        return np.stack([weights * values, weights, weights**2], axis=1)
