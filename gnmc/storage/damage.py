"""Finds damaged rows in the traces of a run file, by comparing them with their checksums."""

import bisect
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import h5py
import numpy as np

from gnmc.base.layout import Layout
from gnmc.storage.format import PIECE_BYTES
from gnmc.storage.migration import tail_crcs

_READ_BYTES = 1 << 22


@dataclass(frozen=True)
class Damage:
    """The range of rows of one trace that encloses all the damage found in it."""

    trace: str
    rows: range
    steps: range  # the steps that wrote those rows

    def __str__(self) -> str:
        steps = f"steps {self.steps.start} to {self.steps.stop - 1}"
        return f"trace/{self.trace} is damaged in rows {self.rows.start} to {self.rows.stop - 1} ({steps})"


def parts_of(dataset: h5py.Dataset, rows: range, *slot: int) -> Iterator[bytes]:
    """Yield the bytes of a range of rows, a few megabytes at a time. For a dataset of checkpoints, give the `slot`."""
    size = max(_READ_BYTES // (dataset.dtype.itemsize * math.prod(dataset.shape[1 + len(slot) :])), 1)
    for first in range(rows.start, rows.stop, size):
        yield dataset[*slot, first : min(first + size, rows.stop)].tobytes()


class Checksums:
    """Computes the CRC-32 of each piece of a trace, as bytes are appended to it.

    `length` counts the bytes so far, and `tail` is the checksum of the incomplete last piece.
    """

    def __init__(self, length: int = 0, tail: int = 0) -> None:
        self.length, self.tail = length, tail

    def add(self, data: bytes) -> list[int]:
        """Append the bytes, and return the checksums of the pieces that they complete."""
        completed, rest = [], memoryview(data)
        while rest:
            part = rest[: PIECE_BYTES - self.length % PIECE_BYTES]
            self.tail, self.length, rest = zlib.crc32(part, self.tail), self.length + len(part), rest[len(part) :]
            if self.length % PIECE_BYTES == 0:
                completed.append(self.tail)
                self.tail = 0
        return completed


def _failing_rows(file: h5py.File, name: str, count: int, tail: int) -> range:
    """Return the range of rows from the first to the last piece that fails its checksum, or an empty range.

    The first `count` rows of the trace are checked. `tail` is the stored checksum of their incomplete last piece.
    """
    dataset, checksums = file["trace"][name], Checksums()
    found = [value for data in parts_of(dataset, range(count)) for value in checksums.add(data)]
    stored = [*file["checksums"][name][: len(found)], tail]
    (pieces,) = np.nonzero(np.not_equal([*found, checksums.tail], stored))
    if not len(pieces):
        return range(0)
    width = 8 * math.prod(dataset.shape[1:])
    return range(pieces[0] * PIECE_BYTES // width, min(-(-(pieces[-1] + 1) * PIECE_BYTES // width), count))


def _impossible_rows(file: h5py.File, name: str, count: int) -> range:
    """Return the range of rows that hold impossible values, for a file that has no checksums.

    No run writes a number that is not finite. In the energies, weights and observables, a zero in the last column also
    counts as damage, unless the trace both begins and ends with one, as a trace that is zero throughout does.
    """
    dataset = file["trace"][name]
    width, passed = math.prod(dataset.shape[1:]), 0
    zeros: list[int] = []
    broken: list[int] = []
    for data in parts_of(dataset, range(count)):
        rows = np.frombuffer(data, "<f8").reshape(-1, width)
        for found, is_bad in ((zeros, rows[:, -1] == 0), (broken, ~np.isfinite(rows).all(axis=1))):
            found += (passed + np.flatnonzero(is_bad)[[0, -1]]).tolist() if is_bad.any() else []
        passed += len(rows)
    if name in ("energy", "log_weight", "observables") and zeros and (zeros[0] > 0 or zeros[-1] < count - 1):
        broken += zeros
    return range(min(broken), max(broken) + 1) if broken else range(0)


def find_damage(file: h5py.File, series: Mapping[str, Layout], record: np.void) -> list[Damage]:
    """Return the damage in the traces up to the checkpoint with this progress record, the earliest first."""
    steps, tails, found = int(record["steps"]), tail_crcs(file, record), []
    for name, layout in series.items():
        count = layout.cadence.rows_after(steps)
        if len(file["trace"][name]) < count:
            rows = range(len(file["trace"][name]), count)
        elif tails is None:
            rows = _impossible_rows(file, name, count)
        else:
            rows = _failing_rows(file, name, count, tails[name])
        if rows:
            first, last = (
                bisect.bisect(range(1, steps + 1), row, key=layout.cadence.rows_after) for row in (rows[0], rows[-1])
            )
            found.append(Damage(name, rows, range(first, last + 1)))
    return sorted(found, key=lambda damage: damage.steps.start)
