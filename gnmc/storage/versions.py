"""Keeps the history of the software that has written a run file, in its attribute `versions`."""

import json
import platform
from functools import cache
from importlib.metadata import version
from typing import Any, TypeAlias

import gnmc

Libraries: TypeAlias = tuple[str, ...]  # the libraries that one method needs, besides those that all methods need

_EARLIER, _UNTIL = "earlier", "until_step"


@cache
def _installed(others: Libraries) -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "llvmlite", "scipy", "h5py", "pydantic", *others)}
    return {"gnmc": gnmc.__version__, "python": platform.python_version(), **libraries}


def _parsed(stored: object) -> tuple[dict[str, Any], list[Any]]:
    """Split the attribute into the versions that last wrote the file, and the list of earlier ones.

    No checksum covers the attribute, so it may hold anything. What can't be parsed is treated as empty.
    """
    try:
        last = json.loads(str(stored))
    except ValueError:
        return {}, []
    if not isinstance(last, dict):
        return {}, []
    earlier = last.pop(_EARLIER, [])
    return last, earlier if isinstance(earlier, list) else []


def current_versions(others: Libraries) -> str:
    """Return the attribute for a run that begins now."""
    return json.dumps(_installed(others))


def version_changes(stored: object, others: Libraries) -> list[str]:
    """Return a text such as "numpy 1.26.0 (now 2.4.6)" for each version that differs from a file's attribute."""
    last, _ = _parsed(stored)
    return [
        f"{name} {last.get(name, 'unknown')} (now {now})"
        for name, now in _installed(others).items()
        if last.get(name) != now
    ]


def continued_versions(stored: object, step: int, others: Libraries) -> str:
    """Return the attribute for a run that is resumed now. If any version has changed, the former ones are kept in it.

    Parameters
    ----------
    stored
        The attribute of the file that is resumed.
    step
        The number of steps that are taken over from that file.
    others
        The libraries that the run's method needs, besides the common ones.
    """
    last, earlier = _parsed(stored)
    if version_changes(stored, others):
        earlier.append(last | {_UNTIL: step})
    return json.dumps(_installed(others) | {_EARLIER: earlier}) if earlier else current_versions(others)
