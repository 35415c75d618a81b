"""Writes a run file, so that a kill or a full disk at any moment leaves the last checkpoint intact."""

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
# A new file has room for this many steps, or for fewer if their rows would exceed `_FIRST_CAPACITY_BYTES`.
_FIRST_CAPACITY = 1 << 17
_FIRST_CAPACITY_BYTES = 1 << 26
# A full file grows by this factor, so that all the copying adds up to a fraction of the final size.
_GROWTH = 4
# A finished file keeps more than one checkpoint only while they take less than this fraction of the traces' size.
_SPARE_SHARE = 0.25


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError within the context into a GnmcError that tells the user how to resume."""
    try:
        yield
    except OSError as error:
        raise GnmcError(
            f"Can't write {path}: {error.strerror}. Its last checkpoint is whole. Free some disk space or mend the "
            "folder, and the same command resumes."
        ) from None


class RunWriter:
    """Appends rows and checkpoints to one run file.

    The datasets of a file have fixed sizes. So the writer builds a new file, and copies the contents over, when it
    opens a run, when the file is full, when the attributes change and when the run ends. The new file is a *draft* in
    the lock's folder until it has a checkpoint, and is then renamed to replace the old one.
    """

    def __init__(
        self, path: Path, attributes: dict[str, Any], states: dict[str, tuple[int, ...]], lock: TaskLock
    ) -> None:
        """Prepare a writer, which writes nothing until `begin` or `take_over` is called.

        `states` gives two shapes, in bytes: that of the shared state under "state", and that of the records under
        "walkers". The caller must hold the `lock`.
        """
        self._path, self._states, self._lock = path, states, lock
        self._descriptor, self._is_draft = -1, False
        self._describe(attributes)

    def _describe(self, attributes: dict[str, Any]) -> None:
        self._attributes, self._series = attributes, series_in(attributes)
        self._task = task_in(attributes, self._path.name)

    def begin(self, rows: Mapping[str, Floats]) -> None:
        """Start a new file with the rows that precede the first step. Its first checkpoint replaces any old file."""
        self._lay_out(self._roomy(0))
        self.append(range(0), rows)

    def take_over(self, steps: int, slot: int | None) -> None:
        """Start a new file with the first `steps` steps of the old one.

        The checkpoint in `slot` and the older ones are copied too. If `slot` is None, no checkpoint is copied.
        """
        self._lay_out(self._roomy(steps))
        self._copy(steps, slot)

    def redescribe(self, attributes: dict[str, Any], steps: int) -> None:
        """Replace the file's attributes. Call this just after a checkpoint, which was made at `steps` steps.

        The rows so far must be the same under the new attributes.
        """
        self._describe(attributes)
        self._resize(self._roomy(steps), steps)

    def amend(self, width: int, steps: int, added: Mapping[str, Any], keeps_states: bool = False) -> None:
        """Make room for records of `width` bytes, and add attributes. Call this just before a checkpoint.

        If either changes anything, a new file is begun. The old file stays in place until that checkpoint is written.
        The earlier checkpoints are copied only if `keeps_states` is true and the width has not changed.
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
        """Return a `RunFile` for reading the rows written so far, including those that no checkpoint covers yet."""
        return RunFile(self._path, self._task, self._attributes, self._series, steps, hops, 0.0, False)

    def append(self, steps: range, rows: Mapping[str, Floats]) -> None:
        """Append the rows that these steps have produced to their traces, and first enlarge the file if it is full."""
        if steps.stop > self._capacity:
            self._resize(self._roomy(steps.stop), steps.start)
        for name in self._checksums.keys() & rows.keys():
            self._extend(name, rows[name].astype("<f8", copy=False).tobytes())

    def checkpoint(self, progress: Progress, state: bytes, records: Iterable[Array], is_urgent: bool) -> None:
        """Write a checkpoint, which makes all rows so far a valid part of the file.

        The progress record is written last, after everything that it covers has reached the disk. If `is_urgent` is
        true, it is written without that wait, which may take longer than this process has left. The system still writes
        everything out after a kill, and if the node dies too, the checksums show what is missing.

        If the run is finished, the file is then rewritten without spare room, and with its checkpoints compressed.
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
        """Close the file, and delete any draft that has not been renamed into place."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1
        self._lock.draft.unlink(missing_ok=True)

    def _tails(self) -> dict[str, int]:
        return {name: checksums.tail for name, checksums in self._checksums.items()}

    def _roomy(self, steps: int) -> int:
        """Return the number of steps to allocate for a file that must hold `steps`.

        It leaves room to grow, but none beyond the run's planned length.
        """
        walk = self._task.walked.walk
        first = _FIRST_CAPACITY * _FIRST_CAPACITY_BYTES // bytes_after(self._series, _FIRST_CAPACITY)
        first = min(first, _FIRST_CAPACITY)
        wanted = max(first, _GROWTH * steps)
        return max(min(wanted, walk.warmup + walk.steps), steps) if walk.steps else wanted

    def _offset(self, name: str, slot: int) -> int:
        return self._offsets[f"checkpoints/{name}"] + slot * math.prod(self._states[name])

    def _free_slot(self, steps: int) -> int:
        """Return the slot that a checkpoint at `steps` steps should overwrite.

        That is the older of the two milestone slots if the run has more than doubled since the last milestone, and
        otherwise the older of the two recent slots. The milestones let a run go back to before damage in older rows.
        """
        slots = MILESTONE_SLOTS if steps >= 2 * self._slots["steps"][list(MILESTONE_SLOTS)].max() + 1 else RECENT_SLOTS
        return min(slots, key=lambda slot: self._slots["serial"][slot])

    def _write_state(self, slot: int, state: bytes, records: Iterable[Array]) -> int:
        """Write the shared state and the records into a slot, and return their joint checksum."""
        write_at(self._descriptor, state, self._offset("state", slot))
        checksum, offset = zlib.crc32(state), self._offset("walkers", slot)
        for rows in records:
            write_at(self._descriptor, rows.reshape(-1).data, offset)
            checksum, offset = zlib.crc32(rows.data, checksum), offset + rows.nbytes
        return checksum

    def _write_record(self, slot: int, progress: Progress, serial: int, state_crc: int, tails: dict[str, int]) -> None:
        """Write the progress record of a slot, which makes its checkpoint valid."""
        checksums = state_crc, attributes_crc(self._attributes), [tails[name] for name in sorted(self._checksums)], 0
        record = np.array((*astuple(progress), serial, *checksums), self._slots.dtype)
        record["crc"] = zlib.crc32(record.tobytes()[:-4])
        write_at(self._descriptor, record.tobytes(), self._offsets["checkpoints/progress"] + slot * record.itemsize)
        self._slots[slot] = record

    def _extend(self, name: str, data: bytes) -> None:
        """Append bytes to a trace, and store the checksums of the pieces that they complete."""
        length = self._checksums[name].length
        write_at(self._descriptor, data, self._offsets[f"trace/{name}"] + length)
        completed = np.array(self._checksums[name].add(data), "<u4").tobytes()
        write_at(self._descriptor, completed, self._offsets[f"checksums/{name}"] + 4 * (length // PIECE_BYTES))

    def _lay_out(self, capacity: int, packed: dict[int, bytes] | None = None) -> None:
        """Start an empty draft with room for `capacity` steps.

        If `packed` gives compressed checkpoints by slot, the draft has room for those instead of uncompressed ones.
        """
        self.close()
        self._descriptor, self._is_draft = os.open(self._lock.draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        shapes, self._capacity = {name: one.shape_after(capacity) for name, one in self._series.items()}, capacity
        self._slots = np.zeros(SLOTS, progress_type(len(shapes)))
        states = {name: (SLOTS, *shape) for name, shape in self._states.items()}
        states = {f"packed_{slot}": (len(data),) for slot, data in packed.items()} if packed else states
        self._offsets = write_skeleton(self._descriptor, self._attributes, shapes, states)
        self._checksums = {name: Checksums() for name in shapes}

    def _publish(self) -> None:
        """Flush the file to the disk. If it is a draft, rename it so that it replaces the run file."""
        make_durable(self._descriptor)
        if self._is_draft:
            self._lock.verify()
            self._lock.draft.replace(self._path)
            self._is_draft = False
            make_names_durable(self._path.parent)

    def _packed_slots(self, file: h5py.File) -> dict[int, bytes]:
        """Return the compressed checkpoints that a finished file keeps, by slot.

        These are the newest one, and as many older ones as `_SPARE_SHARE` allows.
        """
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
        """Replace the file by a copy of its first `steps` steps and its checkpoints, with room for `capacity` steps."""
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
        """Copy the first `steps` steps into the draft, with the checkpoint in the slot `newest` and the older ones.

        They come from `source`, which is the run file by default. Copying computes new checksums, which would make
        damaged rows look valid. So these are compared with the old file's checksums, and with the expected `tails` if
        those are given. A difference raises GnmcError.
        """

        def copy(file: h5py.File) -> bool:
            for name, layout in self._series.items():
                self._checksums[name] = Checksums()
                for data in parts_of(file["trace"][name], range(layout.cadence.rows_after(steps))):
                    with writing(self._path):  # or `read_from` would blame a failed write on the old file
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
        """Copy one checkpoint into the draft, unless its state is damaged or a given `packed` leaves it out."""
        if packed and slot in packed:
            write_at(self._descriptor, packed[slot], self._offsets[f"checkpoints/packed_{slot}"])
            checksum = zlib.crc32(packed[slot])
        elif not packed and has_whole_state(file, slot, record):
            records = records_in(file, slot, 0, self._states["walkers"][0])
            checksum = self._write_state(slot, state_in(file, slot), records)
        else:
            return
        self._write_record(slot, progress_of(record), record["serial"], checksum, tail_crcs(file, record) or {})
