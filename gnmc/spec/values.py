"""Defines the types of value that keys take, with the functions that convert a user's input to them.

The input may come from a TOML file or from Python. Pydantic calls the functions, and the text of a ValueError that they
raise becomes the advice in the message.
"""

import numbers
import re
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator

MAX_TASKS = 100_000

_RANGE = "write a range as { start = 1, stop = 2, count = 5 }, or with step in place of count"


def plain(value: Any) -> Any:
    """Convert a value to Python's own numbers, lists and dicts.

    It may be anything that a notebook passes, such as an array of NumPy or pandas, a range or a generator.
    """
    if type(value) is float:  # this comes first for speed, since a table may have millions of floats
        return value
    if isinstance(value, np.generic):
        return float(str(value)) if isinstance(value, np.floating) else value.item()  # float32's 0.1 means 0.1
    if isinstance(value, Mapping):
        return {plain(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, range) and len(value) > MAX_TASKS:
        return {"start": value.start, "stop": value[-1], "step": value.step}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype in (np.float64, np.int64):
            return array.tolist()
        return list(map(plain, array)) if array.ndim else plain(array[()])
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(map(plain, sorted(value, key=str) if isinstance(value, Set) else value))
    return float(value) if isinstance(value, Decimal | numbers.Rational) and not isinstance(value, int) else value


def _number(value: Any) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("give a number")
    if "," in str(value):
        raise ValueError("write decimals with a point (0.5), and no thousands separators")
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        raise ValueError("give a number") from None
    if not number.is_finite() or (number and number.adjusted() > 30):
        raise ValueError("give a finite number of ordinary size")
    return number


def _real(value: Any) -> float:
    return float(_number(value)) + 0.0  # −0.0 would name another point than 0.0


def _share(value: Any) -> float:
    """Convert a filling to a float. It may be a number, or a fraction in quotes such as "1/3"."""
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})\s*", str(value))
    return int(found[1]) / int(found[2]) if found else _real(value)


def _whole(value: Any) -> int:
    """Convert a value to an integer. 1e5 is accepted, but 10.000 is not, since its point may mark the thousands."""
    number = _number(value)
    if number != number.to_integral_value() or re.fullmatch(r"\s*\d+\.\d{3}\s*", str(value)):
        raise ValueError("give a whole number, without thousands separators")
    return int(number)


def _switch(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in ("true", "false"):
        raise ValueError("give true or false")
    return word == "true"


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _range(table: dict[str, Any]) -> list[float]:
    """Expand a table with start, stop, and count or step into its values, which include both ends.

    The arithmetic is decimal, so that each value is exactly the float that a written list would have given.
    """
    if table.keys() not in ({"start", "stop", "count"}, {"start", "stop", "step"}):
        raise ValueError(_RANGE)
    start, length = _number(table["start"]), _number(table["stop"]) - _number(table["start"])
    if "count" in table:
        intervals = _whole(table["count"]) - 1
        if intervals < bool(length):
            raise ValueError("a range includes both its ends, so give a count of 2 or more")
    else:
        step = _number(table["step"])
        if abs(step) < 1e-300 or length / step < 0:
            raise ValueError("give a step that leads from start to stop")
        intervals = round(length / step)
        if abs(length / step - intervals) > 1e-6:
            raise ValueError("a range includes both its ends, so give a step that divides it, or a count")
    if intervals >= MAX_TASKS:
        raise ValueError(f"a range has at most {MAX_TASKS:,} values; give fewer")
    return [float(start + length * index / max(intervals, 1)) for index in range(intervals + 1)]


def _scanned(value: Any) -> list[Any]:
    """Return the values of a scan, which may be given as a single value, a list or a range."""
    if value == []:
        raise ValueError("the list is empty; give at least one value")
    return _range(value) if isinstance(value, dict) else _listed(value)


def _fillings(value: Any) -> list[Any]:
    """Return the scan of `model.particles`, with a list of the numbers of particles for each point.

    A list of numbers is a single point, with a number for each flavour. A number alone, like each value of a range,
    becomes a list of length one, which later applies to every flavour.
    """
    values = _scanned(value)
    if isinstance(value, list) and not any(isinstance(entry, list) for entry in values):
        return [values]
    return list(map(_listed, values))


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and not any(isinstance(entry, list | dict) for entry in value)


def _charges(value: Any) -> list[Any]:
    """Return the scan of `model.charges`. A list of pairs [site, q] is one point, and a list of such lists scans."""
    for arrangements in ([value], value):
        if isinstance(value, list) and all(isinstance(one, list) and all(map(_is_pair, one)) for one in arrangements):
            return arrangements
    raise ValueError("give a list of pairs [site, charge], as in [[4, 1.0], [11, -1.0]], or a list of such lists")


def _targets(value: Any) -> dict[str, Any]:
    """Return the target errors by name. A number alone is the target for E₀/Nf, and gets the name ""."""
    return value if isinstance(value, dict) else {} if value is None else {"": value}


_Value = TypeVar("_Value")
Whole = Annotated[int, BeforeValidator(_whole)]
Real = Annotated[float, BeforeValidator(_real)]
Share = Annotated[float, BeforeValidator(_share)]
Switch = Annotated[bool, BeforeValidator(_switch)]
Keyword = Annotated[_Value, BeforeValidator(_keyword)]
Listed = Annotated[list[_Value], BeforeValidator(_listed)]
Scan = Annotated[list[_Value], BeforeValidator(_scanned)]
Fillings = Annotated[list[list[_Value]], BeforeValidator(_fillings)]
Charges = Annotated[list[list[_Value]], BeforeValidator(_charges)]
Targets = Annotated[dict[str, _Value], BeforeValidator(_targets)]
