"""This module finds a list, with a value for each site, bond or flavour, among the cells of a file."""

import re

from gnmc.spec.cells import PLACE_NAME, TEXT, Grid, counts, place_numbers

_HOPPING = ("hopping", "t", "factor", "value")
# These are the names that a list's column may have, beside its key.
COLUMN_NAMES = {
    "potential": ("eps", "epsilon", "ε", "v", "value", "energy"),
    "bond_hopping": _HOPPING,
    "flavor_hopping": _HOPPING,
}
# A title that matches this may be a value that could not be read as a number, such as sqrt(2) or 1/2.
_LIKE_A_VALUE = re.compile(r"(?i)(pi|π|missing|true|false)$|err|\d.|[^=:]*(\d[.,]\d|[(\[]\d|[*/^+] ?\d)")


def list_in(grid: Grid, key: str) -> list[float]:
    """Return the values of the term `key`, in the order of their sites, bonds or flavours."""
    names = [re.sub(r"\s*[(\[].*", "", name).replace(" ", "_") for name in grid.names]  # without units
    named = [index for index, name in enumerate(names) if name in ((key,) if key in names else COLUMN_NAMES[key])]
    top = [column[0] for column in grid.columns]
    is_one_row = len(grid.lines) == 1 or (len(grid.lines) == 2 < len(top) and counts(place_numbers(top)))
    if is_one_row and not named and not (PLACE_NAME.fullmatch(names[0]) and TEXT.match(names[-1])):
        has_label = top[0].lower() in (key, *COLUMN_NAMES[key])
        return [grid.number(-1, column) for column in range(has_label, len(top))]

    cure = f"Give one value on each line, after its number if you wish, or name one column '{key}'."
    chosen = named[0] if named else len(names) - 1
    if len(named) > 1 or PLACE_NAME.fullmatch(names[chosen]):
        raise grid.refuse(0, f"the header names no values, or several columns of them. {cure}")
    values = [grid.number(row, chosen) for row in range(len(grid.lines))]
    places = []  # the columns that are meant to number the rows
    for index, column in enumerate(grid.columns):
        numbers = place_numbers(column)
        may_count = index < chosen and (not named or counts(sorted(numbers)) or (numbers and key == "bond_hopping"))
        if (may_count or PLACE_NAME.fullmatch(names[index])) and (numbers or not all(map(TEXT.match, column))):
            places.append(index)
    if len(places) > 1 and any(names) and not names[places[0]]:
        places.pop(0)  # the row numbers that pandas and R add
    if len(places) > 1 and key == "bond_hopping":
        _require_neighbours(grid, places[-2], places.pop())
    if not places:
        return values
    numbers = [(place_numbers([label]) or [-1])[0] for label in grid.columns[places[-1]]]
    unused = set(range(len(numbers)) if 0 in numbers else range(1, len(numbers) + 1))
    for row, number in enumerate(numbers):
        if number not in unused or (len(places) > 1 and not named):
            raise grid.refuse(row, f"the cells before the values must count the rows, from 0 or from 1. {cure}")
        unused.remove(number)
    return [value for _, value in sorted(zip(numbers, values, strict=True))]


def _require_neighbours(grid: Grid, left: int, right: int) -> None:
    """Require that each bond goes from a site to the next, or closes the ring from the last site to the first."""
    starts = [grid.number(row, left) for row in range(len(grid.lines))]
    for row, start in enumerate(starts):
        if (end := grid.number(row, right)) != start + 1 and not end == min(starts) < start == max(starts):
            cure = "Only neighbours hop: give each bond as the sites n and n + 1."
            raise grid.refuse(row, f"there is no bond from site {start:g} to site {end:g}. {cure}")


def doubt_about(grid: Grid) -> str:
    """Return a reason to suspect that a list of bonds has lost values, or "" if there is none.

    A short list of bonds is normally repeated along the chain, which would hide such a loss.
    """
    if _LIKE_A_VALUE.match(grid.title):
        return f"'{grid.title:.40}', above line {grid.lines[0]}, is not a finite number. Mend it, or put # before it"
    if grid.gaps and 1 in (len(grid.columns), len(grid.lines)):
        return f"line {grid.gaps[0]} is empty, or has an empty cell. Fill it, or remove it"
    if len(list_in(grid, "bond_hopping")) == 1 < len(grid.columns):
        return f"line {grid.lines[0]} is for a single bond. List them all"
    return ""
