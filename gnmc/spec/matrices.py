"""This module finds a table of a known shape among the cells of a file."""

from gnmc.spec.cells import PLACE_NAME, TEXT, Grid, counts, place_numbers


def table_in(grid: Grid, key: str, shape: tuple[int, int]) -> list[list[float]]:
    """Return a table's numbers without their labels. The caller checks that they have the `shape` or its transpose."""
    numeric = [index for index, column in enumerate(grid.columns) if not all(map(TEXT.match, column))] or [0]
    left, width = numeric[0], numeric[-1] + 1  # columns of words may stand on either side
    height, shapes = len(grid.lines), (shape, shape[::-1])
    top = int((height - 1, width) in shapes and counts(place_numbers([column[0] for column in grid.columns])))
    may_be_numbered = (height, width - left - 1) in shapes or (not left and PLACE_NAME.fullmatch(grid.names[0]))
    if may_be_numbered and counts(place_numbers(grid.columns[left])):
        left += 1
    has_labels = left or (may_be_numbered and any(grid.names))
    for numbers in (place_numbers(grid.columns[0] if has_labels else []), place_numbers(grid.names[left:])):
        if numbers and not counts(numbers):
            raise grid.refuse(0, "the rows and the columns must be numbered in order, from 0 or from 1. Sort them.")
    table = [[grid.number(row, column) for column in range(left, width)] for row in range(top, height)]
    return _oriented(table, grid, left, shape) if key == "flavor_potential" else table


def _oriented(table: list[list[float]], grid: Grid, left: int, shape: tuple[int, int]) -> list[list[float]]:
    """Transpose `flavor_potential` if the labels, which stand before the column `left`, give a row to each site."""
    label = grid.columns[0][0].lower() if left else ""
    row_name = label if TEXT.match(label) or not left else grid.names[0]
    if row_name.startswith(("site", "flavo")):
        is_site = row_name.startswith("site")
        if len(table) != shape[is_site]:
            raise grid.refuse(
                0, f"'{row_name:.40}' labels {len(table)} rows, not {shape[is_site]}. Mend the labels, or the lattice."
            )
        return [list(column) for column in zip(*table, strict=True)] if is_site else table
    has_only_numbers = not any(map(TEXT.match, grid.names)) and (not left or grid.names[-1])
    if has_only_numbers or TEXT.match(label) or not shape[0] == shape[1] == len(table):
        return table
    cure = "Begin each row with its number, in a column that is headed 'site' or 'flavor'."
    raise grid.refuse(0, f"with as many sites as flavours, this row could belong to either. {cure}")
