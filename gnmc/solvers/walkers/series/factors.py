"""Correcting factors: the products of the mean weights that reconfiguration has thrown away."""

from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.solvers.walkers.settings import WalkerTrace


def bounded_exp(exponent: Floats) -> Floats:
    """Collapsed weights should end in a warning, not in an overflow."""
    return np.exp(np.clip(exponent, -150, 150))


@dataclass(frozen=True)
class CorrectingFactors:
    trace: WalkerTrace
    floor: int  # steps before this one count as 1
    mean: float  # of the log weight, which each step's is measured from

    def logs(self, starts: Ints, stops: Ints) -> Floats:
        """Of the products over the steps from each start to before its stop."""
        origin, end = int(starts.min()), int(stops.max())
        known = min(max(origin, self.floor), end)
        sums = np.cumsum(self.trace.read("log_weight", known, end) - self.mean)
        totals = np.concatenate([np.zeros(known - origin + 1), sums])
        return totals[stops - origin] - totals[starts - origin]

    def weighted(self, values: Floats, starts: Ints, stops: Ints) -> Floats:
        """[row, (w × value, w, w²), ...]"""
        weights = np.broadcast_to(bounded_exp(self.logs(starts, stops)), values.shape)
        return np.stack([weights * values, weights, weights**2], axis=1)
