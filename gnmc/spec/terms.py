"""Reads the terms that any model may add, such as `potential`, and checks them against the size of the lattice."""

import csv
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.base.options import typed_path
from gnmc.base.table import Table
from gnmc.physics.model import TERMS
from gnmc.spec.cells import Grid, grid_of
from gnmc.spec.columns import COLUMN_NAMES, doubt_about, list_in
from gnmc.spec.keys import Entries
from gnmc.spec.matrices import table_in
from gnmc.spec.npy import LARGEST_FILE, read_npy
from gnmc.spec.text import FloatText, read_text

log = logging.getLogger("gnmc")

_LARGEST_ENERGY, _LARGEST_FACTOR = 1e4, 1e3
_ROUNDING = 1e-9


def read_files(entries: Entries, folder: Path) -> None:
    """Replace each term that names a file by the contents of that file.

    The file is looked for in `folder`, which holds the spec, and then in the working folder. A file that an override
    names is looked for only in the working folder.
    """
    keys = entries.tables["model"]
    for key in (key for key in TERMS if isinstance(keys.get(key), str | os.PathLike)):
        if not isinstance(name := keys[key], FloatText):
            beside_the_spec = typed_path(name) if entries.is_overridden(key) else folder / typed_path(name)
            path = beside_the_spec if os.path.exists(beside_the_spec) else typed_path(name)
            try:
                keys[key] = _contents(path, key, entries)
            except InputError as error:
                raise entries.refuse(key, str(error)) from None


def _contents(path: Path, key: str, entries: Entries) -> list[Any] | Grid:
    """Return the numbers in a file, or a grid of cells if it is a text file that holds a table.

    A table's labels can be told from its numbers only by the expected shape, which depends on the lattice. So `_table`
    does that later.
    """
    is_list = key in COLUMN_NAMES
    if (array := read_npy(path, key, is_list)) is not None:
        return array
    try:
        grid = grid_of(read_text(path, key, "a text, CSV or .npy file", LARGEST_FILE), path, is_list)
    except csv.Error as error:
        raise InputError(f"{path}: can't read it ({error}). Separate the numbers by commas or spaces.") from None
    if key == "bond_hopping" and (doubt := doubt_about(grid)):
        entries.doubts[key] = f"{path}: {doubt}"
    return list_in(grid, key) if is_list else grid


def checked_terms(keys: dict[str, Any], entries: Entries) -> dict[str, Any]:
    """Check the added terms against the lattice, and return them by key, as the tuples and tables that a model holds.

    A term that changes nothing, such as a potential of zeros, is left out.
    """
    sites, flavors, terms = keys["sites"], keys["flavors"], dict[str, Any]()
    bonds = sites - (keys["boundary"] == "open")
    checks = {
        "potential": lambda values: _potential(values, sites),
        "bond_hopping": lambda values: _bond_factors(values, sites, bonds, entries.doubts.get("bond_hopping")),
        "flavor_hopping": lambda values: _flavor_factors(values, flavors),
        "flavor_potential": lambda rows: _table(
            rows, "flavor_potential", (flavors, sites), "a row for each flavour and a column for each site"
        ),
        "flavor_u": lambda rows: _with_zero_diagonal(_symmetric(rows, "flavor_u", flavors, "flavour")),
        "pair": lambda rows: _symmetric(rows, "pair", sites, "site"),
    }
    for key in (key for key in TERMS if keys[key] not in ([], None)):
        try:
            values = checks[key](keys[key])
        except ValueError as fault:
            raise entries.refuse(key, f"model.{key} {fault}") from None
        except InputError as error:
            raise entries.refuse(key, str(error)) from None
        if np.any(values != (1 if key.endswith("hopping") else 0)):
            terms[key] = tuple(values.tolist()) if values.ndim == 1 else Table.of(values)
    return terms


def _potential(values: list[float], sites: int) -> Floats:
    if len(values) != sites:
        raise ValueError(
            f"needs a value for each of the {sites} sites, but has {len(values)}. Change it, or model.sites."
        )
    return np.array(values)


