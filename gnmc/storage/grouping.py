"""Sorts run files into the groups that each give one result.

A task's *stream* is its sequence of random numbers. It depends on the seed and on the settings of the simulation, but
not on what the task measures. So two files with one stream are either copies of the same run, or different runs that
are correlated. Copies count once. Correlated runs go into different groups, so that they are neither lost nor mistaken
for independent replicas.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from gnmc.base.log import log
from gnmc.base.text import grouped
from gnmc.spec.settings import Measure, Point
from gnmc.spec.tasks import Task
from gnmc.storage.reader import RunFile


def group_by_point(files: Iterable[RunFile]) -> list[list[RunFile]]:
    """Return the files that can be merged into each result: its replicas, and the partners that its gaps need.

    Parameters
    ----------
    files
        Run files in any order, with any number of copies. Their order does not affect that of the result.

    Returns
    -------
    list of list of RunFile
        No group has two files of one random stream. All files of a group ask for the same observables and times,
        namely for all that any of them was asked for.
    """
    compatible: dict[tuple[object, ...], list[RunFile]] = defaultdict(list)
    for file in sorted(files, key=_fullness, reverse=True):
        compatible[_merging_key(file.task.point)].append(file)
    groups = [group for key in sorted(compatible) for group in _without_repeated_streams(compatible[key])]
    _report_shared_streams(groups)
    return groups


def _fullness(file: RunFile) -> tuple[object, ...]:
    """Return a sort key that is larger for the file with more data. Its last entries only break ties reproducibly."""
    point = file.task.point
    return file.steps, file.finished, len(point.measure.observables), repr(point), file.cpu_seconds


def _merging_key(point: Point) -> tuple[object, ...]:
    """Return what files must agree in to be merged: the model, the settings of the walk and the recorded series."""
    settings = repr(point.own_tables()), tuple(point.own_values.values())
    warmup = -1 if point.fixed_warmup is None else point.fixed_warmup
    return point.model, point.method, *settings, warmup, point.measurements()


def _without_repeated_streams(files: Sequence[RunFile]) -> Iterator[list[RunFile]]:
    """Split files that could be merged into groups in which no stream occurs twice.

    There is one group, unless one stream has led to different runs, as it may in two releases of gnmc. The files must
    agree in their `_merging_key`, and be sorted by falling `_fullness`.
    """
    measure = functools.reduce(Measure.__or__, (file.task.point.measure for file in files))
    streams = [_without_copies(same) for same in grouped(files, lambda file: file.task.stream).values()]
    streams.sort(key=lambda walks: _place(walks[0].task))
    for index in range(max(map(len, streams))):
        group = []
        for walks in streams:
            if index < len(walks):
                group.append(walks[index])
            elif walks[0].task.partner:  # every group needs the partners of its gaps
                group.append(walks[0])
        if all(file.task.partner for file in group):  # a gap also needs the energy of the model itself
            group += [walks[0] for walks in streams if not walks[0].task.partner]
        yield [_asking_for(measure, file) for file in group]


def _place(task: Task) -> tuple[int, int, int, str]:
    return task.point.walk.seed or 0, task.replica, task.part, task.partner


def _without_copies(files: Sequence[RunFile]) -> list[RunFile]:
    """Drop each file whose steps merely repeat the first steps of a file before it. All must have the same stream."""
    kept: list[RunFile] = []
    for file in files:
        if not any(_is_beginning_of(file, longer) for longer in kept):
            kept.append(file)
    return kept


def _is_beginning_of(shorter: RunFile, longer: RunFile) -> bool:
    """Return whether the longer of two runs with one stream contains all that the shorter one has.

    It is enough to compare the energies at the shorter run's last step, since runs that have once diverged never agree
    again.
    """
    if shorter.steps == 0:
        return True
    own, others = shorter.task.walked, longer.task.walked
    if not own.is_monte_carlo and own.measure | others.measure != others.measure:
        return False  # its solution has values that the other lacks
    rows = shorter.steps - 1, shorter.steps
    return shorter.read("energy", *rows).tobytes() == longer.read("energy", *rows).tobytes()


def _asking_for(measure: Measure, file: RunFile) -> RunFile:
    """Return the file with the observables and times of its task replaced by `measure`. Nothing is written."""
    if file.task.point.measure == measure:
        return file
    return replace(file, task=replace(file.task, point=replace(file.task.point, measure=measure)))


def _report_shared_streams(groups: Iterable[Sequence[RunFile]]) -> None:
    """Name one pair of files for each result that shares random numbers with an earlier one."""
    earlier: dict[str, RunFile] = {}
    for group in groups:
        own = {file.task.stream: file for file in group if not file.task.partner and file.task.point.is_monte_carlo}
        if shared := [stream for stream in own if stream in earlier]:
            log.info(
                "%s and %s are different records of the same random numbers. They give separate results, which are "
                "not independent. For independent ones, use another walk.seed.",
                earlier[shared[0]].path,
                own[shared[0]].path,
            )
        earlier |= own
