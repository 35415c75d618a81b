"""This module splits a text file into a header and rows of cells. docs/spec.md states the grammar."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

from gnmc.base.errors import InputError

PLACE_NAME = re.compile(r"(?i)sites?|bonds?|flavou?rs?|index|[nij]")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\d*[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
# Text begins with a letter or contains three letters in a row. Marks of a missing value, such as NaN, are not text.
TEXT = re.compile(r"(?i)(?!(nan|inf|n/?a|none|null)$)([^\W\d]|[^#]*[^\W\d]{3})")
# A line counts as empty if it has only separators, or if it is a horizontal rule or a Markdown code fence.
_EMPTY = re.compile(r'[\s,;|"\[\]{}]*|[\s|:]*[-=]{3}[-=\s|:]*|-([,;\t]-)+|```\w*')
_COMMENT = re.compile(r"^\s*%.*|#(?!N/?[AVD]\b|[A-Z/0]{3,}[!?]).*")  # #N/A and #DIV/0! are a spreadsheet's failed cells


@dataclass(frozen=True)
class Grid:
    """A grid holds the cells of a file by column, without its titles, comments and empty rows."""

    path: Path
    title: str  # the line above the first row
    names: list[str]  # the names of the columns, in lower case; each is "" if there is no header
    columns: list[list[str]]
    lines: list[int]  # the line number of each row
    gaps: list[int]  # the lines on which a value may have been left out

    def refuse(self, row: int, complaint: str) -> InputError:
        """Return an error that names the file and the line of this row, for the caller to raise."""
        return InputError(f"{self.path}, line {self.lines[row]}: {complaint}")

    def number(self, row: int, column: int) -> float:
        """Return the number in a cell, or raise an InputError unless it is a finite decimal."""
        cell = self.columns[column][row]
        value = float(cell.replace(",", ".").lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(value):
            cure = "Save the file as UTF-8" if "\ufffd" in cell else "Write a plain decimal such as 0.5 in every cell"
            raise self.refuse(row, f"'{cell:.40}' is not a finite number. {cure}, and put # before a remark.")
        return value


def place_numbers(labels: list[str]) -> list[int]:
    """Return the whole numbers in labels such as 3, 3.0, "site 3" or R's V3, or [] if any label is of another kind."""
    found = [
        re.fullmatch(r"(?i)(?:site|bond|flavou?r|v|x)?[ _]?(\+?\d+(?:[.,]\d*)?(?:e\+\d\d)?)", one) for one in labels
    ]
    numbers = [float(one[1].replace(",", ".")) if one else math.nan for one in found]
    return list(map(int, numbers)) if all(number.is_integer() for number in numbers) else []


def counts(numbers: list[int]) -> bool:
    """Tell whether the numbers count in order, from 0 or from 1."""
    return bool(numbers) and numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def grid_of(text: str, path: Path, is_list: bool) -> Grid:
    """Split the text of the file `path`, which holds either a list of values or a table."""
    written = dict(enumerate(text.split("\n"), 1))
    lines = {number: data for number, line in written.items() if not _EMPTY.fullmatch(data := _COMMENT.sub("", line))}
    separator = _separator(path, lines, is_list)
    if text.lstrip().startswith(("[", "{")):
        lines = {number: line.rstrip(", ") for number, line in lines.items()}  # a list that goes on over several lines
    rows = [(number, cells) for number, line in lines.items() for cells in _split(line, separator) if any(cells)]
    first = next((index for index, row in enumerate(rows) if not _is_title(row[1], rows[-1][1], is_list)), None)
    if first is None:
        raise InputError(f"{path} holds no row of numbers. Give one value, or one row of a table, on each line.")
    title, rows = rows[first - 1][1] if first else [], rows[first:]
    _check_rows(path, rows, separator)

    columns = [list(column) for column in zip(*(cells for _, cells in rows), strict=True)]
    has_labels = len(rows) > 1 and (counts(place_numbers(columns[0])) or TEXT.match(columns[0][0]))
    header = ["", *title] if has_labels and len(title) == len(columns) - 1 else title  # R leaves the corner out
    names = [name.lower() for name in header] if len(header) == len(columns) else [""] * len(columns)
    kept = [index for index, column in enumerate(columns) if any(column) or (index and names[index])]
    names, columns = [names[index] for index in kept], [columns[index] for index in kept]

    start = rows[0][0] - 1 if written.get(rows[0][0] - 1) == '""' else rows[0][0]  # pandas' missing first value
    gaps = [number for number in range(start, rows[-1][0]) if _EMPTY.fullmatch(written[number])]
    gaps += [number for number, cells in rows if len(rows) == 1 and not all(cells)]
    return Grid(path, " ".join(title).strip(), names, columns, [number for number, _ in rows], gaps)


