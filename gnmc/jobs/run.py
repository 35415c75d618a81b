"""Carries out a whole run: it plans the tasks, runs them, and analyses the files that they have written."""

import logging
import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gnmc.analysis.result import Result
from gnmc.base.errors import GnmcError, Stopped
from gnmc.base.resources import PROCESS_BYTES, usable_cores, usable_memory
from gnmc.base.text import grouped
from gnmc.base.threads import Interruptible, interruptibly, one_blas_thread
from gnmc.jobs.advice import advise, advise_on_method
from gnmc.jobs.plan import Selection, checked_tasks, plan_run
from gnmc.jobs.pool import WorkerPool, compile_unless_stopped
from gnmc.jobs.ranks import Ranks
from gnmc.jobs.results import analyse
from gnmc.jobs.scheduler import Capacity
from gnmc.jobs.status import Monitor, TaskStatus
from gnmc.jobs.stop import DEFAULT_CHECKPOINT_INTERVAL, Duration, StopRequest, parse_duration
from gnmc.jobs.stored import Folder, following
from gnmc.spec.load import Spec
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task
from gnmc.storage.folder import list_waiting
from gnmc.storage.reader import RunFile, open_run_file

log = logging.getLogger("gnmc")

# After a stop, the analysis gets only this many seconds, since the batch system may be about to kill the process.
_REPORT_SECONDS = 1.5
_LISTED_UNBEGUN = 10  # the results list at most this many points that have not begun


@dataclass(frozen=True)
class Outcome:
    """The results of a run, and the error or the stop that has kept it from finishing, if any."""

    results: list[Result]  # on rank 0 only
    problem: GnmcError | None

    def complete_results(self) -> list[Result]:
        """Return the results, or raise the `problem` if there is one."""
        if self.problem:
            raise self.problem
        return self.results


@one_blas_thread()
def run_spec(
    spec: Spec,
    folder: Path | None,
    stop: StopRequest,
    ranks: Ranks,
    *,
    cores: int | None,
    task: Selection | None = None,
    checkpoint_interval: Duration = DEFAULT_CHECKPOINT_INTERVAL,
    monitor: Monitor | None = None,
    is_compared: bool = False,
) -> Outcome:
    """Run or resume the tasks of a spec, and analyse them. Every rank must call this.

    Parameters
    ----------
    spec
        The spec to run.
    folder
        The folder for the run files, or None for the spec's default.
    stop
        The request that tells the run when to save and stop.
    ranks
        The processes that share the run.
    cores
        The number of cores for this rank, or None for as many as it may use.
    task
        The tasks to run, as `--task` selects them, or None for all.
    checkpoint_interval
        The time between the checkpoints of a task.
    monitor
        A function that rank 0 calls at regular intervals with the status of the tasks.
    is_compared
        Whether the run belongs to `gnmc compare`. If so, no other method is recommended, and no value is replaced by a
        cross-check or withheld.

    Returns
    -------
    Outcome
        The results, on rank 0. A failure or a stop of the tasks is not raised, but returned on every rank as `problem`.
    """
    output = folder or spec.default_folder
    checkpoint_seconds = parse_duration(checkpoint_interval, "--checkpoint-interval")
    capacity = Capacity(usable_cores(cores, ranks.sharers), usable_memory(ranks.neighbours) - PROCESS_BYTES)
    memory, sharing = PROCESS_BYTES + min(ranks.gather(capacity.memory)), ranks.size if ranks.can_share else 1

    def plan() -> tuple[list[Task], list[TaskStatus]]:
        stored = Folder(output, spec.models)
        tasks, pending = plan_run(checked_tasks(spec, memory, sharing, stored, task, stop), stored)
        advise(spec, tasks, stored)
        if not is_compared:
            advise_on_method(spec, tasks)
        if task is None:
            list_waiting(output, tasks)
        return tasks, pending

    tasks, statuses = ranks.on_first(lambda: interruptibly(plan, stop.is_overdue))
    points = (status.task.walked for status in statuses)
    if statuses and all(ranks.gather(ranks.agree(lambda: compile_unless_stopped(points, stop)))):
        WorkerPool(statuses, output, checkpoint_seconds, capacity, ranks, stop).work(monitor)
    problem = ranks.on_first(lambda: _problem(statuses))
    if task is None and ranks.rank == 0:
        list_waiting(output, tasks)
    outcome = ranks.agree(
        lambda: _outcome(tasks, output, stop, problem, is_compared) if ranks.rank == 0 else Outcome([], None)
    )
    return Outcome(outcome.results, ranks.on_first(lambda: outcome.problem))


def _problem(statuses: list[TaskStatus]) -> GnmcError | None:
    """Return an error that lists the failed tasks, or else `Stopped` if any task is unfinished, or else None."""
    if failures := dict.fromkeys(status.failure for status in statuses if status.failure):
        return GnmcError("\n".join(failures))
    return Stopped() if any(status.state != "finished" for status in statuses) else None


def _outcome(
    tasks: list[Task], folder: Path, stop: StopRequest, problem: GnmcError | None, as_measured: bool
) -> Outcome:
    """Analyse the points in the order of the spec. Of those that have not begun, only the first few are listed."""
    results: list[Result] = []
    names, began, unbegun = set(os.listdir(folder)), time.monotonic(), 0

    def is_too_late() -> bool:
        return time.monotonic() > began + _REPORT_SECONDS and (stop() if problem else stop.is_overdue())

    with Interruptible(is_too_late) as work:
        for group in grouped(tasks, lambda task: task.point_name).values():
            begun = [task for task in group if task.file_name in names]
            unbegun += not begun
            if not begun and unbegun > _LISTED_UNBEGUN:
                continue
            try:
                if is_too_late():
                    raise Stopped
                results.append(work(partial(_analyse_files, folder, begun, group[0].point, as_measured)))
            except Stopped as stopped:
                log.info("There is no time to analyse the other points. gnmc show prints them all.")
                return Outcome(results, problem or stopped)
            except GnmcError:
                if not problem:  # otherwise the failed task's own message names this file
                    raise
    if unbegun > _LISTED_UNBEGUN:
        log.info("%d more points have not begun.", unbegun - _LISTED_UNBEGUN)
    return Outcome(results, problem)


def _analyse_files(folder: Path, tasks: list[Task], planned: Point, as_measured: bool) -> Result:
    """Analyse the files of these tasks, with any further parts that they have begun since the run was planned."""
    files: dict[str, RunFile] = {}
    for task in tasks:
        while task.file_name not in files and (folder / task.file_name).is_file():
            files[task.file_name] = file = open_run_file(folder / task.file_name)
            task = following(task, file) if file.next_raised else task
    return analyse(list(files.values()), planned=planned, as_measured=as_measured)
