"""Results as plain data: nested for JSON, flat for CSV and pandas. Scripts rely on these names."""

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

_UNPREFIXED = ("model", "walk", "settings", "observables", "diagnostics")
# A model's keys leave these out if they have these values. In a scan of them, every record has them.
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
    """Return what `--json` prints, for the results of any of gnmc's functions."""
    records = [_plain(result) for result in ([results] if is_dataclass(results) else results)]
    models = [record["model"] for record in records if record.get("model")]
    for key, absent in _ABSENT_TERMS.items():
        if any(key in model for model in models):
            for model in models:
                model.setdefault(key, _plain(absent))
    return records


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and value.keys() == {"value", "error"}:
        yield from ((name, value["value"]), (f"{name}_error", value["error"]))
    elif name == "arrays":  # the others have flat names among the observables
        for key in filter(is_array_only, value):
            values, errors = (np.array(value[key][part], object) for part in ("value", "error"))
            for flat, *pair in zip(names_of(key, values.shape), values.flat, errors.flat, strict=True):
                yield from zip((flat, f"{flat}_error"), pair, strict=True)
    elif name == "budget" or (name == "cross_check" and value is None):
        return  # a budget would treble the columns, and `cross_check` alone is the key of the spec
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield from _cells(key if name in _UNPREFIXED else f"{name}_{key}", entry)
    elif name in ("warning_details", "notes"):  # a cell has room for the names alone
        quantities = dict.fromkeys(quantity for diagnostic in value for quantity in diagnostic["quantities"])
        yield "warned" if name == "warning_details" else "widened", " ".join(quantities)
    elif name == "seed" and value and value >= 10**_SPREADSHEET_DIGITS:
        # A spreadsheet rounds the number. With underscores it is text there, and still a whole number in a spec.
        yield from (("seed", value), ("seed_text", f"{value:_}"))
    elif name == "levels":
        for index, level in enumerate(value):
            yield from _cells(f"level_{index}", level)
    elif name == "charges":  # as a spec takes them
        yield name, json.dumps(value)
    elif name in TERMS and isinstance(value[0], list):  # a table would not fit a cell
        yield name, checksum_label(Table.of(value))
    else:
        yield name, " ".join(map(str, value)) if isinstance(value, list) else value


def _with_model(record: dict[str, Any], rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    model = dict(_cells("model", record["model"]))
    return [model | row for row in rows]


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    if "smeared" in record:
        return _with_model(record, curve_rows(record))
    return [dict(cell for field in record.items() for cell in _cells(*field))]


def to_rows(results: Iterable[Any]) -> list[dict[str, Any]]:
    """Return what `--csv` prints: a flat dict for each result, or for each wave and frequency of a spectrum.

    `pandas.DataFrame` takes the list as it is.
    """
    return [row for record in to_records(results) for row in _rows(record)]


def to_pole_rows(spectra: Iterable[Any]) -> list[dict[str, Any]]:
    """Return a flat dict for each pole of exact spectra."""
    return [row for record in to_records(spectra) for row in _with_model(record, pole_rows(record))]


def json_text(records: list[dict[str, Any]]) -> str:
    return json.dumps(records, indent=2, allow_nan=False)


def csv_text(rows: list[dict[str, Any]]) -> str:
    def harmless(cell: Any) -> Any:
        """Keep a text from steering a terminal, and from being run as a formula by a spreadsheet."""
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
