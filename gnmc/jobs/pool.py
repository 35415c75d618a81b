"""Runs on each rank the tasks that rank 0 assigns to it, several at a time, and reports their progress to rank 0.

Kernels release the GIL, so the workers can be threads. Unlike worker processes, threads can't outlive a killed run.
"""

import itertools
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import numpy as np

from gnmc.base.errors import GnmcError, Stopped
from gnmc.base.threads import interruptibly, worker_threads
from gnmc.jobs.ranks import Ranks
from gnmc.jobs.scheduler import Capacity, Scheduler
from gnmc.jobs.status import Monitor, TaskStatus
from gnmc.jobs.stop import StopRequest
from gnmc.jobs.task_run import Surroundings, run_task
from gnmc.solvers.contract import solver_of
from gnmc.spec.settings import Point

log = logging.getLogger("gnmc")

_POLL_SECONDS = 0.03
_REPORT_SECONDS = 0.5
# These are the fields of a `TaskStatus` that are sent to rank 0.
_REPORTED = ("state", "steps", "first_step", "expected_steps", "is_foreseen", "seconds", "pace", "failure")


def compile_unless_stopped(points: Iterable[Point], stop: Callable[[], bool]) -> bool:
    """Compile the kernels of these points' solvers. Return True when that is done, or False if `stop` came first."""
    try:
        for solver in set(map(solver_of, points)):
            interruptibly(solver.compile, stop)
    except Stopped:
        return False
    return True


