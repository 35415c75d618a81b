"""Provides gnmc's worker threads, and limits BLAS to one thread while they run.

Further BLAS threads would compete with the workers for cores, and rounding errors would depend on their number.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from gnmc.base.errors import Stopped

Value = TypeVar("Value")

_POLL_SECONDS = 0.03
_limited: list[ThreadpoolController] = []  # the libraries of each `one_blas_thread` that is in force


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the numerical libraries that are already loaded to one thread, and restore their limits afterwards."""
    libraries = ThreadpoolController()
    with libraries.limit(limits=1):
        _limited.append(libraries)
        try:
            yield
        finally:
            _limited.remove(libraries)


def _inherit_blas_limit() -> None:
    """Set the limit again in a new thread, since under OpenMP every thread has its own."""
    for libraries in _limited[-1:]:
        libraries.limit(limits=1)


@contextmanager
def worker_threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Provide a pool of `count` threads, each with one BLAS thread. Calls that have not begun are cancelled at exit."""
    with one_blas_thread():
        pool = ThreadPoolExecutor(count, initializer=_inherit_blas_limit)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


class Interruptible:
    """A context that runs calls in a background thread, so that the caller can stop waiting for them.

    LLVM, LAPACK and long kernels can't be interrupted. The caller therefore polls `should_give_up` while it waits, and
    abandons the call once that returns true. An abandoned call goes on until it returns or the process ends, so it must
    not write anything that matters.
    """

    def __init__(self, should_give_up: Callable[[], bool]) -> None:
        self.cpu_seconds = 0.0  # the CPU time of the background thread, up to the last call that has returned
        self._should_give_up, self._is_abandoned = should_give_up, False
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._calls.put(None)
        self._thread.join(_POLL_SECONDS if self._is_abandoned else None)

    def __call__(self, function: Callable[[], Value]) -> Value:
        """Call the function and return its result, or raise `Stopped` if `should_give_up` becomes true first."""
        outcome: Future[Value] = Future()
        self._calls.put((function, outcome))
        self._is_abandoned = True  # set beforehand, since a KeyboardInterrupt may also end the wait
        while wait([outcome], _POLL_SECONDS).not_done:
            if self._should_give_up():
                raise Stopped
        self._is_abandoned = False
        return outcome.result()

    def _serve(self) -> None:
        _inherit_blas_limit()
        for function, outcome in iter(self._calls.get, None):
            try:
                value = function()
                self.cpu_seconds = time.thread_time()
                outcome.set_result(value)
            except BaseException as error:
                outcome.set_exception(error)


def interruptibly(function: Callable[[], Value], should_give_up: Callable[[], bool]) -> Value:
    """Call one function in a background thread, and raise `Stopped` if `should_give_up` becomes true first."""
    with Interruptible(should_give_up) as call:
        return call(function)
