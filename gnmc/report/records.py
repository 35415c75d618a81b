"""Converts results to plain data, which is nested for JSON, and flat for CSV and pandas.

Users' scripts rely on the names of the fields and columns.
"""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from gnmc.analysis.result import Result
from gnmc.base.diagnostic import Diagnostic
from gnmc.base.table import Table
from gnmc.base.text import checksum_label, one_line
from gnmc.observables.arrays import EstimateArray
from gnmc.observables.series import is_array_only, names_of
from gnmc.physics.model import TERMS, Model
from gnmc.report.spectrum_rows import curve_rows, pole_rows
from gnmc.solvers.contract import SOLVERS

# In CSV, the entries of these fields become columns without the field's name as a prefix.
_UNPREFIXED = ("model", "walk", "settings", "observables", "diagnostics")
# `Model.as_keys` omits these keys at these values. If any record has one of them, `to_records` adds it to all.
_ABSENT_TERMS: dict[str, Any] = {"trap": 0.0, "disorder": 0.0, "realization": None, "charges": ()}
_SPREADSHEET_DIGITS = 15
_OF_A_RUN = (
    "energy_per_flavor uncorrected_energy_per_flavor parameters observables large_nf diagnostics measured_steps "
    "progress hops cpu_seconds complete warnings energy energy_per_site warning_details notes bounds method arrays "
    "budget upper_limits cross_check unresolved"
)


def _fields(source: Any, names: str) -> dict[str, Any]:
    return {name: getattr(source, name, None) for name in names.split()}


def _record(result: Any) -> dict[str, Any]:
    """Return the fields of one result by name. Their values are not yet converted to plain data."""
    if not isinstance(result, Result):
        return _fields(result, result.FIELDS)
    record: dict[str, Any] = {"model": None, "guide": None}
    record |= result.point.as_tables() | _fields(result, _OF_A_RUN)
    for solver in SOLVERS.values():  # what belongs to another method is null
        record["walk"] = record["walk"] | {key: record["walk"].get(key) for key in solver.point.symbols}
        record["diagnostics"] = record["diagnostics"] | {
            name: result.diagnostics.get(name) for name in solver.diagnostics
        }
    return record if result.guide else record | {"parameters": None}


def _plain(value: Any) -> Any:
    """Convert a value recursively to the types that JSON has. Infinities and NaN become None."""
    if isinstance(value, EstimateArray):
        axes = {name: places.tolist() for name, places in value.axes.items()}
        value = {"axes": axes, "value": value.value.tolist(), "error": value.error.tolist()}
    if isinstance(value, Table):
        return value.array.tolist()
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Diagnostic):
        remedy = {key: entry for key, entry in asdict(value.remedy).items() if key != "text"}
        value = {"code": value.code, "message": value.message, "quantities": value.quantities, "remedy": remedy}
    if isinstance(value, Model):
        value = value.as_keys()
    if isinstance(value, Result) or hasattr(value, "FIELDS"):
        value = _record(value)
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_records(results: Iterable[Any]) -> list[dict[str, Any]]:
    """Convert results to nested dicts and lists, with the contents that `--json` prints.

    Parameters
    ----------
    results : iterable
        The results of `run`, `load_results`, `diagonalize`, `compare`, `average`, `extrapolate` or `spectrum`. A single
        result is accepted too.

    Returns
    -------
    list of dict
        One record for each result, which `json.dumps` can take. An estimate becomes `{"value": ..., "error": ...}`, and
        whatever is missing or not finite becomes None. docs/commands.md lists the fields.
    """
    records = [_plain(result) for result in ([results] if is_dataclass(results) else results)]
    models = [record["model"] for record in records if record.get("model")]
    for key, absent in _ABSENT_TERMS.items():
        if any(key in model for model in models):
            for model in models:
                model.setdefault(key, _plain(absent))
    return records


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Flatten one field of a record, and yield the name and the value of each of its columns in CSV."""
    if isinstance(value, dict) and value.keys() == {"value", "error"}:
        yield from ((name, value["value"]), (f"{name}_error", value["error"]))
    elif name == "arrays":  # arrays whose values also stand among the observables are not repeated
        for key in filter(is_array_only, value):
            values, errors = (np.array(value[key][part], object) for part in ("value", "error"))
            for flat, *pair in zip(names_of(key, values.shape), values.flat, errors.flat, strict=True):
                yield from zip((flat, f"{flat}_error"), pair, strict=True)
    elif name == "budget" or (name == "cross_check" and value is None):
        # A budget would treble the number of columns. A missing cross-check must not overwrite the column
        # `cross_check`, which holds the spec's key of that name.
        return
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield from _cells(key if name in _UNPREFIXED else f"{name}_{key}", entry)
    elif name in ("warning_details", "notes"):  # a cell lists only the quantities that they concern
        quantities = dict.fromkeys(quantity for diagnostic in value for quantity in diagnostic["quantities"])
        yield "warned" if name == "warning_details" else "widened", " ".join(quantities)
    elif name == "seed" and value and value >= 10**_SPREADSHEET_DIGITS:
        # A spreadsheet rounds the number. With underscores it is text there, and still a whole number in a spec.
        yield from (("seed", value), ("seed_text", f"{value:_}"))
    elif name == "levels":
        for index, level in enumerate(value):
            yield from _cells(f"level_{index}", level)
    elif name == "charges":  # in the form that a spec accepts
        yield name, json.dumps(value)
    elif name in TERMS and isinstance(value[0], list):  # a table would not fit a cell
        yield name, checksum_label(Table.of(value))
    else:
        yield name, " ".join(map(str, value)) if isinstance(value, list) else value


def _with_model(record: dict[str, Any], rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows, each preceded by the columns of the record's model."""
    model = dict(_cells("model", record["model"]))
    return [model | row for row in rows]


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the rows of a record in CSV: one for each wave and frequency of a spectrum, and otherwise just one."""
    if "smeared" in record:
        return _with_model(record, curve_rows(record))
    return [dict(cell for field in record.items() for cell in _cells(*field))]


def to_rows(results: Iterable[Any]) -> list[dict[str, Any]]:
    """Convert results to flat rows, with the contents that `--csv` prints.

    Parameters
    ----------
    results : iterable
        The results of any function that `to_records` names, or a single result.

    Returns
    -------
    list of dict
        One row for each result, or for each wave and frequency of a spectrum. An estimate becomes the columns `NAME`
        and `NAME_error`, and the budgets of the errors are left out. `pandas.DataFrame` takes the list as it is.
    """
    return [row for record in to_records(results) for row in _rows(record)]


def to_pole_rows(spectra: Iterable[Any]) -> list[dict[str, Any]]:
    """Return a flat dict for each pole of exact spectra."""
    return [row for record in to_records(spectra) for row in _with_model(record, pole_rows(record))]


def json_text(records: list[dict[str, Any]]) -> str:
    return json.dumps(records, indent=2, allow_nan=False)


def csv_text(rows: list[dict[str, Any]]) -> str:
    """Return the rows as CSV with a header. A cell is empty if its row lacks that column."""

    def harmless(cell: Any) -> Any:
        """Escape control characters in a text, and keep a spreadsheet from running it as a formula."""
        if not isinstance(cell, str):
            return cell
        text = one_line(cell)
        return f"'{text}" if text.lstrip(" ").startswith(tuple("=+-@")) else text

    columns = list(dict.fromkeys(name for row in rows for name in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(harmless, columns))
    writer.writerows([harmless(row.get(name)) for name in columns] for row in rows)
    return buffer.getvalue()
