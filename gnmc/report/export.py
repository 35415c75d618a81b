"""Writes correlators and their covariances as text, for programs of analytic continuation."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnmc.analysis.result import Result
from gnmc.base.errors import InputError
from gnmc.base.estimate import covariance_of
from gnmc.physics.correlators import CORRELATORS
from gnmc.report.export_folders import SOURCE_FILE, choose_folders, source_text
from gnmc.report.files import write_files
from gnmc.report.maxent import maxent_files


def _files_of(result: Result) -> dict[str, str]:
    """Return texts by name. A wave has the rows `time value error`, the rows `i j covariance`, and Maxent's input."""
    files = {SOURCE_FILE: source_text(result)}
    for name in CORRELATORS.keys() & result.arrays.keys():
        array = result.array(name)
        times = array.axes["time"]
        for wave, row in zip(array.axes["wave"], array, strict=True):
            stem, covariance = f"{name}_{wave}", covariance_of(row)
            files[f"{stem}.dat"] = "".join(
                f"{time:.12g} {one.value:.12e} {one.error:.12e}\n" for time, one in zip(times, row, strict=True)
            )
            files[f"{stem}.cov"] = "".join(f"{i} {j} {one:.12e}\n" for (i, j), one in np.ndenumerate(covariance))
            files |= maxent_files(stem, result.model, times, np.array([one.value for one in row]), covariance)
    return files


def export_correlators(results: Sequence[Result], folder: Path) -> list[Path]:
    """Write the correlators of each result into a folder of its own.

    Parameters
    ----------
    results
        Those without correlators are passed over.
    folder
        It holds the results' folders.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    InputError
        If no result has correlators.
    GnmcError
        If a file can't be written. The files of an earlier export then stay as they were.
    """
    results = [result for result in results if CORRELATORS.keys() & result.arrays.keys()]
    if not results:
        raise InputError(
            f"These runs have no correlators. Add {' or '.join(CORRELATORS)} to measure.observables, "
            "or let them go on. DMRG gives none."
        )
    files = [_files_of(result) for result in results]
    contents = {
        own_folder / name: text.encode("ascii")
        for own_folder, own_files in zip(choose_folders(results, files, folder), files, strict=True)
        for name, text in sorted(own_files.items())
    }
    write_files(contents)
    return list(contents)
