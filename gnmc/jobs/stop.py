"""Asks a run to save and stop, on a signal or at a deadline. It imports little, so that it can be in place early."""

import math
import os
import re
import signal
import threading
import time
from typing import Any

from gnmc.base.errors import InputError, Stopped

DEFAULT_CHECKPOINT_INTERVAL = "30s"

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"(\d+\.?\d*|\.\d+)"


def parse_duration(duration: str | float, option: str) -> float:
    """Seconds in 90, 45s, 1h30m, 2d, 1:30:00 or 1-12:00:00."""
    text = str(duration).lower().replace(" ", "").replace("min", "m")
    seconds = 0.0
    if not isinstance(duration, str) or re.fullmatch(_NUMBER, text):
        seconds = float(duration)
    elif re.fullmatch(f"({_NUMBER}[dhms])+", text):
        seconds = sum(float(count) * _UNITS[unit] for count, unit in re.findall(f"{_NUMBER}([dhms])", text))
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        seconds = sum(int(count or 0) * unit for count, unit in zip(clock.groups(), _UNITS.values(), strict=True))
    if not seconds > 0:
        raise InputError(f"{option} can't be '{duration}'. Give a positive time, such as 90s, 1h30m or 1:30:00.")
    return seconds


class StopRequest:
    """Call it to learn whether to stop. As a context, it listens for signals."""

    def __init__(self, max_time: str | float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if max_time is None else parse_duration(max_time, "--max-time"))
        self._earlier_handlers: dict[int, Any] = {}

    def __call__(self) -> bool:
        return time.monotonic() >= self._deadline

    def now(self) -> None:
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
        # A second Ctrl-C does not wait. Launchers may deliver one signal twice, hence the second of grace.
        if number == signal.SIGINT and time.monotonic() > self._deadline + 1:
            os._exit(Stopped.exit_code)
        self.now()
