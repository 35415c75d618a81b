"""Reads run files of any format, and verifies their contents against their checksums."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError
from gnmc.base.layout import Layout
from gnmc.base.log import log
from gnmc.observables.lookup import OBSERVABLES
from gnmc.spec.settings import METHODS
from gnmc.spec.tasks import Task
from gnmc.storage.damage import Damage, find_damage
from gnmc.storage.format import FORMAT_NAME, FORMAT_VERSION, progress_of
from gnmc.storage.header import series_in, task_in
from gnmc.storage.migration import has_whole_settings, migrated
from gnmc.storage.opening import RESTORE, ForeignFileError, read_from
from gnmc.storage.slots import checkpoints_in, has_whole_state, records_in


@dataclass
class RunFile:
    """A description of a run file at its last checkpoint, through which its series are read.

    It keeps no file open. The rows up to a checkpoint never change, so each read can open the file anew, even while a
    run is writing to it.
    """

    path: Path
    task: Task
    attributes: Mapping[str, Any]  # converted to the current format
    series: Mapping[str, Layout]
    steps: int
    hops: int
    cpu_seconds: float
    finished: bool
    damage: list[Damage] = field(default_factory=list)
    awaits_packing: bool = False  # the run is finished, but a kill or a full disk left its checkpoints uncompressed

    def read(self, name: str, start: int, stop: int, stride: int = 1) -> Floats:
        return read_from(self.path, lambda file: file["trace"][name][start:stop:stride])

    def saved_records(self) -> Array:
        """Return the records of the newest intact checkpoint, as rows of bytes."""
        if (slot := last_good_slot(self)) is None:
            raise InputError(f"{self.path} has no whole state. {RESTORE}")
        return read_from(self.path, lambda file: np.concatenate([*records_in(file, slot, 0, sys.maxsize)]))

    def until(self, steps: int) -> "RunFile":
        """Return a view of the first `steps` steps. The hops are scaled in proportion, so that their rate is kept."""
        hops = self.hops * steps // max(self.steps, 1)
        return replace(self, steps=steps, hops=hops, finished=self.finished and steps == self.steps)

    @property
    def has_next_part(self) -> bool:
        """Whether this file's task is continued in another file."""
        return bool(self.attributes["has_next_part"])

    @property
    def next_raised(self) -> dict[str, float]:
        """The raised values that the next part has for keys of [walk]. If there are any, it supersedes this part."""
        return json.loads(self.attributes["next_raised"])


def _header(path: Path, file: h5py.File) -> dict[str, Any]:
    """Return the file's attributes in the current format, or raise InputError if this gnmc can't use them."""
    attributes = dict(file.attrs)
    if str(attributes.get("format")) != FORMAT_NAME:
        raise ForeignFileError(
            f"{path} is a foreign HDF5 file, or a run file with a damaged header. Give a run's folder or a file in one."
        )
    version = attributes["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {version}, and this gnmc reads up to {FORMAT_VERSION}. Upgrade gnmc."
        )
    if not (checkpoints := checkpoints_in(file)):
        raise InputError(f"{path} is damaged: no checkpoint matches its checksum. {RESTORE}")
    if not has_whole_settings(attributes, checkpoints[0][1]):
        raise InputError(f"{path} is damaged: its settings do not match their checksum. {RESTORE}")
    attributes = migrated(file, attributes)
    if attributes["method"] not in METHODS:
        raise InputError(
            f"{path} was made by the method '{attributes['method']}', which this gnmc lacks. Upgrade gnmc."
        )
    if unknown := set(json.loads(attributes["spec"])["measure"]["observables"]) - OBSERVABLES.keys():
        raise InputError(f"{path} has the observable '{min(unknown)}', which this gnmc lacks. Upgrade gnmc.")
    return attributes


def _describe(path: Path, file: h5py.File) -> RunFile:
    """Return the `RunFile` of an open file, after checking its attributes, its last checkpoint and its traces."""
    attributes = _header(path, file)
    (slot, record), series = checkpoints_in(file)[0], series_in(attributes)
    # A state also fails its checksum if a running writer has reused the slot. The writer then changes the progress
    # record too, if only a moment later, so we warn only if that record is still the same.
    if not has_whole_state(file, slot, record) and checkpoints_in(file)[0][1] == record:
        log.warning("%s: the last state is damaged. A run would go on from an earlier one.", path)
    progress, damage = progress_of(record), find_damage(file, series, record)
    awaits_packing = bool(progress.finished and attributes["algorithm"] and "walkers" in file["checkpoints"])
    task = task_in(attributes, path.name)
    return RunFile(path, task, attributes, series, **vars(progress), damage=damage, awaits_packing=awaits_packing)


def task_of(path: Path) -> Task:
    """Return the task that a run file belongs to, without reading its series."""
    return read_from(path, lambda file: task_in(_header(path, file), path.name))


def open_run_file(path: Path, allow_damage: bool = False) -> RunFile:
    """Read and verify a run file.

    Damaged traces raise InputError. A caller that can repair them sets `allow_damage`, and finds them in `damage`.
    """
    file = read_from(path, lambda opened: _describe(path, opened))
    if file.damage and not allow_damage:
        raise InputError(
            f"{path}: {', and '.join(map(str, file.damage))}. Run its spec again: gnmc run goes back to the last good "
            "state. Or restore the file from a copy."
        )
    return file


def last_good_slot(stored: RunFile) -> int | None:
    """Return the slot of the newest checkpoint whose state and earlier rows are intact, or None if there is none."""

    def search(file: h5py.File) -> int | None:
        for slot, record in checkpoints_in(file):
            if has_whole_state(file, slot, record) and not (stored.damage and find_damage(file, stored.series, record)):
                return slot
        return None

    return read_from(stored.path, search)
