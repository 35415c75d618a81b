"""Numbers and paths that a command or a function takes beside its spec.

Notebooks pass NumPy's, and floats for whole ones.
"""

import math
import os
from pathlib import Path
from typing import Any, TypeAlias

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


def positive_energy(value: Any, option: str) -> float:
    """Return the value of an option that must be a finite energy above zero."""
    if not 0 < _as_float(value) < math.inf:
        raise InputError(f"{option} can't be {value}. Give an energy above 0, in the units of the Hamiltonian.")
    return float(value)


def imaginary_time(value: Any, option: str) -> float:
    if not 0 <= _as_float(value) < math.inf:
        raise InputError(f"{option} can't be {value}. Give an imaginary time of 0 or more.")
    return float(value)


PathLike: TypeAlias = str | os.PathLike[str]


def typed_path(path: object) -> Path:
    """Expands ~ and $VARIABLE as a shell would, unless something has that very name."""
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"{path!r:.80} is not a path. Give the name of a file or a folder.")
    text = os.fsdecode(path)
    return Path(text if os.path.lexists(text) else os.path.expanduser(os.path.expandvars(text)))
