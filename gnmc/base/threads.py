"""Keeps BLAS to one thread. More would compete with our own, and would make its rounding depend on their number."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[ThreadpoolController]:
    """For the libraries that are loaded by now. The caller's own limits come back afterwards."""
    libraries = ThreadpoolController()
    with libraries.limit(limits=1):
        yield libraries


@contextmanager
def worker_threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Each sets the limit again, since under OpenMP every thread has its own."""
    with one_blas_thread() as libraries:
        pool = ThreadPoolExecutor(count, initializer=lambda: libraries.limit(limits=1))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
