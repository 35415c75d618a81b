"""Provides the communication between the processes of a run, which are a single process or the ranks of an MPI job."""

import os
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import numpy as np

from gnmc.base.arrays import Array, Ints
from gnmc.base.errors import InputError
from gnmc.base.resources import affinity
from gnmc.solvers.team import Team

Value = TypeVar("Value")

_SPIN_SECONDS = 0.02  # a wait polls without sleeping for this long
_EXIT_SECONDS = 1.0  # rank 0 exits this much later than the other ranks
# The requests of unfinished sends are kept alive here, since they own the messages' memory, which MPI may still read.
_abandoned_sends: list[Any] = []


class Ranks(Team):
    """All processes of a run. This base class is a single process without MPI, which sends messages only to itself."""

    # `neighbours` counts the ranks on this node, and `sharers` those that may use this rank's cores. Both include this
    # rank.
    neighbours, sharers = 1, 1
    can_share = True  # whether several ranks can work on one task, which requires that any thread may call MPI

    def __init__(self) -> None:
        self._inbox: deque[Any] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Release any resources of MPI. A single process has none."""

    def let_first_end_last(self) -> None:
        """Shut MPI down and delay rank 0, so that it exits last. Every rank must call this just before it exits.

        Only rank 0 may exit with a code other than 0, upon which Slurm's `KillOnBadExit` would kill any remaining
        ranks.
        """

    def send(self, rank: int, message: Any) -> None:
        """Send a message to a rank, which may be this one, without waiting for it to be received."""
        self._inbox.append(message)

    def received(self) -> Iterator[Any]:
        """Yield the messages that have arrived, without waiting for more."""
        while self._inbox:
            yield self._inbox.popleft()

    @contextmanager
    def team(self, members: Sequence[int], serial: int) -> Iterator[Team]:
        """Provide the team of the ranks `members`. All of them must call this, and no other rank.

        `serial` is a number that distinguishes this team from others that are being formed at the same time.
        """
        yield Team()

    def abort(self) -> None:
        """End all ranks at once, after a failure that has left the other members of a team waiting."""


def _wait(*requests: Any) -> None:
    """Wait until these MPI requests are complete, by polling them and yielding or sleeping in between.

    MPI's own blocking calls would keep a core busy that a working rank may need.
    """
    began = time.monotonic()
    for request in requests:
        while not request.Test():
            if (waited := time.monotonic() - began) < _SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(min(waited / 50, 0.02))


class MpiTeam(Team):
    """A team whose members communicate through an MPI communicator. `Team` documents the methods."""

    def __init__(self, communicator: Any) -> None:
        self._communicator, self.rank, self.size = communicator, communicator.rank, communicator.size

    def gather(self, value: Value) -> list[Value]:
        _wait(self._communicator.Ibarrier())  # the blocking call below begins only when all members have arrived
        return self._communicator.allgather(value)

    def pool(self, bounds: Ints, *tables: Array) -> None:
        from mpi4py import MPI

        def begin(table: Array) -> Any:
            edges = bounds * table[0].size
            return self._communicator.Iallgatherv(MPI.IN_PLACE, [table, (np.diff(edges).tolist(), edges[:-1].tolist())])

        _wait(*map(begin, tables))

    def broadcast(self, array: Array) -> None:
        _wait(self._communicator.Ibcast(array))

    def trade(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        # MPI counts elements in 32 bits, so an array is sent in groups of rows of at most about 1 GiB.
        def blocks(array: Array) -> list[Array]:
            rows = max((1 << 30) // max(array[0].nbytes, 1), 1)
            return [array[first : first + rows] for first in range(0, len(array), rows)]

        _wait(
            *(self._communicator.Irecv(block, rank) for rank, array in incoming.items() for block in blocks(array)),
            *(self._communicator.Isend(block, rank) for rank, array in outgoing.items() for block in blocks(array)),
        )


def _launched_tasks() -> tuple[int, str]:
    """Return the number of processes that srun or mpiexec has started, according to the environment.

    The second result is the advice to give if MPI nevertheless reports only one process.
    """

    def number(name: str) -> int:
        return int(os.environ[name]) if os.environ.get(name, "").isdecimal() else 0

    by_mpiexec = max(number("OMPI_COMM_WORLD_SIZE"), number("PMI_SIZE"))
    in_a_step = number("SLURM_PROCID") or {"SLURM_STEP_ID", "SLURM_STEPID", "SLURM_STEP_NUM_TASKS"} & os.environ.keys()
    by_srun = number("SLURM_STEP_NUM_TASKS") or max(number("SLURM_NTASKS"), number("SLURM_PROCID") + 1)
    if in_a_step and by_srun > 1 and by_mpiexec != 1:
        return by_srun, "Give srun your MPI's plugin: --mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI. Or use mpiexec."
    return by_mpiexec, "Use the mpiexec of the MPI library that mpi4py loads, or choose that with MPI4PY_LIBMPI."


class MpiRanks(MpiTeam, Ranks):
    """The ranks of an MPI job.

    No send waits for its receiver. MPI need not buffer a message, so two ranks that sent to each other with blocking
    calls could both wait for ever.
    """

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). Install the extra gnmc[mpi], "
                "and load your cluster's MPI or install the package mpich."
            ) from None
        launched, cure = _launched_tasks()
        if MPI.COMM_WORLD.size == 1 < launched:
            raise InputError(f"{launched} processes were started, but MPI tells each that it is alone. {cure}")
        Ranks.__init__(self)
        self._sends: list[Any] = []  # the requests of messages that are still on their way
        MpiTeam.__init__(self, MPI.COMM_WORLD.Dup())  # a copy keeps our messages apart from the calling program's
        self.can_share = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        places = self.gather((MPI.Get_processor_name(), affinity()))
        on_this_node = [cores for host, cores in places if host == places[self.rank][0]]
        self.neighbours, self.sharers = len(on_this_node), sum(bool(cores & affinity()) for cores in on_this_node)

    def __exit__(self, *exception: object) -> None:
        if exception[0] is None:
            _wait(*self._sends)
        else:  # the receivers may have stopped listening
            _abandoned_sends.extend(self._unfinished_sends())
        self._communicator.Free()

    def _unfinished_sends(self) -> list[Any]:
        """Return the requests that are not done. Testing them also lets MPI move their messages along."""
        return [request for request in self._sends if not request.Test()]

    def let_first_end_last(self) -> None:
        from mpi4py import MPI

        MPI.Finalize()
        time.sleep(_EXIT_SECONDS if self.rank == 0 < self.size - 1 else 0)

    def send(self, rank: int, message: Any) -> None:
        if rank == self.rank:
            super().send(rank, message)
        else:
            self._sends.append(self._communicator.isend(message, rank, tag=0))

    def received(self) -> Iterator[Any]:
        self._sends = self._unfinished_sends()
        yield from super().received()
        while message := self._communicator.improbe(tag=0):
            yield message.recv()

    @contextmanager
    def team(self, members: Sequence[int], serial: int) -> Iterator[Team]:
        if len(members) == 1:
            yield Team()
            return
        everyone = self._communicator.Get_group()
        group = everyone.Incl(members)
        communicator = self._communicator.Create_group(group, 1 + serial % 30_000)
        try:
            yield MpiTeam(communicator)
        finally:
            for handle in (communicator, group, everyone):
                handle.Free()

    def abort(self) -> None:
        self._communicator.Abort(1)
