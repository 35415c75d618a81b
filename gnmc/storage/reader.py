"""Reads run files of any format, and checks all that they hold."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.base.log import log
from gnmc.spec.schema import DEFAULT_METHOD
from gnmc.spec.settings import METHODS
from gnmc.spec.tasks import Task
from gnmc.storage.damage import Damage, find_damage
from gnmc.storage.format import FORMAT_NAME, FORMAT_VERSION, progress_of, settings_crc
from gnmc.storage.opening import RESTORE, ForeignFileError, read_from
from gnmc.storage.slots import checkpoints_in, has_whole_state


@dataclass
class RunFile:
    """A run file as of its last checkpoint. Rows up to there never change, so each read may open the file anew."""

    path: Path
    task: Task
    attributes: Mapping[str, Any]
    steps: int
    hops: int
    cpu_seconds: float
    finished: bool
    damage: list[Damage] = field(default_factory=list)
    awaits_packing: bool = False  # its writer was killed, or ran out of room, between the last step and the packing

    def read(self, name: str, start: int, stop: int, stride: int = 1) -> Floats:
        return read_from(self.path, lambda file: file["trace"][name][start:stop:stride])


def _describe(path: Path, file: h5py.File) -> RunFile:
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
    checkpoints = checkpoints_in(file)
    if not checkpoints:
        raise InputError(f"{path} is damaged: no checkpoint matches its checksum. {RESTORE}")
    slot, record = checkpoints[0]
    if version > 1 and record["settings_crc"] != settings_crc(attributes):
        raise InputError(f"{path} is damaged: its settings do not match their checksum. {RESTORE}")
    revision, left_out = int(attributes.get("revision", 1)), tuple(attributes.get("left_out", "").split())
    if (method := attributes.get("method", DEFAULT_METHOD)) not in METHODS:
        raise InputError(f"{path} was made by the method '{method}', which this gnmc lacks. Upgrade gnmc.")
    point = METHODS[method].from_tables(json.loads(attributes["spec"]), revision=revision, left_out=left_out)
    partner = attributes.get("partner", "plus1" if attributes["added_fermion"] else "")
    task = Task(point, int(attributes["replica"]), str(partner))
    # A writer may have moved on and reused the slot. That changes its record too, if only a moment later.
    if not has_whole_state(file, slot, record) and checkpoints_in(file)[0][1] == record:
        log.warning("%s: the last state is damaged. A run would go on from an earlier one.", path)
    progress, damage = progress_of(record), find_damage(file, task.walked, record)
    awaits_packing = bool(progress.finished and version > 2 and "walkers" in file["checkpoints"])
    return RunFile(path, task, attributes, **vars(progress), damage=damage, awaits_packing=awaits_packing)


def open_run_file(path: Path, allow_damage: bool = False) -> RunFile:
    """Damaged traces are an error, unless the caller can mend them."""
    file = read_from(path, lambda opened: _describe(path, opened))
    if file.damage and not allow_damage:
        raise InputError(
            f"{path}: {', and '.join(map(str, file.damage))}. Run its spec again: gnmc run goes back to the last good "
            "state. Or restore the file from a copy."
        )
    return file


def last_good_slot(stored: RunFile) -> int | None:
    """The newest checkpoint whose state is whole, and all that was written before it."""

    def search(file: h5py.File) -> int | None:
        for slot, record in checkpoints_in(file):
            if has_whole_state(file, slot, record) and not (
                stored.damage and find_damage(file, stored.task.walked, record)
            ):
                return slot
        return None

    return read_from(stored.path, search)