def _factors(values: list[float], place: str, zero_cure: str) -> Floats:
    """Return factors of the hopping as an array, or raise a ValueError if one is out of range.

    `place` is the word for what a factor belongs to, and `zero_cure` is the advice to give if a factor is zero.
    """
    for index, value in enumerate(values):
        if value < 0:
            raise ValueError(
                f"is {value:g} for {place} {index}, and must be positive. Give its size: a sign can be gauged away, "
                "which at most turns a periodic ring into an antiperiodic one."
            )
        if not 1 / _LARGEST_FACTOR <= value <= _LARGEST_FACTOR:
            cure = f"Give a factor from {1 / _LARGEST_FACTOR:g} to {_LARGEST_FACTOR:g}." if value else zero_cure
            raise ValueError(f"can't be {value:g}, as it is for {place} {index}. {cure}")
    return np.array(values)


def _bond_factors(values: list[float], sites: int, bonds: int, doubt: str | None) -> Floats:
    """Check the factors of the bonds. A short list gets repeated, so it is refused if there is a `doubt` about it."""
    if len(values) > bonds:
        raise ValueError(f"has {len(values)} values, but the lattice has only {bonds} bonds. Shorten it.")
    if len(values) < bonds and doubt:
        raise ValueError(f"has values for {len(values)} of the {bonds} bonds, and is no clear pattern. {doubt}.")
    if len(values) < bonds < 2 * len(values) and sites % len(values):
        cure = "If that was not meant, look for a missing value or an empty cell."
        log.warning("model.bond_hopping has %d values for %d bonds, and so repeats. %s", len(values), bonds, cure)
    return _factors(values, "bond", 'A zero cuts the chain: solve each piece apart, with boundary = "open".')


def _flavor_factors(values: list[float], flavors: int) -> Floats:
    if len(values) != flavors:
        raise ValueError(
            f"needs a value for each of the {flavors} flavours, but has {len(values)}. Change it, or model.flavors."
        )
    return _factors(
        values, "flavour", "A zero cuts its chain at every bond: put fixed particles into model.potential instead."
    )


def _table(given: Any, key: str, shape: tuple[int, int], layout: str) -> Floats:
    """Return a term as an array of this shape, transposed if necessary. `layout` describes the shape for messages."""
    needs = f"needs {shape[0]} x {shape[1]} numbers, with {layout}"
    rows = table_in(given, key, shape) if isinstance(given, Grid) else given
    try:
        table = np.atleast_2d(np.array(rows, float))
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"{needs}. Give a list of equally long lists of numbers, or the name of a file.") from None
    table = table.T if table.shape == shape[::-1] != shape else table
    if table.shape != shape:
        raise ValueError(f"{needs}, but has {' x '.join(map(str, table.shape))}. Change it, or the lattice.")
    for row, column in np.argwhere(~(np.abs(table) <= _LARGEST_ENERGY))[:1]:
        limits = f"from {-_LARGEST_ENERGY:g} to {_LARGEST_ENERGY:g}"
        raise ValueError(f"is {table[row, column]:g} at [{row}][{column}]. Give finite numbers, {limits}.")
    return table


def _symmetric(given: Any, key: str, size: int, place: str) -> Floats:
    """Return a square table, after checking that it is symmetric up to rounding. The result is exactly symmetric."""
    table = _table(given, key, (size, size), f"a row and a column for each {place}")
    for row, column in np.argwhere(np.abs(table - table.T) > _ROUNDING * np.abs(table).max())[:1]:
        raise ValueError(
            f"is not symmetric: it is {table[row, column]:.12g} at [{row}][{column}], and {table[column, row]:.12g} at "
            f"[{column}][{row}]. Give each pair's energy in both places."
        )
    return (table + table.T) / 2


def _with_zero_diagonal(table: Floats) -> Floats:
    if table.diagonal().any():
        raise ValueError(
            "needs zeros on its diagonal, since a flavour never meets itself. For its own energy use flavor_potential."
        )
    return table
