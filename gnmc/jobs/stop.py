"""Tells a run to save and stop, after a signal or at a deadline.

This module imports little, so that its signal handlers can be installed before the slow imports begin.
"""

import array
import contextlib
import math
import os
import re
import signal
import threading
import time
from datetime import timedelta
from typing import Any, TypeAlias

from gnmc.base.errors import InputError, Stopped

Duration: TypeAlias = str | float | timedelta

DEFAULT_CHECKPOINT_INTERVAL = "30s"

# After a request to stop, the work in progress may go on for this long, which is more than a usual block of steps
# takes.
_GRACE_SECONDS = 3.0
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"(\d+\.?\d*|\.\d+)"


def parse_duration(duration: Duration, option: str) -> float:
    """Return a duration in seconds, or raise an InputError that names the `option` if it is not a positive time.

    The duration may be a number of seconds, a timedelta, or a text such as 90, 45s, 1h30m, 2d, 1:30:00 or 1-12:00:00.
    """
    if hasattr(duration, "dtype") and duration.dtype.kind == "m":
        duration = duration.astype("timedelta64[us]").item()  # type: ignore[union-attr]
    if isinstance(duration, timedelta):
        duration = duration.total_seconds()
    text = str(duration).lower().replace(" ", "").replace("min", "m")
    seconds = 0.0
    if not isinstance(duration, str) or re.fullmatch(_NUMBER, text):
        with contextlib.suppress(TypeError, ValueError):
            seconds = float(duration)
    elif re.fullmatch(f"({_NUMBER}[dhms])+", text):
        seconds = sum(float(count) * _UNITS[unit] for count, unit in re.findall(f"{_NUMBER}([dhms])", text))
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        seconds = sum(int(count or 0) * unit for count, unit in zip(clock.groups(), _UNITS.values(), strict=True))
    if not seconds > 0:
        raise InputError(f"{option} can't be '{duration}'. Give a positive time, such as 90s, 1h30m or 1:30:00.")
    return seconds


class StopRequest:
    """Records whether a run should stop. Calling the object returns True once it should.

    A stop is requested when `max_time` has passed, or by `now`. Used as a context in the main thread, the object also
    handles SIGINT, SIGTERM and SIGUSR1. An ordinary stop lets the current block of steps finish. An *urgent* one, as
    after SIGTERM, abandons that block.

    A second Ctrl-C ends the process at once if `owns_process` is true, as it is on the command line. Otherwise it
    raises KeyboardInterrupt.
    """

    def __init__(self, max_time: Duration | None = None, owns_process: bool = False) -> None:
        self._deadline = time.monotonic() + (math.inf if max_time is None else parse_duration(max_time, "--max-time"))
        self._earlier_handlers: dict[int, Any] = {}
        self._owns_process, self._interrupted_at = owns_process, math.inf
        self.urgent = array.array("q", [0])  # kernels poll this flag, and abandon their block once it is set

    def __call__(self) -> bool:
        return time.monotonic() >= self._deadline

    def is_overdue(self) -> bool:
        """Return whether to abandon the work in progress, because the stop is urgent or its grace period is over."""
        return bool(self.urgent[0]) or time.monotonic() >= self._deadline + _GRACE_SECONDS

    def now(self, urgent: bool = False) -> None:
        """Request a stop from this moment on."""
        self.urgent[0] |= urgent
        self._deadline = min(self._deadline, time.monotonic())

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
                self._earlier_handlers[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _on_signal(self, number: int, frame: object) -> None:
        # SIGTERM is urgent because SIGKILL may follow almost at once. Open MPI 5 waits only a quarter of a second.
        self.now(urgent=number == signal.SIGTERM)
        if number != signal.SIGINT:
            return
        if not self._owns_process and self._interrupted_at < math.inf:
            self.now(urgent=True)
            raise KeyboardInterrupt
        if time.monotonic() > self._interrupted_at + 1:  # launchers may deliver one signal twice
            os._exit(Stopped.exit_code)
        self._interrupted_at = min(self._interrupted_at, time.monotonic())
