"""Finds run files, and sorts them into points."""

import logging
import os
import secrets
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from gnmc.base.errors import InputError
from gnmc.storage.reader import ForeignFileError, RunFile, open_run_file

log = logging.getLogger("gnmc")

SEED_FILE = "seed.txt"


def _files_in(path: Path) -> Iterator[RunFile]:
    if not path.is_dir():
        yield open_run_file(path)
        return
    found = False
    for candidate in sorted(path.glob("[!.]*.h5")) or sorted(path.rglob("[!.]*.h5")):
        try:
            yield open_run_file(candidate)
            found = True
        except ForeignFileError as error:
            log.warning("Skipped: %s", error)
    if not found:
        raise InputError(f"{path} holds no run files. Give the folder that gnmc run wrote to.")


def find_run_files(paths: Iterable[Path]) -> list[RunFile]:
    return [file for path in paths for file in _files_in(path)]


def group_by_point(files: Iterable[RunFile]) -> list[list[RunFile]]:
    """Whatever the order of the files, the order of the result is the same. Of copies, the fullest counts."""

    def fullness(file: RunFile) -> tuple[object, ...]:
        point = file.task.point
        return file.steps, file.finished, len(point.measure.observables), repr(point), file.cpu_seconds

    streams = {file.task.stream: file for file in sorted(files, key=fullness)}
    groups = defaultdict(list)
    for file in sorted(streams.values(), key=lambda file: (file.task.point.walk.seed, file.task.replica)):
        point, walk = file.task.point, file.task.point.walk
        groups[point.model, repr(point.guide), walk.walkers, walk.beta, walk.warmup, repr(point.forward_plan)].append(
            file
        )
    return [groups[key] for key in sorted(groups)]


def shared_seed(folder: Path) -> int:
    """The folder's seed, drawn by whichever job comes first."""
    path = folder / SEED_FILE
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        for _ in range(50):  # its maker may be about to write it
            text = path.read_text(errors="replace")
            if text.endswith("\n") and text.strip().isdecimal():
                return int(text) % 2**64
            time.sleep(0.1)
        descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)  # its maker died before any task began
    seed = secrets.randbits(52)  # exact in any JSON reader
    with open(descriptor, "w") as file:
        file.write(f"{seed}\n")
    return seed
