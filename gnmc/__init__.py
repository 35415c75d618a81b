"""gnmc solves models of interacting fermions on a chain.

Its methods are the Monte Carlo walkers of arXiv:hep-lat/0105024, world-line and auxiliary-field Monte Carlo, exact
diagonalization and DMRG. Start with `run`, which takes a spec and returns its results.

The names in `__all__` are the public interface. All submodules are internal.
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
    """Import a public name on first use, so that `gnmc --help` need not wait for the numerical libraries."""
    if name not in __all__:
        raise AttributeError(f"module 'gnmc' has no attribute '{name}'")
    from gnmc import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
