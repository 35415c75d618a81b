"""One writer for each run file, on any file system, with no lock left behind by the dead.

flock can't do that. Lustre may honour it only within a node, NFS may keep it for a client that has died, and SMB turns
it against its own holder. Creating a file exclusively works on all of them. So holders take turns: each creates the
file with the next number in the task's lock folder, which only one of several can do. It then keeps rewriting that
file, and whoever wants the next turn watches that pulse.
"""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path

from gnmc.base.errors import GnmcError, Stopped
from gnmc.storage.disk import patiently

PULSE_SECONDS = 1.0
SILENCE_SECONDS = 15.0
_RECORD_BYTES = 400
_RELEASED = "released"


def _lock_folder(run_file: Path) -> Path:
    return run_file.with_name(f".{run_file.name}.turns")


def has_draft(run_file: Path) -> bool:
    """Tell whether a writer has left a hidden draft of this file. The next holder of the lock deletes it."""
    return any(_lock_folder(run_file).glob("*.draft"))


class TaskLock:
    def __init__(self, run_file: Path, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._run_file, self._should_stop = run_file, should_stop
        self._folder = _lock_folder(run_file)
        self._released = threading.Event()
        self._pulse = threading.Thread(target=self._keep_beating, daemon=True)

    def __enter__(self) -> "TaskLock":
        self._folder.mkdir(exist_ok=True)
        last = self._last_turn()
        if self._is_alive(last):
            raise self._refusal()
        self._turn = last + 1
        try:
            os.close(os.open(self._file(self._turn), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
        except FileExistsError:
            raise self._refusal() from None
        self.verify()  # our number may have been used and cleared away while we watched
        self._beat()
        for name in patiently(lambda: os.listdir(self._folder)):  # earlier turns, and their drafts
            if name.partition(".")[0].isdecimal() and int(name.partition(".")[0]) < self._turn:
                (self._folder / name).unlink(missing_ok=True)
        self._pulse.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        self._pulse.join()
        with contextlib.suppress(OSError):
            self._write(_RELEASED)

    @property
    def draft(self) -> Path:
        """A name for a new file that no other turn uses, so that two writers can never share one."""
        return self._folder / f"{self._turn}.draft"

    @property
    def spare(self) -> Path:
        """A name for a draft that is being copied into another."""
        return self._folder / f"{self._turn}.spare.draft"

    def verify(self) -> None:
        """Raises if another writer has taken over, as it may after this one was suspended."""
        if self._last_turn() > self._turn:
            raise self._refusal()

    def _file(self, turn: int) -> Path:
        return self._folder / str(turn)

    def _last_turn(self) -> int:
        return max(map(int, filter(str.isdecimal, patiently(lambda: os.listdir(self._folder)))), default=0)

    def _record(self, turn: int) -> list[str]:
        """Host, process, its namespace and the time. Opening the file anew makes NFS fetch it."""
        try:
            fields = patiently(lambda: self._file(turn).read_text(errors="replace")).split()
        except FileNotFoundError:
            return [_RELEASED]
        return fields

    def _is_alive(self, turn: int) -> bool:
        record = self._record(turn)
        is_local = len(record) == 4 and record[0] == socket.gethostname() and record[2] == _namespace()
        if record == [_RELEASED] or (is_local and record[1].isdecimal() and not _is_running(int(record[1]))):
            return False
        # A holder writes its first record at once, so an empty file needs less patience.
        deadline = time.monotonic() + (SILENCE_SECONDS if record else SILENCE_SECONDS / 5)
        while time.monotonic() < deadline and self._record(turn) == record:
            if self._should_stop():
                raise Stopped
            time.sleep(0.1)
        return self._record(turn) not in ([_RELEASED], record)

    def _write(self, record: str) -> None:
        descriptor = patiently(lambda: os.open(self._file(self._turn), os.O_WRONLY))
        try:
            os.write(descriptor, record.encode().ljust(_RECORD_BYTES))
        finally:
            os.close(descriptor)  # which makes NFS send it

    def _beat(self) -> None:
        self._write(f"{socket.gethostname()} {os.getpid()} {_namespace()} {time.time()}")

    def _keep_beating(self) -> None:
        while not self._released.wait(PULSE_SECONDS):
            with contextlib.suppress(OSError):
                self._beat()

    def _refusal(self) -> GnmcError:
        record = self._record(self._last_turn())
        who = f"process {record[1]} on {record[0]}" if len(record) == 4 else "another process"
        return GnmcError(f"{self._run_file} is locked: {who} is already writing it. Wait for that run, or stop it.")


def _namespace() -> str:
    """Containers on one host have its name, but number their processes apart."""
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return "-"


def _is_running(process: int) -> bool:
    try:
        os.getpgid(process)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        return True
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (OSError, IndexError):
        return True
