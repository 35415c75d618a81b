"""The effect on the energy of a walk's subpopulations, which began in different states."""

from dataclasses import dataclass

import numpy as np

from gnmc.solvers.walkers.settings import WalkerTrace


@dataclass(frozen=True)
class Competition:
    """The outcome of the comparisons between the subpopulations of one walk."""

    begun: int  # the number of subpopulations at the start
    left: int  # the number that still differed at the last review
    settled_at: int  # the first step that counts, after the warm-up and after subpopulations were merged or dropped
    spread: float = 0.0  # the uncertainty of the total energy that their differences leave after that step

    @property
    def has_rivals(self) -> bool:
        """Whether several states competed. The disordered start does not count as one."""
        return self.begun > 2


def competition_of(trace: WalkerTrace) -> Competition:
    """Return the outcome of a walk's subpopulations, from its series `families`.

    A subpopulation that was merged or dropped had not reached the ground state. So the steps before that event are left
    out, as long as it lies in the first half of the measured steps. Any subpopulation that remains may be the one in
    the ground state, so the spread covers the energies of all of them.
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
