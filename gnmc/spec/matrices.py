"""Reads a table of numbers from a file. Its shape is known, which tells titles and labels from values."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnmc.base.errors import InputError
from gnmc.spec.cells import PLACE_NAMES, Line, Row, counts_up, is_number, read_lines, read_npy, split_lines, values_of

_CURE = "Give a row of numbers on each line."


@dataclass(frozen=True)
class MatrixFile:
    """Its contents, so that a run never needs it again."""

    path: Path
    lines: list[Line]

    def rows(self, shape: tuple[int, int]) -> list[list[float]]:
        """In that shape or its transpose, if any way to read it gives one."""
        last = self.lines[-1][1] if self.lines else ""
        readings = []
        for delimiter in [mark for mark in ";|\t," if mark in last] + [" "]:
            lines = [(number, _spaced(line) if delimiter == " " else line) for number, line in self.lines]
            rows = _without_margins(split_lines(self.path, lines, delimiter, _CURE))
            readings += [_without_labels(rows, one) for one in (shape, shape[::-1])]
        fitting = (
            rows for rows in readings if {(len(rows), len(cells)) for _, cells in rows} in ({shape}, {shape[::-1]})
        )
        if not (rows := next(fitting, readings[0])):
            raise InputError(f"{self.path} holds no row of numbers. {_CURE}")
        for number, cells in rows:
            if len(cells) != len(rows[0][1]):
                counts = f"{len(cells)} cells, and {len(rows[0][1])} on line {rows[0][0]}"
                raise InputError(f"{self.path}, line {number}: there are {counts}. {_CURE}")
        return values_of(self.path, rows, _CURE)


def read_matrix(path: Path, key: str) -> MatrixFile | list[Any]:
    array = read_npy(path, key)
    return MatrixFile(path, read_lines(path, key, brackets_end_rows=True)) if array is None else array


def _spaced(line: str) -> str:
    return re.sub(r"\s+", " ", line).strip()


def _without_margins(rows: list[Row]) -> list[Row]:
    """Titles above the table go, and the columns of text, of nothing, or of places that are named so."""
    titles: list[str] = []
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    while rows and sum(map(is_number, rows[0][1])) < max(sum(map(bool, rows[0][1])) - 2, 1):
        titles, rows = rows[0][1], rows[1:]
    widest = max((len(cells) for _, cells in rows), default=0)
    columns = [[cells[index] for _, cells in rows if index < len(cells)] for index in range(widest)]
    is_named = [bool(PLACE_NAMES.fullmatch(title)) for title in titles] + [False] * widest
    kept = [
        any(map(is_number, column)) and not (named and _are_labels(column))
        for column, named in zip(columns, is_named, strict=False)
    ]
    return [(number, list(itertools.compress(cells, kept))) for number, cells in rows]


def _are_labels(cells: list[str]) -> bool:
    counts = all(re.fullmatch(r"\d+(\.0*)?", cell) for cell in cells) and counts_up(numbers := list(map(float, cells)))
    return (counts and numbers == sorted(numbers)) or not any(map(is_number, cells))


def _without_labels(rows: list[Row], shape: tuple[int, int]) -> list[Row]:
    """A line and a column that count the others. With a number in their corner they are part of a larger table."""
    if len(rows) == shape[0] + 1 and len(top := rows[0][1]) >= shape[1]:
        has_corner = len(top) == shape[1] + 1 and not is_number(top[0])
        rows = rows[1:] if (has_corner or len(top) == shape[1]) and _are_labels(top[has_corner:]) else rows
    has_labels = len(rows) == shape[0] and all(len(cells) == shape[1] + 1 for _, cells in rows)
    if has_labels and _are_labels([cells[0] for _, cells in rows]):
        return [(number, cells[1:]) for number, cells in rows]
    return rows
