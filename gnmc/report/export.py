"""Writes correlators and their covariances as text, for programs of analytic continuation."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnmc.analysis.result import Result
from gnmc.base.errors import InputError
from gnmc.base.estimate import covariance_of
from gnmc.observables.series import names_of
from gnmc.physics.correlators import CORRELATORS
from gnmc.physics.partners import holes_mirror_particles
from gnmc.physics.propagators import PROPAGATORS
from gnmc.report.export_folders import SOURCE_FILE, choose_folders, source_text
from gnmc.report.files import write_files
from gnmc.report.maxent import maxent_files

_EXPORTED = CORRELATORS | PROPAGATORS


def _suits_maxent(result: Result, name: str, row: int) -> bool:
    """Return whether one of the kernels in `maxent.py` describes this row of a correlator.

    A fermion's propagator fits only the kernel of the ground state, and only if the added particle or hole reaches no
    level below E₀, since that kernel has only positive frequencies. The sign of the dispersion tells whether it does,
    unless the dispersion is missing or an upper limit. We then rely on a symmetry between particles and holes, under
    which each costs half of the charge gap.
    """
    if name not in PROPAGATORS:
        return True
    if result.model.temperature:
        return False
    dispersion = result.estimates.get(names_of(PROPAGATORS[name], (row + 1,))[row])
    if dispersion is not None and dispersion.value < 0:
        return False
    is_lowest_level = dispersion is not None and dispersion.upper_limit is None
    return is_lowest_level or holes_mirror_particles(result.model)


def _files_of(result: Result) -> dict[str, str]:
    """Return the text of each file of one result, by the file's name.

    Each wave has a file with the rows `time value error`, one with the rows `i j covariance`, and any input for Maxent.
    """
    files = {SOURCE_FILE: source_text(result)}
    for name in _EXPORTED.keys() & result.arrays.keys():
        array = result.array(name)
        times = array.axes["time"]
        for index, (wave, row) in enumerate(zip(array.axes["wave"], array, strict=True)):
            stem, covariance = f"{name}_{wave}", covariance_of(row)
            files[f"{stem}.dat"] = "".join(
                f"{time:.12g} {one.value:.12e} {one.error:.12e}\n" for time, one in zip(times, row, strict=True)
            )
            files[f"{stem}.cov"] = "".join(f"{i} {j} {one:.12e}\n" for (i, j), one in np.ndenumerate(covariance))
            if _suits_maxent(result, name, index):
                files |= maxent_files(stem, result.model, times, np.array([one.value for one in row]), covariance)
    return files


def export_correlators(results: Sequence[Result], folder: Path) -> list[Path]:
    """Write the correlators of each result into a folder of its own.

    Parameters
    ----------
    results
        The results to export. Those without correlators are skipped.
    folder
        The folder in which the results' folders are made.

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
    results = [result for result in results if _EXPORTED.keys() & result.arrays.keys()]
    if not results:
        raise InputError(
            f"These runs have no correlators. Add one of {', '.join(_EXPORTED)} to measure.observables, "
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