class WorkerPool:
    """The worker threads of one rank, and the loop that exchanges messages with the other ranks.

    Rank 0 also schedules the tasks, and each task's outcome ends up in its `statuses`. A task that fails does not
    disturb the others, unless an unexpected exception in a team of several ranks makes it necessary to abort the MPI
    job.

    A message is a tuple (name, *arguments), which the receiver handles by calling its method `_on_<name>`. Rank 0 sends
    `start`, `pause`, `stop` and `leave`, and receives `news` and `end`. It sends messages to itself in the same way. A
    task is identified by its index in `statuses`.
    """

    def __init__(
        self,
        statuses: Sequence[TaskStatus],
        folder: Path,
        checkpoint_seconds: float,
        capacity: Capacity,
        ranks: Ranks,
        stop: StopRequest,
    ) -> None:
        self._statuses, self._folder, self._checkpoint_seconds = statuses, folder, checkpoint_seconds
        self._cores, self._ranks, self._stop = capacity.cores, ranks, stop
        capacities = ranks.gather(capacity)
        self._scheduler = Scheduler(statuses if ranks.rank == 0 else [], capacities, ranks.can_share)
        self._serials = itertools.count()
        self._jobs: dict[int, tuple[Future[None], TaskStatus, list[int]]] = {}  # by task: its future, status and team
        self._paused: set[int] = set()
        self._ended_ranks: dict[int, int] = {}  # by task: how many ranks of its team have ended it
        self._is_over = self._has_told_all = False

    def work(self, monitor: Monitor | None) -> None:
        """Run tasks until all have ended or stopped. Rank 0 calls `monitor` with the statuses at regular intervals."""
        with worker_threads(self._cores) as self._pool:
            self._work(monitor)

    def _work(self, monitor: Monitor | None) -> None:
        next_report = 0.0
        try:
            while not self._is_over:
                if self._stop.is_overdue():
                    self._stop.now(urgent=True)
                is_due = time.monotonic() >= next_report
                next_report = time.monotonic() + _REPORT_SECONDS if is_due else next_report
                self._report(is_due or self._ranks.size == 1)
                self._read_messages()
                if self._ranks.rank == 0:
                    self._direct()
                    self._read_messages()
                    if monitor and is_due:
                        monitor(self._statuses)
                if self._jobs:
                    wait([future for future, _, _ in self._jobs.values()], _POLL_SECONDS, FIRST_COMPLETED)
                elif not self._is_over:
                    time.sleep(_POLL_SECONDS / 3)
        except BaseException:
            self._stop.now(urgent=True)
            raise

    def _read_messages(self) -> None:
        for name, *arguments in self._ranks.received():
            getattr(self, f"_on_{name}")(*arguments)

    def _tell_all(self, *message: Any) -> None:
        for rank in range(self._ranks.size):
            self._ranks.send(rank, message)

    def _direct(self) -> None:
        """Send rank 0's orders: start or pause tasks, pass on a request to stop, and end the loop when no task runs."""
        if not self._stop():
            for index, team in self._scheduler.assign():
                serial, self._statuses[index].state, self._ended_ranks[index] = next(self._serials), "running", 0
                log.debug("%s runs on the ranks %s.", self._statuses[index].task, team)
                for rank in team:
                    self._ranks.send(rank, ("start", index, team, serial))
            if (paused := self._scheduler.task_to_pause()) is not None:
                self._ranks.send(self._scheduler.teams[paused][0], ("pause", paused))
        elif not self._has_told_all:
            self._has_told_all = True
            self._tell_all("stop")
        if not self._scheduler.teams:
            self._tell_all("leave")

    def _report(self, on_running: bool) -> None:
        """Tell rank 0 which of this rank's tasks have ended.

        The first rank of a team also sends the task's status: at its end, and while it runs if `on_running` is true.
        """
        for index, (future, status, team) in list(self._jobs.items()):
            has_ended, is_leader = future.done(), team[0] == self._ranks.rank
            if is_leader and (on_running or has_ended):
                self._ranks.send(0, ("news", index, {name: getattr(status, name) for name in _REPORTED}))
            if has_ended:
                del self._jobs[index]
                self._ranks.send(0, ("end", index))

    def _on_news(self, index: int, news: dict[str, Any]) -> None:
        """Update rank 0's status of a task. A task that was paused and restarted keeps its original `first_step`."""
        status = self._statuses[index]
        vars(status).update(
            news | {"first_step": news["first_step"] if status.first_step is None else status.first_step}
        )
        if status.state == "stopped":  # a signal may have reached only that rank
            self._stop.now()

    def _on_end(self, index: int) -> None:
        """Count one rank as done with a task, and free the task's ranks once its whole team is done."""
        self._ended_ranks[index] += 1
        if self._ended_ranks[index] == len(self._scheduler.teams[index]):
            self._scheduler.release(index)

    def _on_start(self, index: int, team: list[int], serial: int) -> None:
        self._paused.discard(index)
        status = TaskStatus(self._statuses[index].task, "running")
        self._jobs[index] = self._pool.submit(self._run, index, status, team, serial), status, team

    def _on_pause(self, index: int) -> None:
        self._paused.add(index)

    def _on_stop(self) -> None:
        self._stop.now()

    def _on_leave(self) -> None:
        self._is_over = True

    def _run(self, index: int, status: TaskStatus, members: list[int], serial: int) -> None:
        """Run one task in a worker thread, together with the ranks `members`, and record its outcome in `status`."""
        try:
            with self._ranks.team(members, serial) as team:
                surroundings = Surroundings(
                    self._folder,
                    self._checkpoint_seconds,
                    lambda: self._stop() or index in self._paused,
                    np.frombuffer(self._stop.urgent, np.int64),
                    lambda: self._cores // max(len(self._jobs), 1),  # the running tasks share all cores
                    team,
                )
                run_task(status, surroundings)
            status.state = "finished"
        except Stopped:
            status.state = "waiting" if index in self._paused and not self._stop() else "stopped"
        except Exception as error:
            reason = str(error) if isinstance(error, GnmcError) else f"{type(error).__name__}: {error}"
            status.state, status.failure = "failed", f"Task {status.task} failed. {reason}"
            log.debug("Traceback of the failure", exc_info=True)
            # A GnmcError is raised on all members alike. After any other exception, the others could wait for ever.
            if len(members) > 1 and not isinstance(error, GnmcError):
                log.error("%s The same command resumes from the last checkpoints.", status.failure)
                self._ranks.abort()
