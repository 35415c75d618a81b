"""Correlators as text, in the columns that programs for analytic continuation read, such as ALPS's Maxent."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnmc.base.errors import GnmcError, InputError
from gnmc.base.estimate import covariance_of
from gnmc.physics.correlators import CORRELATORS
from gnmc.solver.result import Result


def _tables(result: Result) -> dict[str, str]:
    """For each wave, the rows `time value error`, and the rows `i j covariance`."""
    tables = {}
    for name in CORRELATORS.keys() & result.arrays.keys():
        array = result.array(name)
        for wave, row in zip(array.axes["wave"], array, strict=True):
            readings = zip(array.axes["time"], row, strict=True)
            tables[f"{name}_{wave}.dat"] = "".join(
                f"{time:.12g} {one.value:.12e} {one.error:.12e}\n" for time, one in readings
            )
            tables[f"{name}_{wave}.cov"] = "".join(
                f"{i} {j} {one:.12e}\n" for (i, j), one in np.ndenumerate(covariance_of(row))
            )
    return tables


def export_correlators(results: Sequence[Result], folder: Path) -> list[Path]:
    """Each point has a folder of its own."""
    files = {
        folder / re.sub(r"[^\w.+=-]+", "_", str(result.point)) / name: text
        for result in results
        for name, text in sorted(_tables(result).items())
    }
    if not files:
        raise InputError(
            f"These runs have no correlators. Add {' or '.join(CORRELATORS)} to measure.observables, or let them go on."
        )
    try:
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="ascii")
    except OSError as error:
        raise GnmcError(f"Can't write {error.filename} ({error.strerror}). Choose another folder with -o.") from None
    return list(files)
