"""A replica's bins, brought to one length."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.solvers.worldlines.settings import WorldLineTrace


class Bins:
    """Series come as [bin, chain, ...], from the bin `first` on."""

    def __init__(self, trace: WorldLineTrace, first: int = 0) -> None:
        self.trace, self.plan, walk = trace, trace.task.walked.plan, trace.task.walked.walk
        ends = [0, *(end - walk.warmup for end in trace.series["totals"].cadence.ends(trace.steps))]
        self._lengths, self.length = np.diff(ends), ends[-1] - ends[-2]
        self._starts = np.flatnonzero(np.array(ends[:-1]) % self.length == 0)
        self.first, self.chains = first, walk.chains
        last_review = trace.series["tuning"].cadence.rows_after(trace.steps)
        self.beta, _, self.boost, self.stride, self.sample = trace.read("tuning", last_review - 1, last_review)[0]

    def read(self, name: str) -> Floats:
        sums = (self.trace.read(name, 0, len(self._lengths)).T * self._lengths).T
        return np.add.reduceat(sums, self._starts)[self.first :] / self.length

    @property
    def count(self) -> int:
        return len(self._starts) - self.first

    @property
    def sweeps(self) -> int:
        """The sweeps of all chains together."""
        return self.count * self.length * self.chains
