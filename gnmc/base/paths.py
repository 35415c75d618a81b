"""Paths as people type them."""

import os
from pathlib import Path
from typing import TypeAlias

from gnmc.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def typed_path(path: object) -> Path:
    """Expands ~ and $VARIABLE as a shell would, unless something has that very name."""
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"{path!r:.80} is not a path. Give the name of a file or a folder.")
    text = os.fsdecode(path)
    return Path(text if os.path.lexists(text) else os.path.expanduser(os.path.expandvars(text)))