def _check_rows(path: Path, rows: list[tuple[int, list[str]]], separator: str) -> None:
    """Require rows of one length, and no comma that could mark thousands. Each row comes with its line number."""
    width = mode(len(cells) for _, cells in rows)
    for line, cells in rows:
        if len(cells) != width:
            cure = "Fill every cell, and put # before a remark."
            raise InputError(f"{path}, line {line}: there are {len(cells)} cells, and {width} elsewhere. {cure}")
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell and _NUMBER.fullmatch(cell)]
    are_thousands = separator != ";" and all(re.fullmatch(r"[+-]?[1-9],\d{3}", cell) for _, cell in commas)
    if commas and (are_thousands or any(re.match(r"[+-]?\d*\.\d", cell) for _, cells in rows for cell in cells)):
        cure = "Write all decimals with a point, and no thousands separators."
        raise InputError(f"{path}, line {commas[0][0]}: '{commas[0][1]:.40}' has a doubtful comma. {cure}")


def _separator(path: Path, lines: dict[int, str], is_list: bool) -> str:
    """Return the mark between cells. Raise an error if a comma could be a decimal comma or something else."""
    bare = {number: re.sub(r'"[^"]*"', "0", line).strip(" \t[]{}") for number, line in lines.items()}
    data = {number: bare[number] for number, line in lines.items() if not TEXT.match(line.strip(' \t",;|'))} or bare
    if mark := next((mark for mark in ";\t|" if data and mark in data[max(data)]), ""):
        return mark
    if not any("," in line for line in data.values()):
        return " "
    if not all(_NUMBER.fullmatch(word) and "." not in word for line in data.values() for word in line.split()):
        return ","
    if not all("," in line and " " not in line for line in data.values()):
        return " "
    # Each line is like 1,25. That is two cells in a table or under two names, and a decimal if "site 1" would repeat.
    if not is_list or re.search(r"\S,\S|(?i:site|bond|flavou?r),", bare.get(min(data) - 1, "")):
        return ","
    if len({line.split(",")[0] for line in data.values()}) < len(data):
        return " "
    cure = "Write decimals with a point, or put a space after each comma that separates."
    raise InputError(
        f"{path}, line {min(data)}: '{data[min(data)]:.40}' may be two numbers, or have a decimal comma. {cure}"
    )


def _split(line: str, separator: str) -> list[list[str]]:
    """Return the rows of a line. There are several only if brackets enclose them."""
    line = " ".join(line.split()) if separator == " " else line
    parts = [part.strip(" []{}") for part in re.split(r"[\]}][\s,]*(?:[\[{]|$)", line)]
    rows = csv.reader(parts, delimiter=separator, skipinitialspace=True)
    return [[cell.strip().lstrip("'") for cell in cells] for cells in rows]


def _is_title(cells: list[str], last: list[str], is_list: bool) -> bool:
    """Tell whether a row is a title or a header, given the file's last row.

    The *corner* of a header is its first cell, which stands above the labels of the rows.
    """
    has_corner = bool(last[0]) and (not cells[0] or PLACE_NAME.fullmatch(cells[0])) and cells[1:] != ["1"]
    lacks_corner = not is_list and len(cells) == len(last) - 1
    if (has_corner or lacks_corner) and counts(place_numbers(cells[1:] if has_corner else cells)):
        return True  # the header of numbers that pandas writes
    is_labelled_row = TEXT.match(last[0]) and len(cells) == len(last) and any(map(_NUMBER.fullmatch, cells[1:]))
    return bool(TEXT.match(next(filter(None, cells)))) and not is_labelled_row
