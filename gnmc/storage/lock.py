"""A lock that allows one writer for each run file, works on any file system, and is not kept by a dead process.

flock can't provide that. Lustre may honour it only within a node, NFS may keep it for a client that has died, and SMB
may block the holder's own access to the file. Creating a file exclusively works on all of them.

So each run file has a hidden lock folder, with numbered files that are called *turns*. The process that has created the
highest turn holds the lock. To take the lock, a process creates the next turn exclusively, which only one of several
competitors can do. The holder then rewrites its turn at regular intervals as a heartbeat, the *pulse*. Another process
may take the next turn once the holder has released the lock, has died, or has stopped its pulse.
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

PULSE_SECONDS = 1.0  # the holder rewrites its turn at this interval
SILENCE_SECONDS = 15.0  # a holder whose turn has not changed for this long is taken to be dead
_RECORD_BYTES = 400
_RELEASED = "released"


def _lock_folder(run_file: Path) -> Path:
    return run_file.with_name(f".{run_file.name}.turns")


def has_draft(run_file: Path) -> bool:
    """Return whether a writer has left an incomplete new version of this file. The lock's next holder deletes it."""
    return any(_lock_folder(run_file).glob("*.draft"))


class TaskLock:
    """A context that holds the exclusive right to write one run file.

    Entering raises GnmcError if a live process holds the lock. It may take `SILENCE_SECONDS` to find that out, and
    raises `Stopped` if `should_stop` becomes true in that time.
    """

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
        # While we watched the last holder, others may have taken our number and a later one, and deleted the former.
        self.verify()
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
        """The path at which a new version of the run file is built. It holds the turn, so no two writers share it."""
        return self._folder / f"{self._turn}.draft"

    @property
    def spare(self) -> Path:
        """The path to which a draft is moved while it is being copied into a new draft."""
        return self._folder / f"{self._turn}.spare.draft"

    def verify(self) -> None:
        """Raise GnmcError if another writer has taken the lock, as it may while this process is suspended."""
        if self._last_turn() > self._turn:
            raise self._refusal()

    def _file(self, turn: int) -> Path:
        return self._folder / str(turn)

    def _last_turn(self) -> int:
        return max(map(int, filter(str.isdecimal, patiently(lambda: os.listdir(self._folder)))), default=0)

    def _record(self, turn: int) -> list[str]:
        """Return the fields of a turn's file: the host, the process ID, its namespace and the time of the last pulse.

        A turn that was released or does not exist gives `[_RELEASED]`. The file is opened anew each time, which makes
        NFS fetch its current contents.
        """
        try:
            fields = patiently(lambda: self._file(turn).read_text(errors="replace")).split()
        except FileNotFoundError:
            return [_RELEASED]
        return fields

    def _is_alive(self, turn: int) -> bool:
        """Return whether the holder of a turn still has the lock.

        A process of this host that has died is recognised at once. Otherwise we wait for the turn's file to change.
        """
        record = self._record(turn)
        is_local = len(record) == 4 and record[0] == socket.gethostname() and record[2] == _namespace()
        if record == [_RELEASED] or (is_local and record[1].isdecimal() and not _is_running(int(record[1]))):
            return False
        # A holder writes its first record at once, so we need not wait as long for an empty file to change.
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
            os.close(descriptor)  # closing makes NFS send the data to the server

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
    """Return the identifier of this process's PID namespace, or "-" if the system has none.

    Containers on one host may share its name and yet number their processes separately. So a process ID can be looked
    up only within the same namespace.
    """
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return "-"


def _is_running(process: int) -> bool:
    """Return whether a local process exists and is not a zombie. In case of doubt it counts as running."""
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
