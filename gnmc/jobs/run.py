"""A whole run: plan it, work through its tasks, and collect what is stored."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

from gnmc.analysis.result import Result, analyse
from gnmc.base.errors import GnmcError, Stopped
from gnmc.base.resources import usable_cores, usable_memory
from gnmc.jobs.crew import Crew, compile_unless_stopped
from gnmc.jobs.dealer import Capacity
from gnmc.jobs.plan import checked_tasks, plan_run
from gnmc.jobs.ranks import Ranks
from gnmc.jobs.selection import Selection
from gnmc.jobs.status import Monitor, TaskStatus
from gnmc.jobs.stop import Duration, StopRequest, parse_duration
from gnmc.spec.load import Spec
from gnmc.spec.tasks import Task
from gnmc.storage.reader import open_run_file

log = logging.getLogger("gnmc")

_REPORT_SECONDS = 1.5  # of analysis after a stop, when the batch system is about to kill us


@dataclass(frozen=True)
class Outcome:
    results: list[Result]  # on rank 0 only
    problem: GnmcError | None


def run_spec(
    spec: Spec,
    folder: Path | None,
    stop: StopRequest,
    ranks: Ranks,
    *,
    cores: int | None,
    task: Selection | None,
    checkpoint_interval: Duration,
    monitor: Monitor | None = None,
) -> Outcome:
    output = folder or spec.default_folder
    checkpoint_seconds = parse_duration(checkpoint_interval, "--checkpoint-interval")
    capacity = Capacity(usable_cores(cores, ranks.sharers), usable_memory(ranks.neighbours))
    memory, sharing = min(ranks.gather(capacity.memory)), ranks.size if ranks.can_share else 1
    tasks, pending = ranks.on_first(lambda: plan_run(checked_tasks(spec, memory, sharing, output, task, stop), output))
    statuses = list(map(TaskStatus, pending))
    if statuses and all(ranks.gather(ranks.agree(lambda: compile_unless_stopped(stop)))):
        Crew(statuses, output, checkpoint_seconds, capacity, ranks, stop).work(monitor)
    problem = ranks.on_first(lambda: _problem(statuses))
    return Outcome(ranks.agree(lambda: _results(tasks, output, stop, problem) if ranks.rank == 0 else []), problem)


def _problem(statuses: list[TaskStatus]) -> GnmcError | None:
    if failures := dict.fromkeys(status.failure for status in statuses if status.failure):
        return GnmcError("\n".join(failures))
    return Stopped() if any(status.state != "finished" for status in statuses) else None


def _results(tasks: list[Task], folder: Path, stop: StopRequest, problem: GnmcError | None) -> list[Result]:
    """In the order of the spec."""
    paths: dict[str, list[Path]] = {}
    for task in tasks:
        if (folder / task.file_name).is_file():
            paths.setdefault(repr(task.settings), []).append(folder / task.file_name)
    results, began = [], time.monotonic()
    for group in paths.values():
        if problem and stop() and time.monotonic() > began + _REPORT_SECONDS:
            log.info("There is no time to analyse the other points. gnmc show prints them all.")
            break
        try:
            results.append(analyse([open_run_file(path) for path in group]))
        except GnmcError:
            if not problem:  # otherwise the task's own failure names this file
                raise
    return results
