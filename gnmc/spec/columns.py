"""Reads one series of numbers from a text or CSV file, as people and spreadsheets save it."""

import csv
import math
import re
from pathlib import Path
from statistics import mode

from gnmc.base.errors import InputError
from gnmc.spec.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_NAMES = re.compile(r"potential|eps(ilon)?|ε|v|value|energy", re.IGNORECASE)
_SITE_NAMES = re.compile(r"sites?|index|[nijx]", re.IGNORECASE)
_NO_DATA = re.compile(r'[\s,;|":-]*|sep=.*|```.*', re.IGNORECASE)
_CURE = "Give one value on each line, or two columns: the site and its value."

Row = tuple[int, list[str]]  # with its line number


def read_column(path: Path) -> list[float]:
    """The numbers may stand in a column or a row, with titles above them and the sites' numbers beside them."""
    text = read_text(path, "potential", "a text or CSV file")
    lines = [(number, line.split("#")[0].strip(" []")) for number, line in enumerate(text.split("\n"), 1)]
    rows = _split(path, [(number, line) for number, line in lines if not _NO_DATA.fullmatch(line)])
    header, rows, filled = _table_in(path, rows)
    _check_separators(path, rows)
    table = [[_value(path, number, cells[index]) for index in filled] for number, cells in rows]
    if len(table) <= 2 < len(filled):
        return _without_sites(path, table)
    columns = [list(column) for column in zip(*table, strict=True)]
    named = [place for place, index in enumerate(filled) if header and _NAMES.fullmatch(header[index])]
    if len(named) == 1:
        columns = [*filter(_counts_sites, columns[: named[0]] + columns[named[0] + 1 :]), columns[named[0]]][-2:]
    elif header and _SITE_NAMES.fullmatch(header[filled[-1]]) and not _is_vector_from_r(header, filled, columns):
        raise InputError(f"{path} has the column '{header[filled[-1]]}', and no values after it. {_CURE}")
    return _without_sites(path, columns)


def _is_vector_from_r(header: list[str], filled: list[int], columns: list[list[float]]) -> bool:
    """R calls its column x, with or without the rows' numbers before it."""
    return (header == ["", "x"] and filled == [0, 1]) or (header == ["x"] and not _counts_sites(columns[0]))


def _table_in(path: Path, rows: list[Row]) -> tuple[list[str], list[Row], list[int]]:
    """The names of the columns if there are any, the rows of data, and the columns that hold numbers."""
    width = mode(len(cells) for _, cells in reversed(rows)) if rows else 0
    whole = [cells for _, cells in rows if len(cells) == width]
    filled = [index for index in range(width) if 2 * sum(_is_number(cells[index]) for cells in whole) >= len(whole)]
    if not filled:
        raise InputError(f"{path} holds no row of numbers. {_CURE}")
    first = next(
        place
        for place, (_, cells) in enumerate(rows)
        if (cells != ["", "0"] or len(rows) == 1)  # what pandas writes above a nameless series
        and (any(_is_number(cells[index]) for index in filled) if len(cells) == width else all(map(_is_number, cells)))
    )
    for number, cells in rows[first:]:
        if len(cells) != width:
            raise InputError(f"{path}, line {number}: there are {len(cells)} cells, and {width} elsewhere. {_CURE}")
    header = rows[first - 1][1] if first else []
    return header * (len(header) == width), rows[first:], filled


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in ("nan", "inf", "-inf")


def _split(path: Path, lines: list[tuple[int, str]]) -> list[Row]:
    last = lines[-1][1] if lines else ""
    delimiter = next((mark for mark in ";\t|" if mark in last), "," if "," in last and last[0] != '"' else None)
    delimiter = delimiter or ("," if re.search(r'"\s*,\s*["\d+-]', last) else " ")
    numeric = [line for _, line in lines if re.fullmatch(r"[\d\s.,eE+-]+", line)]
    if delimiter == "," and not any("." in line or ", " in line for line in numeric):
        # 0,5 is a value with a decimal comma, unless the numbers before the commas count the sites.
        cells = [line.replace(",", " ").split()[0] for line in numeric]
        is_indexed = all(cell.isdecimal() for cell in cells) and _counts_sites(list(map(float, cells)))
        if len(numeric) > 2 and (not is_indexed or " " in last):
            delimiter = " "
        elif len(numeric) == len(lines) > 2 and all(re.fullmatch(r"\d+,\d+", line) for line in numeric):
            raise InputError(
                f"{path}, line {lines[0][0]}: '{lines[0][1]}' may be a site and its value, or have a decimal comma. "
                "Write decimals with a point, or put a line of column names on top."
            )
    try:
        rows = [
            (number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) for number, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path}: can't read it ({error}). {_CURE}") from None
    if len(rows) == 1 or all(len(cells) < 3 and not cells[-1] for _, cells in rows[:-1]):  # as after a list's entries
        rows = [(number, cells[:-1] if len(cells) > 1 and not cells[-1] else cells) for number, cells in rows]
    return [(number, [cell.strip().lstrip("'") for cell in cells]) for number, cells in rows]


def _check_separators(path: Path, rows: list[Row]) -> None:
    """Beside decimal points, a comma would separate thousands."""
    cells = [(number, cell) for number, cells in rows for cell in cells if _NUMBER.fullmatch(cell)]
    with_comma = [(number, cell) for number, cell in cells if "," in cell]
    if with_comma and any("." in cell for _, cell in cells):
        raise InputError(
            f"{path}, line {with_comma[0][0]}: '{with_comma[0][1]}' has a comma, and other numbers a point. "
            "Write all decimals with a point, and no thousands separators."
        )


def _value(path: Path, number: int, cell: str) -> float:
    value = float(cell.lower().replace(",", ".").replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}, line {number}: '{cell:.40}' is not a finite number. {_CURE}")
    return value


def _counts_sites(column: list[float]) -> bool:
    """From 0 or from 1, in any order."""
    return sorted(column) in (list(range(len(column))), list(range(1, len(column) + 1)))


def _without_sites(path: Path, columns: list[list[float]]) -> list[float]:
    if len(columns) == 1:
        return columns[0]
    if not all(map(_counts_sites, columns[:-1])):
        raise InputError(
            f"{path} has {len(columns)} series of numbers, and the first ones do not count the sites. {_CURE} "
            "Or name the column 'potential'."
        )
    return [value for _, value in sorted(zip(columns[-2], columns[-1], strict=True))]
