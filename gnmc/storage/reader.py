"""Reads run files, also while they are written, and without any lock."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.physics.observables import ForwardPlan
from gnmc.spec.tasks import Task
from gnmc.storage.format import FORMAT_NAME, FORMAT_VERSION, FORWARD_PLAN, POINT, Progress, is_intact

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_RESTORE = "Restore it from a copy, or move it away to run its task anew."


class ForeignFileError(InputError):
    """Not a file of ours."""


@dataclass(frozen=True)
class RunFile:
    """A run file as of its last checkpoint. Rows up to there never change, so each read may open the file anew."""

    path: Path
    task: Task
    parameter_names: tuple[str, ...]
    forward_plan: ForwardPlan | None
    steps: int
    hops: int
    cpu_seconds: float
    finished: bool

    def read(self, name: str, start: int, stop: int) -> Floats:
        with _opened(self.path) as file:
            return file["trace"][name][start:stop]


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: can't read it ({error.strerror}). Give a run's folder or a file in one.") from None
    with stream:
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise ForeignFileError(
                f"{path} is not a gnmc run file: it is not HDF5. Give a run's folder or a file in one."
            )
        try:
            with h5py.File(stream) as file:  # through a Python file, HDF5 takes no lock
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
            raise InputError(f"{path} is truncated or damaged. {_RESTORE}") from None


def _checkpoints(file: h5py.File) -> list[tuple[int, np.void]]:
    """The slots whose progress record is whole, newest first."""
    slots = [(slot, record) for slot, record in enumerate(file["checkpoints/progress"][:]) if is_intact(record)]
    return sorted(slots, key=lambda pair: -pair[1]["serial"])


def _progress(record: np.void) -> Progress:
    return Progress(int(record["steps"]), int(record["hops"]), float(record["cpu_seconds"]), bool(record["finished"]))


def open_run_file(path: Path) -> RunFile:
    with _opened(path) as file:
        attributes = file.attrs
        if str(attributes.get("format")) != FORMAT_NAME:
            raise ForeignFileError(
                f"{path} is a foreign HDF5 file, not a gnmc run file. Give a run's folder or a file in one."
            )
        if attributes["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has the newer format {attributes['format_version']}, and this gnmc reads up to "
                f"{FORMAT_VERSION}. Upgrade gnmc."
            )
        checkpoints = _checkpoints(file)
        if not checkpoints:
            raise InputError(f"{path} is damaged: neither checkpoint matches its checksum. {_RESTORE}")
        progress = _progress(checkpoints[0][1])
        if any(len(file["trace"][name]) < progress.steps for name in ("energy", "variance", "log_weight")):
            raise InputError(f"{path} is truncated: its traces end before its checkpoint. {_RESTORE}")
        return RunFile(
            path,
            Task(
                POINT.validate_json(attributes["spec"]), int(attributes["replica"]), bool(attributes["added_fermion"])
            ),
            tuple(attributes["parameter_names"].split()),
            FORWARD_PLAN.validate_json(attributes["forward_plan"]),
            **vars(progress),
        )


def read_checkpoint(path: Path) -> tuple[Progress, bytes]:
    """The newest checkpoint whose state is whole too."""
    with _opened(path) as file:
        for slot, record in _checkpoints(file):
            state = file["checkpoints/state"][slot].tobytes()
            if zlib.crc32(state) == record["state_crc"]:
                return _progress(record), state
    raise InputError(f"{path} is damaged: neither checkpoint matches its checksum. {_RESTORE}")
