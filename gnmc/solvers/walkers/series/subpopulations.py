"""What the subpopulations of a walk, begun in different states, say about its energy."""

from dataclasses import dataclass

import numpy as np

from gnmc.solvers.walkers.settings import WalkerTrace


@dataclass(frozen=True)
class Competition:
    begun: int  # subpopulations
    left: int  # those that still differed at the last review
    settled_at: int  # the step from which the walk is measured, for their sake
    spread: float = 0.0  # of the total energy: what they leave undecided after that step

    @property
    def has_rivals(self) -> bool:
        """Several states compete. One of the starts is just the disordered one."""
        return self.begun > 2


def competition_of(trace: WalkerTrace) -> Competition:
    """Return what a walk's subpopulations have done.

    One that was merged or dropped had not come to the ground state, so the steps before that are left out, up to half
    of the run. The ground state may be that of any that is left, so the spread covers their energies.
    """
    point = trace.task.walked
    ends, warmup = np.array(point.reviews_in(trace.steps)), point.walk.warmup
    if point.plan.subpopulations == 1 or not len(ends):
        return Competition(1, 1, warmup)
    shares, excesses = trace.read("families", 0, len(ends)).transpose(2, 0, 1)
    counts = np.count_nonzero(shares, axis=1)
    changes = ends[:-1][(counts[1:] < counts[:-1]) & (counts[:-1] > 1)]
    settled_at = int(changes[changes <= (warmup + trace.steps) / 2].max(initial=warmup))

    durations = np.diff(np.maximum([0, *ends], settled_at))
    weights = durations[:, None] * shares / max(durations.sum(), 1)
    parts, is_left = (weights * excesses).sum(axis=0), (shares[-1] > 0) & (weights.sum(axis=0) > 0)
    variance = np.sum(parts[is_left] ** 2 / weights.sum(axis=0)[is_left]) + parts[~is_left].sum() ** 2
    begun, left = np.maximum(counts[[0, -1]], 1).tolist()
    return Competition(begun, left, settled_at, float(np.sqrt(variance)))
