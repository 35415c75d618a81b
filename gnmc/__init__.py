"""Fermions on a chain, by the walkers of arXiv:hep-lat/0105024, by world lines and by diagonalization.

The names in `__all__` are the public interface. All modules are internal.
"""

from typing import TYPE_CHECKING, Any

from gnmc.base.errors import GnmcError, InputError, Stopped

if TYPE_CHECKING:
    from gnmc.api import (
        Estimate,
        average,
        compare,
        diagonalize,
        export,
        extrapolate,
        limit_at_zero,
        load_results,
        load_spec,
        run,
        spectrum,
        to_records,
        to_rows,
    )

__version__ = "2.0.0"
__all__ = [
    "Estimate",
    "GnmcError",
    "InputError",
    "Stopped",
    "average",
    "compare",
    "diagonalize",
    "export",
    "extrapolate",
    "limit_at_zero",
    "load_results",
    "load_spec",
    "run",
    "spectrum",
    "to_records",
    "to_rows",
]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `gnmc --help` need not wait for the numerical libraries."""
    if name not in __all__:
        raise AttributeError(f"module 'gnmc' has no attribute '{name}'")
    from gnmc import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
