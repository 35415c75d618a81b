"""The cells of a file of numbers, as people, programs and spreadsheets save it."""

import csv
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from gnmc.base.errors import InputError
from gnmc.spec.text import read_text

_LARGEST_FILE = 150_000_000  # bytes: the longest chain's table of pairs, with all its digits
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_NO_DATA = re.compile(r'[\s,;|":-]*|sep=.*|```.*|%.*', re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#(N/A\b|NAME\?|(DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC|ERROR)!)")  # it looks like a comment
PLACE_NAMES = re.compile(r"sites?|bonds?|flavou?rs?|index|[nijx]", re.IGNORECASE)

Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]


def read_npy(path: Path, key: str) -> list[Any] | None:
    """None if the file is of another kind, or can't be opened."""
    try:
        with path.open("rb") as file:
            if file.read(6) != np.lib.format.MAGIC_PREFIX:
                return None
    except OSError:
        return None
    cure = "Save an array of real numbers with numpy.save."
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)  # mapped, so that its size is checked first
    except Exception as error:  # NumPy's parser raises many kinds
        raise InputError(f"{path}: can't read the array ({error!s:.100}). {cure}") from None
    if array.dtype.kind not in "iufb" or array.nbytes > _LARGEST_FILE or not array.size:
        raise InputError(f"{path} holds {array.size} values of the type {array.dtype}, which is no {key}. {cure}")
    digits = array.astype(str) if array.dtype.kind == "f" and array.itemsize < 8 else array  # float32's 0.1 means 0.1
    return np.atleast_1d(digits.astype(float)).tolist()


def read_lines(path: Path, key: str, brackets_end_rows: bool = False) -> list[Line]:
    """Without comments, rules and brackets."""
    text, lines = read_text(path, key, "a text, CSV or .npy file", _LARGEST_FILE), []
    for number, line in enumerate(text.split("\n"), 1):
        if failure := _FAILED_FORMULA.match(line, len(data := line.split("#")[0])):
            raise InputError(f"{path}, line {number}: '{failure[0]}' is a spreadsheet's error. Mend that cell.")
        parts = re.split(r"[\]}]\s*,?\s*(?:[\[{]|$)", data) if brackets_end_rows else [data]
        lines += [(number, part.strip(" []{}")) for part in parts]
    return [(number, line) for number, line in lines if not _NO_DATA.fullmatch(line)]


def split_lines(path: Path, lines: list[Line], delimiter: str, cure: str) -> list[Row]:
    try:
        rows = [
            (number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) for number, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path}: can't read it ({error}). {cure}") from None
    return [(number, [cell.strip().lstrip("'") for cell in cells]) for number, cells in rows]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in ("nan", "inf", "-inf")


def counts_up(column: list[float]) -> bool:
    """From 0 or from 1, in any order."""
    return sorted(column) in (list(range(len(column))), list(range(1, len(column) + 1)))


def values_of(path: Path, rows: list[Row], cure: str) -> list[list[float]]:
    def value(number: int, cell: str) -> float:
        found = float(cell.lower().replace(",", ".").replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(found):
            raise InputError(f"{path}, line {number}: '{cell:.40}' is not a finite number. {cure}")
        return found

    values = [[value(number, cell) for cell in cells] for number, cells in rows]
    with_comma = next(((number, cell) for number, cells in rows for cell in cells if "," in cell), None)
    if with_comma and any("." in cell for _, cells in rows for cell in cells):  # that comma would separate thousands
        raise InputError(
            f"{path}, line {with_comma[0]}: '{with_comma[1]}' has a comma, and other numbers a point. "
            "Write all decimals with a point, and no thousands separators."
        )
    return values
