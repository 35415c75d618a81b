"""A whole run: plan it, work through its tasks, and collect what is stored."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

from gnmc.analysis.result import Result, analyse
from gnmc.base.errors import GnmcError, Stopped
from gnmc.base.resources import usable_cores
from gnmc.jobs.local import longest_first, run_locally
from gnmc.jobs.plan import plan_run
from gnmc.jobs.ranks import Ranks
from gnmc.jobs.status import Monitor
from gnmc.jobs.stop import StopRequest, parse_duration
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
    task: int | None,
    checkpoint_interval: str | float,
    monitor: Monitor | None = None,
) -> Outcome:
    output = folder or Path("runs", spec.name)
    checkpoint_seconds = parse_duration(checkpoint_interval, "--checkpoint-interval")
    cores = usable_cores(cores, ranks.sharers)
    tasks, pending = ranks.on_first(lambda: plan_run(spec, output, task))
    statuses = ranks.share_of(longest_first(pending))
    try:
        run_locally(statuses, output, cores, checkpoint_seconds, stop, monitor)
    except Exception as error:
        if ranks.size == 1:
            raise
        for status in statuses:  # the other ranks must hear of it, or they would wait for ever
            status.state, status.failure = "failed", f"Rank {ranks.rank} failed. {type(error).__name__}: {error}"
    statuses = [status for share in ranks.gather(statuses) for status in share]

    problem: GnmcError | None = None
    if failures := dict.fromkeys(status.failure for status in statuses if status.failure):
        problem = GnmcError("\n".join(failures))
    elif any(status.state != "finished" for status in statuses):
        problem = Stopped()
    return Outcome(_results(tasks, output, stop, problem) if ranks.rank == 0 else [], problem)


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
