"""Reads one series of numbers from a file."""

import re
from pathlib import Path
from statistics import mode

import numpy as np

from gnmc.base.errors import InputError
from gnmc.spec.cells import PLACE_NAMES, Line, Row, counts_up, is_number, read_lines, read_npy, split_lines, values_of

_HOPPING = "hopping|t|factor|value"
# What a key's values belong to, and the names that their column may have beside the key's own.
COLUMN_KEYS = {
    "potential": ("site", "eps(ilon)?|ε|v|value|energy"),
    "bond_hopping": ("bond", _HOPPING),
    "flavor_hopping": ("flavour", _HOPPING),
}
_SPOILT_VALUE = re.compile(r"n/?a|none|null|missing|\?+|[^\s=:]* ?\d+[.,．]\d+ ?\S*", re.IGNORECASE)


def read_column(path: Path, key: str) -> list[float]:
    """The numbers may stand in a column or a row, with titles above them and their places' numbers beside them."""
    place, names = COLUMN_KEYS[key]
    cure = f"Give one value on each line, or two columns: the {place} and its value."
    if (array := read_npy(path, key)) is not None:
        if max(np.shape(array)) < np.size(array):
            raise InputError(f"{path} holds an array of the shape {np.shape(array)}. Give one value for each {place}.")
        return np.ravel(array).tolist()
    header, rows, filled = _table_in(path, _split(path, lines := read_lines(path, key), cure), cure)
    if key == "bond_hopping":
        _refuse_spoilt_first_value(path, lines, rows[0])
    table = values_of(path, [(number, [cells[index] for index in filled]) for number, cells in rows], cure)
    titles = [header[index] if header else "" for index in filled]
    named = [index for index, title in enumerate(titles) if re.fullmatch(f"{key}|{names}", title, re.IGNORECASE)]
    if (len(table) <= 2 < len(filled) and not named) or (len(table) == 1 and not header):
        columns = table
    else:
        columns = [list(column) for column in zip(*table, strict=True)]
        if len(named) == 1:
            others = columns[: named[0]] + columns[named[0] + 1 :]
            columns = [*filter(counts_up, _without_second_ends(others, key)), columns[named[0]]][-2:]
        elif PLACE_NAMES.fullmatch(titles[-1]) and not _is_vector_from_r(header, filled, columns):
            raise InputError(f"{path} has the column '{titles[-1]}', and no values after it. {cure}")
    if not all(map(counts_up, places := _without_second_ends(columns[:-1], key))):
        raise InputError(
            f"{path} has {len(columns)} series of numbers, and the first ones do not count the {place}s. {cure} "
            f"Or name the column '{key}'."
        )
    return [value for _, value in sorted(zip(places[-1], columns[-1], strict=True))] if places else columns[-1]


def _refuse_spoilt_first_value(path: Path, lines: list[Line], first: Row) -> None:
    """It would pass for a title, and a list that repeats has no length by which to miss it."""
    number, above = first[0] - 1, dict(lines).get(first[0] - 1, "").strip('" ')[:40]
    if len(first[1]) == 1 and _SPOILT_VALUE.fullmatch(above):
        raise InputError(f"{path}, line {number}: '{above}' is not a finite number. Mend it, or put # before a title.")


def _without_second_ends(columns: list[list[float]], key: str) -> list[list[float]]:
    """A bond may be given by both its sites, and its number is the first."""

    def follows(index: int) -> bool:
        return bool(np.all((np.subtract(columns[index], columns[index - 1]) - 1) % len(columns[index]) == 0))

    is_bond = key == "bond_hopping"
    return [one for index, one in enumerate(columns) if not (is_bond and index and follows(index))]


def _is_vector_from_r(header: list[str], filled: list[int], columns: list[list[float]]) -> bool:
    """R calls its column x, with or without the rows' numbers before it."""
    return (header == ["", "x"] and filled == [0, 1]) or (header == ["x"] and not counts_up(columns[0]))


def _table_in(path: Path, rows: list[Row], cure: str) -> tuple[list[str], list[Row], list[int]]:
    """The names of the columns if there are any, the rows of data, and the columns that hold numbers."""
    width = mode(len(cells) for _, cells in reversed(rows)) if rows else 0
    whole = [cells for _, cells in rows if len(cells) == width]
    filled = [index for index in range(width) if 2 * sum(is_number(cells[index]) for cells in whole) >= len(whole)]
    if not filled:
        raise InputError(f"{path} holds no row of numbers. {cure}")
    first = next(
        place
        for place, (_, cells) in enumerate(rows)
        if (cells != ["", "0"] or len(rows) == 1)  # what pandas writes above a nameless series
        and (any(is_number(cells[index]) for index in filled) if len(cells) == width else all(map(is_number, cells)))
    )
    for number, cells in rows[first:]:
        if len(cells) != width:
            raise InputError(f"{path}, line {number}: there are {len(cells)} cells, and {width} elsewhere. {cure}")
    header = rows[first - 1][1] if first else []
    return header * (len(header) == width), rows[first:], filled


def _split(path: Path, lines: list[Line], cure: str) -> list[Row]:
    last = lines[-1][1] if lines else ""
    delimiter = next((mark for mark in ";\t|" if mark in last), "," if "," in last and last[0] != '"' else None)
    delimiter = delimiter or ("," if re.search(r'"\s*,\s*["\d+-]', last) else " ")
    numeric = [line for _, line in lines if re.fullmatch(r"[\d\s.,eE+-]+", line)]
    is_column = len(numeric) > 2 or (len(numeric) == 2 and all(line.count(",") <= 1 for line in numeric))
    if delimiter == "," and is_column and not any("." in line or ", " in line for line in numeric):
        # 0,5 is a value with a decimal comma, unless the numbers before the commas count the places.
        cells = [line.replace(",", " ").split()[0] for line in numeric]
        is_indexed = all(cell.isdecimal() for cell in cells) and counts_up(list(map(float, cells)))
        is_indexed &= all("," in line for line in numeric) or cells == sorted(cells, key=lambda cell: (len(cell), cell))
        has_one_title = len(lines) > len(numeric) and "," not in lines[-len(numeric) - 1][1]
        if not is_indexed or " " in last:
            delimiter = " "
        elif (len(numeric) == len(lines) or has_one_title) and all(re.fullmatch(r"\d+,\d+", line) for line in numeric):
            raise InputError(
                f"{path}, line {lines[-len(numeric)][0]}: '{numeric[0]}' may be a place and its value, or have a "
                "decimal comma. Write decimals with a point, or put a line of column names on top."
            )
    rows = split_lines(path, lines, delimiter, cure)
    if len(rows) == 1 or all(len(cells) < 3 and not cells[-1] for _, cells in rows[:-1]):  # as after a list's entries
        rows = [(number, cells[:-1] if len(cells) > 1 and not cells[-1] else cells) for number, cells in rows]
    return rows
