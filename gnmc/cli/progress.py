"""Shows the progress of a run, as bars on a terminal, and as an occasional plain line in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn

from gnmc.base.text import one_line
from gnmc.cli.terminal import console, say
from gnmc.jobs.status import Monitor, TaskStatus, seconds_left

_FIRST_LINE_SECONDS, _LONGEST_SILENCE_SECONDS = 5.0, 300.0
_MAX_BARS = 12


def _summary(statuses: Sequence[TaskStatus], elapsed: float) -> tuple[str, float]:
    """Return a line on the progress of all tasks, and the fraction of the expected total time that has passed."""
    text = f"{sum(status.state == 'finished' for status in statuses)} of {len(statuses)} tasks done"
    if (left := seconds_left(statuses)) is None:
        return f"{text}, too early to tell how long it takes", 0.0
    return f"{text}, about {timedelta(seconds=round(min(left, 1e10)))} left", elapsed / max(elapsed + left, 1e-9)


class _Lines:
    """A monitor that prints a line of progress at growing intervals."""

    def __init__(self) -> None:
        self._began, self._next = 0.0, _FIRST_LINE_SECONDS

    def __call__(self, statuses: Sequence[TaskStatus]) -> None:
        self._began = self._began or time.monotonic()  # from the first call, which comes after compiling
        elapsed = time.monotonic() - self._began
        if elapsed >= self._next:
            self._next = elapsed + min(2 * elapsed, _LONGEST_SILENCE_SECONDS)
            say(_summary(statuses, elapsed)[0])


class _Bars:
    """A monitor that shows one bar for the whole run, and one for each of the first few running tasks."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._overall = progress, progress.add_task("", total=None, visible=False)
        self._bars: dict[int, TaskID] = {}

    def __call__(self, statuses: Sequence[TaskStatus]) -> None:
        text, share = _summary(statuses, self._progress.tasks[0].elapsed or 0.0)
        self._progress.update(self._overall, description=text, completed=min(share, 0.999), total=1, visible=True)
        running = [index for index, status in enumerate(statuses) if status.state == "running"][:_MAX_BARS]
        for index in self._bars.keys() - running:
            self._progress.remove_task(self._bars.pop(index))
        for index in running:
            status = statuses[index]
            if index not in self._bars:
                self._bars[index] = self._progress.add_task(one_line(status.task), completed=status.steps)
            self._progress.update(
                self._bars[index], completed=status.steps, total=max(status.expected_steps, status.steps + 1)
            )


@contextmanager
def progress_monitor(as_lines: bool = False) -> Iterator[Monitor]:
    """Yield a monitor that shows bars if standard error is a terminal, and lines otherwise.

    `as_lines` forces lines. MPI needs that even on a terminal, since its launcher passes the output on in pieces.
    """
    if as_lines or not sys.stderr.isatty():
        yield _Lines()
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=console(sys.stderr), transient=True, redirect_stdout=False) as progress:
        yield _Bars(progress)
