"""Writes a run file, so that a kill or a full disk at any moment leaves the last checkpoint whole."""

import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import GnmcError
from gnmc.base.layout import bytes_after
from gnmc.storage.damage import Checksums, parts_of
from gnmc.storage.disk import make_durable, make_names_durable, write_at
from gnmc.storage.format import PIECE_BYTES, SLOTS, Progress, attributes_crc, progress_of, progress_type
from gnmc.storage.header import series_in, task_in
from gnmc.storage.lock import TaskLock
from gnmc.storage.migration import tail_crcs
from gnmc.storage.opening import read_from
from gnmc.storage.reader import RunFile
from gnmc.storage.skeleton import write_skeleton
from gnmc.storage.slots import checkpoints_in, has_whole_state, packed_slot, records_in, state_in

RECENT_SLOTS, MILESTONE_SLOTS = (0, 1), (2, 3)
_FIRST_CAPACITY = 1 << 17  # steps
_FIRST_CAPACITY_BYTES = 1 << 26
_GROWTH = 4  # so that all the copying adds up to a fraction of the final size
_SPARE_SHARE = 0.25  # of the traces: what a finished file may spend to keep more than one checkpoint


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GnmcError(
            f"Can't write {path}: {error.strerror}. Its last checkpoint is whole. Free some disk space or mend the "
            "folder, and the same command resumes."
        ) from None


