"""Runs the parts of a validation on all cores, and judges each. One part's failure does not stop the others."""

import multiprocessing
import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import gnmc
from studies.criteria import Check, none_of

_Found = TypeVar("_Found")

_PROGRESS_SECONDS = 60
_is_stopping = False  # of a worker process, once it has seen a signal


@dataclass(frozen=True)
class Verdict:
    compared: str  # what was held against what
    checks: list[Check]
    table: list[dict[str, object]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Part(Generic[_Found]):
    """Independent jobs, each for one core, and the function that judges what they have found."""

    name: str
    jobs: Sequence[Callable[[], _Found]]
    judge: Callable[[list[_Found]], Verdict]


@dataclass(frozen=True)
class Outcome:
    name: str
    verdict: Verdict
    seconds: float  # summed over the jobs

    @property
    def passes(self) -> bool:
        return all(check.passes for check in self.verdict.checks)


@dataclass(frozen=True)
class _Done(Generic[_Found]):
    found: _Found | None
    seconds: float
    error: str = ""


def _end_with_parent() -> None:
    """Make a worker process end if the main process is killed. It would otherwise wait for jobs for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)  # run files survive this, and resume from their last checkpoint

    threading.Thread(target=watch, daemon=True).start()


def _work(job: Callable[[], _Found]) -> _Done[_Found]:
    """Do a job in a worker process. After a signal the worker refuses the jobs that were already queued for it."""
    global _is_stopping
    if _is_stopping:
        raise KeyboardInterrupt
    began = time.monotonic()
    try:
        return _Done(job(), time.monotonic() - began)
    except (KeyboardInterrupt, gnmc.Stopped):
        _is_stopping = True
        raise KeyboardInterrupt from None
    except Exception:
        return _Done(None, time.monotonic() - began, f"{job} raised an error:\n{traceback.format_exc()}")


def _collect(name: str, futures: Sequence[Future[_Done[Any]]]) -> list[_Done[Any]]:
    done, said_at = [], time.monotonic()
    for future in futures:
        done.append(future.result())
        if time.monotonic() > said_at + _PROGRESS_SECONDS:
            print(f"{name}: {len(done)} of {len(futures)} jobs are done.", flush=True)
            said_at = time.monotonic()
    return done


def _judged(part: Part[Any], done: Sequence[_Done[Any]]) -> Outcome:
    errors = [one.error for one in done if one.error]
    try:
        verdict = part.judge([one.found for one in done if not one.error])
    except Exception:
        verdict = Verdict("nothing", [])
        errors.append(traceback.format_exc())
    if errors:
        checks = [*verdict.checks, none_of("errors raised", len(errors))]
        verdict = Verdict(verdict.compared, checks, verdict.table, verdict.remarks + errors)
    return Outcome(part.name, verdict, sum(one.seconds for one in done))


def run_parts(parts: Sequence[Part[Any]], cores: int) -> Iterator[Outcome]:
    """Yield the outcome of each part, in their order.

    All jobs share one queue, so no core waits for the end of a part. If a worker process dies, the earliest part that
    is not finished fails, and new workers take the later parts.
    """
    waiting = list(parts)
    while waiting:
        pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _end_with_parent)
        try:
            for futures in [[pool.submit(_work, job) for job in part.jobs] for part in waiting]:
                done = _collect(waiting[0].name, futures)
                yield _judged(waiting.pop(0), done)
        except BrokenProcessPool:
            yield Outcome(waiting.pop(0).name, Verdict("nothing", [none_of("worker processes that died", 1)]), 0)
        finally:
            pool.shutdown(cancel_futures=True)
