"""A replica's bins, with the times that its warm-up has found."""

from gnmc.solvers.projection import EqualBins
from gnmc.solvers.worldlines.settings import WorldLineTrace


class Bins(EqualBins):
    def __init__(self, trace: WorldLineTrace, first: int = 0) -> None:
        super().__init__(trace, first)
        self.plan = trace.task.walked.plan
        self.beta, _, self.boost, self.stride, self.sample = self.tuning