class RunWriter:
    """A file is laid out anew when it is opened, when it is full and when the run ends. The new one is a draft until
    it has a checkpoint, and is then renamed into place."""

    def __init__(
        self, path: Path, attributes: dict[str, Any], states: dict[str, tuple[int, ...]], lock: TaskLock
    ) -> None:
        """`states` has the shapes, in bytes, of the shared state and of the records."""
        self._path, self._states, self._lock = path, states, lock
        self._descriptor, self._is_draft = -1, False
        self._describe(attributes)

    def _describe(self, attributes: dict[str, Any]) -> None:
        self._attributes, self._series = attributes, series_in(attributes)
        self._task = task_in(attributes, self._path.name)

    def begin(self, rows: Mapping[str, Floats]) -> None:
        """Starts a new file, which takes the place of any old one at the first checkpoint."""
        self._lay_out(self._roomy(0))
        self.append(range(0), rows)

    def take_over(self, steps: int, slot: int | None) -> None:
        """Start a new file with the old file's first `steps` steps, and with its checkpoints from any `slot` back."""
        self._lay_out(self._roomy(steps))
        self._copy(steps, slot)

    def redescribe(self, attributes: dict[str, Any], steps: int) -> None:
        """Change the attributes just after a checkpoint. The rows so far must be the same under the new ones."""
        self._describe(attributes)
        self._resize(self._roomy(steps), steps)

    def amend(self, width: int, steps: int, added: Mapping[str, Any], keeps_states: bool = False) -> None:
        """Make room for records of this width, and add attributes, just before a checkpoint.

        If anything changes, that checkpoint begins a new file, and until then the old file stands. The new one has the
        earlier checkpoints only if it `keeps_states`, and if their records are as wide.
        """
        if added or width != self._states["walkers"][1]:
            written, self._attributes = self._tails(), self._attributes | dict(added)
            is_kept = keeps_states and width == self._states["walkers"][1]
            newest = int(self._slots["serial"].argmax()) if is_kept else None
            self._states = self._states | {"walkers": (self._states["walkers"][0], width)}
            source = self._lock.draft.replace(self._lock.spare) if self._is_draft else self._path
            self._lay_out(self._capacity)
            self._copy(steps, newest, written, source=source)
            self._lock.spare.unlink(missing_ok=True)

    def view(self, steps: int, hops: int = 0) -> RunFile:
        """The rows written so far, saved or not."""
        return RunFile(self._path, self._task, self._attributes, self._series, steps, hops, 0.0, False)

    def append(self, steps: range, rows: Mapping[str, Floats]) -> None:
        if steps.stop > self._capacity:
            self._resize(self._roomy(steps.stop), steps.start)
        for name in self._checksums.keys() & rows.keys():
            self._extend(name, rows[name].astype("<f8", copy=False).tobytes())

    def checkpoint(self, progress: Progress, state: bytes, records: Iterable[Array], is_urgent: bool) -> None:
        """Vouches for all rows so far. Its record goes last, once all that it covers is on the disk.

        If it `is_urgent`, the record does not wait for the disk, which may take longer than this process has left. The
        system still writes it all out after a kill, and if the node dies too, the checksums show what is missing.
        """
        self._lock.verify()
        slot = self._free_slot(progress.steps)
        checksum = self._write_state(slot, state, records)
        if not is_urgent:
            make_durable(self._descriptor)
        self._write_record(slot, progress, self._slots["serial"].max() + 1, checksum, self._tails())
        self._publish()
        if progress.finished:
            self._resize(progress.steps, progress.steps, read_from(self._path, self._packed_slots))

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1
        self._lock.draft.unlink(missing_ok=True)

    def _tails(self) -> dict[str, int]:
        return {name: checksums.tail for name, checksums in self._checksums.items()}

    def _roomy(self, steps: int) -> int:
        walk = self._task.walked.walk
        first = _FIRST_CAPACITY * _FIRST_CAPACITY_BYTES // bytes_after(self._series, _FIRST_CAPACITY)
        first = min(first, _FIRST_CAPACITY)
        wanted = max(first, _GROWTH * steps)
        return max(min(wanted, walk.warmup + walk.steps), steps) if walk.steps else wanted

    def _offset(self, name: str, slot: int) -> int:
        return self._offsets[f"checkpoints/{name}"] + slot * math.prod(self._states[name])

    def _free_slot(self, steps: int) -> int:
        """The older recent one, or the older milestone when the run has doubled. So some states reach far back."""
        slots = MILESTONE_SLOTS if steps >= 2 * self._slots["steps"][list(MILESTONE_SLOTS)].max() + 1 else RECENT_SLOTS
        return min(slots, key=lambda slot: self._slots["serial"][slot])

    def _write_state(self, slot: int, state: bytes, records: Iterable[Array]) -> int:
        """Returns its checksum."""
        write_at(self._descriptor, state, self._offset("state", slot))
        checksum, offset = zlib.crc32(state), self._offset("walkers", slot)
        for rows in records:
            write_at(self._descriptor, rows.reshape(-1).data, offset)
            checksum, offset = zlib.crc32(rows.data, checksum), offset + rows.nbytes
        return checksum

    def _write_record(self, slot: int, progress: Progress, serial: int, state_crc: int, tails: dict[str, int]) -> None:
        checksums = state_crc, attributes_crc(self._attributes), [tails[name] for name in sorted(self._checksums)], 0
        record = np.array((*astuple(progress), serial, *checksums), self._slots.dtype)
        record["crc"] = zlib.crc32(record.tobytes()[:-4])
        write_at(self._descriptor, record.tobytes(), self._offsets["checkpoints/progress"] + slot * record.itemsize)
        self._slots[slot] = record

    def _extend(self, name: str, data: bytes) -> None:
        length = self._checksums[name].length
        write_at(self._descriptor, data, self._offsets[f"trace/{name}"] + length)
        completed = np.array(self._checksums[name].add(data), "<u4").tobytes()
        write_at(self._descriptor, completed, self._offsets[f"checksums/{name}"] + 4 * (length // PIECE_BYTES))

    def _lay_out(self, capacity: int, packed: dict[int, bytes] | None = None) -> None:
        self.close()
        self._descriptor, self._is_draft = os.open(self._lock.draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        shapes, self._capacity = {name: one.shape_after(capacity) for name, one in self._series.items()}, capacity
        self._slots = np.zeros(SLOTS, progress_type(len(shapes)))
        states = {name: (SLOTS, *shape) for name, shape in self._states.items()}
        states = {f"packed_{slot}": (len(data),) for slot, data in packed.items()} if packed else states
        self._offsets = write_skeleton(self._descriptor, self._attributes, shapes, states)
        self._checksums = {name: Checksums() for name in shapes}

    def _publish(self) -> None:
        make_durable(self._descriptor)
        if self._is_draft:
            self._lock.verify()
            self._lock.draft.replace(self._path)
            self._is_draft = False
            make_names_durable(self._path.parent)

    def _packed_slots(self, file: h5py.File) -> dict[int, bytes]:
        """The newest, and as many older ones as are small beside the traces."""
        packed: dict[int, bytes] = {}
        room = _SPARE_SHARE * sum(checksums.length for checksums in self._checksums.values())
        for slot, record in checkpoints_in(file):
            if any(self._slots["steps"][kept] == record["steps"] for kept in packed):
                continue
            if has_whole_state(file, slot, record):
                packed[slot] = packed_slot(file, slot, self._states["walkers"][0])
            elif not packed:
                raise self._spoilt()
            if (len(packed) + 1) * max(map(len, packed.values())) > room:
                break
        return packed

    def _resize(self, capacity: int, steps: int, packed: dict[int, bytes] | None = None) -> None:
        written, newest = self._tails(), int(self._slots["serial"].argmax())
        self._lay_out(capacity, packed)
        self._copy(steps, newest, written, packed)
        self._publish()

    def _spoilt(self) -> GnmcError:
        return GnmcError(
            f"{self._path} was damaged while it was written. The same command goes back to the last good state."
        )

    def _copy(
        self,
        steps: int,
        newest: int | None,
        tails: dict[str, int] | None = None,
        packed: dict[int, bytes] | None = None,
        source: Path | None = None,
    ) -> None:
        """New checksums must not bless rows that have gone bad, so they are held against the old ones."""

        def copy(file: h5py.File) -> bool:
            for name, layout in self._series.items():
                self._checksums[name] = Checksums()
                for data in parts_of(file["trace"][name], range(layout.cadence.rows_after(steps))):
                    with writing(self._path):  # a write that fails is no fault of the file that is read
                        self._extend(name, data)
            if "checksums" not in file:
                return True
            last = 0 if newest is None else file["checkpoints/progress"][newest]["serial"]
            for slot, record in checkpoints_in(file):
                if record["serial"] <= last and record["steps"] <= steps:
                    with writing(self._path):
                        self._copy_slot(file, slot, record, packed)
            return all(self._stored_checksums(name) == self._old_checksums(file, name) for name in self._checksums)

        if not read_from(source or self._path, copy) or tails not in (None, self._tails()):
            raise self._spoilt()

    def _stored_checksums(self, name: str) -> bytes:
        pieces = self._checksums[name].length // PIECE_BYTES
        return os.pread(self._descriptor, 4 * pieces, self._offsets[f"checksums/{name}"])

    def _old_checksums(self, file: h5py.File, name: str) -> bytes:
        return file["checksums"][name][: self._checksums[name].length // PIECE_BYTES].tobytes()

    def _copy_slot(self, file: h5py.File, slot: int, record: np.void, packed: dict[int, bytes] | None) -> None:
        if packed and slot in packed:
            write_at(self._descriptor, packed[slot], self._offsets[f"checkpoints/packed_{slot}"])
            checksum = zlib.crc32(packed[slot])
        elif not packed and has_whole_state(file, slot, record):
            records = records_in(file, slot, 0, self._states["walkers"][0])
            checksum = self._write_state(slot, state_in(file, slot), records)
        else:
            return
        self._write_record(slot, progress_of(record), record["serial"], checksum, tail_crcs(file, record) or {})
