"""Writes a run file, so that a kill or a full disk at any moment leaves the last checkpoint whole."""

import contextlib
import math
import os
from collections.abc import Mapping
from pathlib import Path

from gnmc.base.arrays import Floats
from gnmc.spec.tasks import Task
from gnmc.storage.format import PROGRESS, Progress, progress_record, trace_shapes
from gnmc.storage.reader import RunFile
from gnmc.storage.skeleton import write_at, write_skeleton

_FIRST_CAPACITY = 1 << 17  # steps
_GROWTH = 4  # so that all the copying adds up to a fraction of the final size
_COPY_VALUES = 1 << 18


class RunWriter:
    """The caller holds the task's lock.

    A file is laid out anew when it is opened, when it is full and when the run ends. The new one is completed under
    another name, and then renamed into place.
    """

    def __init__(
        self, path: Path, task: Task, names: tuple[str, ...], progress: Progress, state: bytes, start: Floats | None
    ) -> None:
        """Starts a file from the parameters `start`, or else takes over the existing one at `progress`."""
        self._path, self._task, self._names = path, task, names
        self._saved = progress, state
        self._descriptor, self._serial = -1, 0
        self._lay_out(self._roomy(progress.steps), progress.steps, start)

    def view(self, steps: int) -> RunFile:
        """The rows written so far, saved or not."""
        return RunFile(self._path, self._task, self._names, self._task.walked.forward_plan, steps, 0, 0.0, False)

    def append(self, step: int, rows: Mapping[str, Floats]) -> None:
        """Writes the rows of a block that started at `step`."""
        if step + len(rows["energy"]) > self._capacity:
            self._lay_out(self._roomy(step + len(rows["energy"])), max(step, self._saved[0].steps))
        for name, shape in self._shapes(step).items():
            write_at(self._descriptor, _to_bytes(rows[name]), self._offsets[name] + 8 * math.prod(shape))

    def checkpoint(self, progress: Progress, state: bytes) -> None:
        self._serial += 1
        _write_checkpoint(self._descriptor, self._offsets, self._serial, progress, state)
        self._saved = progress, state
        if progress.finished and progress.steps != self._capacity:
            self._lay_out(progress.steps, progress.steps)

    def close(self) -> None:
        os.close(self._descriptor)

    def _shapes(self, steps: int) -> dict[str, tuple[int, ...]]:
        return trace_shapes(self._task.walked, len(self._names), steps)

    def _roomy(self, steps: int) -> int:
        walk = self._task.point.walk
        wanted = max(_FIRST_CAPACITY, _GROWTH * steps)
        return max(min(wanted, walk.warmup + walk.steps), steps) if walk.steps else wanted

    def _lay_out(self, capacity: int, steps: int, start: Floats | None = None) -> None:
        draft = self._path.with_name(f".{self._path.name}.draft")
        draft.unlink(missing_ok=True)
        descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            offsets = write_skeleton(descriptor, self._task, self._names, capacity, len(self._saved[1]))
            if start is None:
                self._copy_rows(descriptor, offsets, steps)
            else:
                write_at(descriptor, _to_bytes(start), offsets["parameters"])
            _write_checkpoint(descriptor, offsets, self._serial + 1, *self._saved)
            draft.replace(self._path)
        except BaseException:
            os.close(descriptor)
            draft.unlink(missing_ok=True)
            raise
        if self._descriptor >= 0:
            self.close()
        self._descriptor, self._offsets, self._capacity = descriptor, offsets, capacity
        self._serial += 1
        _sync_folder(self._path.parent)

    def _copy_rows(self, descriptor: int, offsets: dict[str, int], steps: int) -> None:
        old = self.view(steps)
        for name, (count, *row_shape) in self._shapes(steps).items():
            width = math.prod(row_shape)
            size = max(_COPY_VALUES // width, 1)
            for first in range(0, count, size):
                rows = old.read(name, first, min(first + size, count))
                write_at(descriptor, _to_bytes(rows), offsets[name] + 8 * width * first)


def _to_bytes(rows: Floats) -> bytes:
    return rows.astype("<f8", copy=False).tobytes()


def _write_checkpoint(descriptor: int, offsets: dict[str, int], serial: int, progress: Progress, state: bytes) -> None:
    """Overwrites the older slot. Its record goes last, once all that it vouches for is on the disk."""
    slot = serial % 2
    write_at(descriptor, state, offsets["state"] + slot * len(state))
    os.fsync(descriptor)
    write_at(descriptor, progress_record(progress, serial, state), offsets["progress"] + slot * PROGRESS.itemsize)
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some network file systems can't
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
