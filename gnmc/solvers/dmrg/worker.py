"""This module makes the steps of several runs side by side, in separate processes.

TeNPy holds Python's global lock, so threads would take turns. One run makes its steps in gnmc's own process, and any
others use a worker process. A worker reads calls from a pipe, and ends as soon as that closes, so it never outlives
gnmc.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from queue import Empty, SimpleQueue

from gnmc.base.errors import GnmcError
from gnmc.base.threads import one_blas_thread
from gnmc.solvers.dmrg.course import Course
from gnmc.solvers.dmrg.settings import DmrgPoint

_own_process = threading.Lock()
_idle: "SimpleQueue[subprocess.Popen[bytes]]" = SimpleQueue()


def _new_worker() -> "subprocess.Popen[bytes]":
    """Start a worker in a session of its own, so that a terminal's signals reach only gnmc, which then saves."""
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
    )


def _in_worker(point: DmrgPoint, course: Course) -> tuple[Course, float]:
    try:
        worker = _idle.get_nowait()
    except Empty:
        worker = _new_worker()
    assert worker.stdin and worker.stdout
    try:
        pickle.dump((point, course), worker.stdin)
        worker.stdin.flush()
        answer, seconds = pickle.load(worker.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise GnmcError(
            f"A process of DMRG ended with the code {worker.wait()}, perhaps for lack of memory. Use fewer --cores, "
            "and the same command resumes."
        ) from None
    _idle.put(worker)
    if isinstance(answer, Exception):
        raise answer
    return answer, seconds


def make_step(point: DmrgPoint, course: Course) -> tuple[Course, float]:
    """Return the course after one more step, and the CPU seconds that another process has spent on it."""
    if not _own_process.acquire(blocking=False):
        return _in_worker(point, course)
    try:
        from gnmc.solvers.dmrg.steps import advance

        with one_blas_thread():  # TeNPy may have loaded another BLAS
            return advance(point, course), 0.0
    finally:
        _own_process.release()


@atexit.register
def _dismiss_idle_workers() -> None:
    while not _idle.empty():
        _idle.get().communicate()


def _serve() -> None:
    """Answer calls from standard input until it closes. This is the main loop of a worker."""
    calls: SimpleQueue[tuple[DmrgPoint, Course]] = SimpleQueue()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        call, began = calls.get(), time.process_time()
        answer: Course | Exception
        try:
            answer = make_step(*call)[0]
        except Exception as error:
            answer = error
        pickle.dump((answer, time.process_time() - began), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
