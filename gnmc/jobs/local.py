"""Runs tasks side by side on this machine's cores.

Kernels release the GIL, so the workers are threads, and no process can be left behind.
"""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from gnmc.base.errors import GnmcError, Stopped
from gnmc.base.resources import usable_memory
from gnmc.jobs.status import Monitor, TaskStatus
from gnmc.jobs.stop import StopRequest
from gnmc.spec.tasks import Task
from gnmc.walk.costs import memory_bytes

log = logging.getLogger("gnmc")

_POLL_SECONDS = 0.1


def longest_first(tasks: Sequence[Task]) -> list[TaskStatus]:
    return sorted(map(TaskStatus, tasks), key=lambda status: -status.work_left)


def _compile_unless_stopped(stop: StopRequest) -> bool:
    """LLVM can't be interrupted, so it works in a thread that we can walk away from."""
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            from gnmc.walk.population import compile_kernels

            compile_kernels()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while wait([outcome], _POLL_SECONDS).not_done:
        if stop():
            return False
    outcome.result()
    return True


def run_locally(
    statuses: Sequence[TaskStatus],
    folder: Path,
    cores: int,
    checkpoint_seconds: float,
    stop: StopRequest,
    monitor: Monitor | None,
) -> None:
    """Leaves each task's outcome in its status. A failing task does not disturb the others."""
    if not statuses or not _compile_unless_stopped(stop):
        return
    from gnmc.jobs.task_run import Surroundings, run_task  # imports numba, which a finished run does without

    largest = max(memory_bytes(status.task.walked) for status in statuses)
    workers = max(min(cores, len(statuses), usable_memory() // largest), 1)
    ended: list[TaskStatus] = []

    def threads() -> int:
        """The cores of idle workers help the last tasks along."""
        return cores // min(workers, len(statuses) - len(ended))

    def work(status: TaskStatus) -> None:
        try:
            if not stop():
                status.state = "running"
                run_task(status, Surroundings(folder, checkpoint_seconds, stop, threads))
                status.state = "finished"
        except Stopped:
            status.state = "stopped"
        except Exception as error:
            reason = str(error) if isinstance(error, GnmcError) else f"{type(error).__name__}: {error}"
            status.state, status.failure = "failed", f"Task {status.task} failed. {reason}"
            log.debug("Traceback of the failure", exc_info=True)
        ended.append(status)

    with ThreadPoolExecutor(workers) as pool:
        futures = [pool.submit(work, status) for status in statuses]
        try:
            for future in futures:
                while wait([future], _POLL_SECONDS).not_done:
                    if monitor:
                        monitor(statuses)
        except BaseException:
            stop.now()
            raise
