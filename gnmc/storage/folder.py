"""Finds run files, and keeps the small files beside them: the drawn seed, and the list of waiting tasks."""

import contextlib
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from gnmc.base.errors import InputError
from gnmc.base.log import log
from gnmc.spec.tasks import FILE_NAME, Task
from gnmc.storage.disk import patiently
from gnmc.storage.opening import RESTORE, ForeignFileError
from gnmc.storage.reader import RunFile, open_run_file

SEED_FILE, WAITING_FILE = "seed.txt", "waiting.txt"


def _candidates(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """Yield the HDF5 files in a folder and its subfolders, following symbolic links.

    Hidden entries are skipped. A warning names each hidden folder with HDF5 files, each folder that can't be listed and
    each broken link, and also any tasks that have not begun. `visited` collects the folders, so that none is searched
    twice.
    """
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        entries = sorted(patiently(lambda: list(folder.iterdir())))
    except OSError as error:
        log.warning("Skipped: %s, which can't be listed (%s).", folder, error.strerror)
        return
    for entry in entries:
        if entry.name.startswith("."):
            if entry.is_dir() and not entry.name.endswith(".turns") and any(entry.glob("[!.]*.h5")):
                log.warning("Skipped: %s, which is hidden. Name it to include it.", entry)
        elif entry.is_dir():
            yield from _candidates(entry, visited)
        elif entry.is_symlink() and not entry.exists():
            log.warning("Skipped: %s, a link that leads nowhere.", entry)
        elif entry.name == WAITING_FILE:
            _report_waiting(entry)
        elif entry.suffix.lower() in (".h5", ".hdf5"):
            yield entry


def list_waiting(folder: Path, tasks: Iterable[Task]) -> None:
    """Write the names of the files that a run has yet to make, so that a reader can tell which are missing."""
    names = [task.file_name for task in tasks if not (folder / task.file_name).exists()]
    with contextlib.suppress(OSError):  # no result depends on this list
        if names:
            (folder / WAITING_FILE).write_text("\n".join(names) + "\n")
        else:
            (folder / WAITING_FILE).unlink(missing_ok=True)


def _report_waiting(path: Path) -> None:
    """Warn about the tasks in a list of waiting tasks that still have no file."""
    with contextlib.suppress(OSError):
        names = filter(FILE_NAME.fullmatch, path.read_text(errors="replace").split())
        if missing := [name.removesuffix(".h5") for name in names if not os.path.exists(path.parent / name)]:
            shown = ", ".join(missing[:3] + ["..."] * (len(missing) > 3))
            log.warning("%s: %d tasks have not begun (%s). gnmc run goes on with them.", path, len(missing), shown)


def _files_in(path: Path) -> Iterator[RunFile]:
    """Open one run file, or all run files in a folder and its subfolders. A folder without any raises InputError."""
    if not path.is_dir():
        yield open_run_file(path)
        return
    found = False
    for candidate in _candidates(path, set()):
        try:
            yield open_run_file(candidate)
            found = True
        except ForeignFileError as error:
            if FILE_NAME.fullmatch(candidate.name):  # probably a run file, which the results must not omit
                raise InputError(f"{candidate} is damaged, or a foreign file has its name. {RESTORE}") from None
            log.warning("Skipped: %s", error)
    if not found:
        raise InputError(f"{path} holds no run files. Give the folder that gnmc run wrote to.")


def find_run_files(paths: Iterable[Path]) -> list[RunFile]:
    return [file for path in paths for file in _files_in(path)]


def shared_seed(folder: Path) -> int:
    """Return the random seed that all tasks in a folder share. The first job to ask draws it, and stores it there."""
    path = folder / SEED_FILE
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        for _ in range(50):  # the job that created the file may be about to write the seed
            text = patiently(lambda: path.read_text(errors="replace"))
            if text.endswith("\n") and text.strip().isdecimal():
                return int(text) % 2**64
            time.sleep(0.1)
        descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)  # that job died before any task began
    seed = secrets.randbelow(10**15)  # spreadsheets keep 15 digits, and so does any JSON reader
    with open(descriptor, "w") as file:
        file.write(f"{seed}\n")
    return seed
