"""This module reads a term from a file that `numpy.save` wrote."""

from pathlib import Path
from typing import Any

import numpy as np

from gnmc.base.errors import InputError

LARGEST_FILE = 150_000_000  # in bytes; enough for `pair` on the longest chain, as text with all its digits


def read_npy(path: Path, key: str, is_list: bool) -> list[Any] | None:
    """Return the array as nested lists, or None if the file is of another kind or can't be opened."""
    try:
        with path.open("rb") as file:
            if file.read(6) != np.lib.format.MAGIC_PREFIX:
                return None
    except OSError:
        return None
    cure = "Save an array of real numbers with numpy.save."
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)  # mapped, so that its size is checked first
    except Exception as error:  # NumPy's parser raises many kinds
        raise InputError(f"{path}: can't read the array ({error!s:.100}). {cure}") from None
    if array.dtype.kind not in "iufb" or array.nbytes > LARGEST_FILE or not array.size:
        raise InputError(f"{path} holds {array.size} values of the type {array.dtype}, which is no {key}. {cure}")
    if is_list and max(array.shape, default=1) < array.size:
        raise InputError(f"{path} holds an array of the shape {array.shape}. Save one row of values for {key}.")
    digits = array.astype(str) if array.dtype.kind == "f" and array.itemsize < 8 else array  # float32's 0.1 means 0.1
    return (np.ravel if is_list else np.atleast_1d)(digits.astype(float)).tolist()
