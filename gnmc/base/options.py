"""Validates the numbers and paths that a command or a public function takes besides its spec.

The checks accept what notebooks commonly pass: NumPy's scalars, and floats such as 4.0 in place of integers.
"""

import math
import os
from pathlib import Path
from typing import Any, TypeAlias

from gnmc.base.errors import InputError


def _as_float(value: Any) -> float:
    """Return the value as a float, or NaN if it is a boolean or can't be converted."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def whole_number(value: Any, option: str, least: int, most: float = math.inf) -> int:
    """Return `value` as an integer from `least` to `most`, or raise an InputError that names the `option`."""
    number = _as_float(value)
    if not (number.is_integer() and least <= number <= most):
        cure = f"{least} or more" if most == math.inf else f"{least} to {most}"
        raise InputError(f"{option} can't be {value}. Give {cure}, as a whole number.")
    return int(number)


def positive_energy(value: Any, option: str) -> float:
    """Return the value of an option that must be a finite energy above zero."""
    if not 0 < _as_float(value) < math.inf:
        raise InputError(f"{option} can't be {value}. Give an energy above 0, in the units of the Hamiltonian.")
    return float(value)


def imaginary_time(value: Any, option: str) -> float:
    """Return `value` as a finite float of 0 or more, or raise an InputError that names the `option`."""
    if not 0 <= _as_float(value) < math.inf:
        raise InputError(f"{option} can't be {value}. Give an imaginary time of 0 or more.")
    return float(value)


PathLike: TypeAlias = str | os.PathLike[str]


def typed_path(path: object) -> Path:
    """Return a path that the user has given, with ~ and $VARIABLE expanded as a shell would expand them.

    Nothing is expanded if a file or folder has exactly the given name. A value that is not a path raises InputError.
    """
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"{path!r:.80} is not a path. Give the name of a file or a folder.")
    text = os.fsdecode(path)
    return Path(text if os.path.lexists(text) else os.path.expanduser(os.path.expandvars(text)))
