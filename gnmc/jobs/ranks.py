"""The processes that share a run: one alone, or the ranks of an MPI job."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from gnmc.base.errors import InputError
from gnmc.base.resources import affinity
from gnmc.jobs.status import TaskStatus

Value = TypeVar("Value")


class Ranks:
    """A process on its own."""

    rank, size, sharers = 0, 1, 1

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return [value]

    def on_first(self, function: Callable[[], Value]) -> Value:
        """Calls the function on rank 0. Every rank gets its result or its exception, so none waits for ever."""
        outcome: Value | Exception | None = None
        if self.rank == 0:
            try:
                outcome = function()
            except Exception as error:
                outcome = error
        outcome = self.gather(outcome)[0]
        if isinstance(outcome, Exception):
            raise outcome
        return outcome  # type: ignore[return-value]

    def share_of(self, statuses: Sequence[TaskStatus]) -> list[TaskStatus]:
        """Deals each task in turn to the rank with the least work. All ranks come to the same deal."""
        loads, mine = [0.0] * self.size, []
        for status in statuses:
            rank = loads.index(min(loads))
            loads[rank] += status.work_left
            if rank == self.rank:
                mine.append(status)
        return mine


class MpiRanks(Ranks):
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). Install the extra gnmc[mpi], "
                "and load your cluster's MPI or install the package mpich."
            ) from None
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        places = self.gather((MPI.Get_processor_name(), affinity()))
        self.sharers = sum(host == places[self.rank][0] and bool(cores & affinity()) for host, cores in places)

    def gather(self, value: Value) -> list[Value]:
        arrival = self._world.Ibarrier()
        while not arrival.Test():  # a blocking call would spin on a core that a working rank may need
            time.sleep(0.02)
        return self._world.allgather(value)
