"""Numbers that a command or a function takes beside its spec. Notebooks pass NumPy's, and floats for whole ones."""

import math
from typing import Any

from gnmc.base.errors import InputError


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def whole_number(value: Any, option: str, least: int, most: float = math.inf) -> int:
    number = _as_float(value)
    if not (number.is_integer() and least <= number <= most):
        cure = f"{least} or more" if most == math.inf else f"{least} to {most}"
        raise InputError(f"{option} can't be {value}. Give {cure}, as a whole number.")
    return int(number)


def imaginary_time(value: Any, option: str) -> float:
    if not 0 <= _as_float(value) < math.inf:
        raise InputError(f"{option} can't be {value}. Give an imaginary time of 0 or more.")
    return float(value)
