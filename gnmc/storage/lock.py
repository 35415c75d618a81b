"""One writer for each run file, on any file system, with no lock left behind by the dead.

flock is released when its holder dies, but cluster file systems may lack it, or honour it only within a node. So the
holder also keeps rewriting the lock file. Where flock can't speak for the last holder, a newcomer watches that pulse.
"""

import contextlib
import errno
import fcntl
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path

from gnmc.base.errors import GnmcError, Stopped

PULSE_SECONDS = 1.0
SILENCE_SECONDS = 15.0
_RECORD_BYTES = 400
_SETTLE_SECONDS = 0.2


class TaskLock:
    def __init__(self, run_file: Path, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._run_file, self._should_stop = run_file, should_stop
        self._path = run_file.with_name(f".{run_file.name}.lock")
        self._token = secrets.token_hex(8)
        self._released = threading.Event()
        self._pulse = threading.Thread(target=self._keep_beating, daemon=True)

    def __enter__(self) -> "TaskLock":
        # The file stays for good: removing it would let two writers lock different files of one name.
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            has_flock = self._take_flock()
            holder = self._holder()
            if holder and self._is_alive(holder, has_flock):
                raise self._refusal()
            self._beat()
            if not has_flock:  # of two that start together, the later record wins
                time.sleep(_SETTLE_SECONDS)
                self.verify()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._pulse.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        self._pulse.join()
        with contextlib.suppress(OSError):
            if self._is_ours():
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)

    def verify(self) -> None:
        """Raises if another writer has taken over, as it may after this one was suspended."""
        if not self._is_ours():
            raise self._refusal()

    def _take_flock(self) -> bool:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._refusal() from None
            return False
        return True

    def _holder(self) -> list[str]:
        """Host, process, token and time. Opening the file anew makes NFS fetch it."""
        try:
            fields = self._path.read_text(errors="replace").split()
        except FileNotFoundError:
            return []
        return fields if len(fields) == 4 and fields[1].isdecimal() else []

    def _is_ours(self) -> bool:
        return self._holder()[2:3] in ([], [self._token])

    def _is_alive(self, holder: list[str], has_flock: bool) -> bool:
        if holder[0] == socket.gethostname() and (has_flock or not _process_exists(int(holder[1]))):
            return False
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline and self._holder() == holder:
            if self._should_stop():
                raise Stopped
            time.sleep(0.1)
        return self._holder() not in ([], holder)

    def _beat(self) -> None:
        record = f"{socket.gethostname()} {os.getpid()} {self._token} {time.time()}"
        os.pwrite(self._descriptor, record.encode().ljust(_RECORD_BYTES), 0)
        os.close(os.open(self._path, os.O_WRONLY))  # closing makes NFS send it, and costs nothing on a local disk

    def _keep_beating(self) -> None:
        while not self._released.wait(PULSE_SECONDS):
            with contextlib.suppress(OSError):
                if self._is_ours():
                    self._beat()

    def _refusal(self) -> GnmcError:
        holder = self._holder()
        who = f"process {holder[1]} on {holder[0]}" if holder else "another process"
        return GnmcError(f"{self._run_file} is locked: {who} is already writing it. Wait for that run, or stop it.")


def _process_exists(process: int) -> bool:
    try:
        os.getpgid(process)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True
