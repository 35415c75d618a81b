"""The communication between the MPI ranks of one population within a step. The kernel calls back into Python for it."""

import ctypes

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.solvers.team import Team
from gnmc.solvers.walkers.costs import CHUNK, bounds_in
from gnmc.solvers.walkers.measurements.forward import Forward
from gnmc.solvers.walkers.population.reconfigure import Ensemble
from gnmc.solvers.walkers.population.steps import BIN, MOMENTS, WALKERS, WEIGHTS
from gnmc.solvers.walkers.tuning.adapt import Optimizer


class Exchange:
    """The callback through which `run_steps` exchanges data with the other ranks.

    `address` is the C function pointer that the kernel calls, or 0 if there is only one rank. `failure` holds any
    exception that the callback has caught.
    """

    def __init__(
        self, team: Team, ensemble: Ensemble, optimizer: Optimizer, forward: Forward, walkers: Floats, interrupt: Ints
    ) -> None:
        self._team, self._ensemble, self._optimizer, self._forward = team, ensemble, optimizer, forward
        self.has_trial, self._tables, self._interrupt = False, [walkers, forward.memory], interrupt
        self._bounds = bounds_in(team, ensemble.size)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(self._answer)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0 if team.size > 1 else 0
        self.failure: Exception | None = None

    def _answer(self, what: int) -> bool:
        """Exchange the data that `what` names, and return whether the kernel must abandon its call.

        An exception can't pass through the kernel, so it is stored in `failure` for the caller to raise.
        """
        if self.failure:
            return True
        chunk_bounds = -(-self._bounds // CHUNK)
        try:
            if what == WEIGHTS:
                return self._pool_weights()
            if what == WALKERS:
                self._move_walkers()
            elif what == MOMENTS:
                self._team.pool(chunk_bounds, self._optimizer.moments)
            elif what == BIN:
                self._team.pool(chunk_bounds, self._forward.chunk_sums)
                self._team.pool(self._bounds, self._forward.ancestors)
        except Exception as error:
            self.failure = error
        return bool(self.failure)

    def _pool_weights(self) -> bool:
        """Give every rank the weights and energies of all walkers, and return whether any rank was interrupted.

        An interrupted rank signals that by sending an infinite energy for its first walker.
        """
        ensemble = self._ensemble
        if self._interrupt[0]:
            ensemble.energies[self._bounds[self._team.rank]] = np.inf
        trials = ensemble.trials if self.has_trial else ()
        self._team.pool(self._bounds, ensemble.log_weights, ensemble.energies, *trials)
        return bool(np.any(ensemble.energies[self._bounds[:-1]] == np.inf))

    def _move_walkers(self) -> None:
        """Make those copies of the resampling whose parent and hole are on different ranks.

        A parent is sent to a rank only once, however many holes it fills there.
        """
        ensemble, rank, offset = self._ensemble, self._team.rank, self._bounds[self._team.rank]
        self._team.broadcast(ensemble.plan)  # ranks on other processors may round differently, and plan other copies
        parents, holes = ensemble.parents[: ensemble.copies[0]], ensemble.holes[: ensemble.copies[0]]
        # Both lists are sorted, so the copies with a parent on one rank are contiguous, as are those with a hole there.
        by_parent, by_hole = np.searchsorted(parents, self._bounds), np.searchsorted(holes, self._bounds)
        edges = np.cumsum([table.shape[1] for table in self._tables])
        outgoing, incoming, destinations = {}, {}, {}
        for other, copies in _overlaps(by_parent, by_hole, rank):
            outgoing[other] = np.hstack([table[np.unique(parents[copies]) - offset] for table in self._tables])
        for other, copies in _overlaps(by_hole, by_parent, rank):
            travellers, which = np.unique(parents[copies], return_inverse=True)
            incoming[other], destinations[other] = np.empty((len(travellers), edges[-1])), (holes[copies], which)
        self._team.trade(outgoing, incoming)
        for other, (places, which) in destinations.items():
            for table, rows in zip(self._tables, np.split(incoming[other][which], edges[:-1], axis=1), strict=True):
                table[places - offset] = rows


def _overlaps(ours: Ints, theirs: Ints, rank: int) -> list[tuple[int, slice]]:
    """Return each other rank whose range in `theirs` overlaps this rank's range in `ours`, with the overlap.

    Both arrays divide the list of copies among the ranks, and hold the boundaries.
    """
    starts, stops = np.maximum(theirs[:-1], ours[rank]), np.minimum(theirs[1:], ours[rank + 1])
    others = np.flatnonzero(starts < stops).tolist()
    return [(other, slice(starts[other], stops[other])) for other in others if other != rank]
