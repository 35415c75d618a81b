"""The summary of a spectrum for the terminal."""

from collections.abc import Iterator

import numpy as np

from gnmc.analysis.spectrum import FERMION, Spectrum
from gnmc.base.arrays import Floats
from gnmc.base.estimate import FIT
from gnmc.base.formats import short_text
from gnmc.report.tables import Row, Table, make_table

_NAMES = {FERMION: "A(k, omega)", "density": "S(k, omega) of the density", "flavor": "S(k, omega) of the flavour"}
_SHOWN_POLES = 4  # of each wave
_SHOWN_WEIGHT = 5e-5  # a lighter pole would print as zero


def _highest_point(spectrum: Spectrum, wave: int) -> Row:
    """Return where the smeared curve of a wave is highest, and its value there."""
    row = spectrum.smeared[wave]
    index = int(np.argmax([one.value for one in row]))
    return {"highest at omega": f"{spectrum.frequencies[index]:.4g}", "height": row[index]}


def _heaviest_poles(spectrum: Spectrum, wave: int) -> str:
    assert spectrum.poles
    shown = spectrum.poles[wave].heaviest(_SHOWN_POLES)
    texts = (
        f"{short_text(frequency, spread) if spread > _SHOWN_WEIGHT else f'{frequency:z.4f}'}: {weight:.4f}"
        for frequency, weight, spread in zip(shown.frequencies, shown.weights, shown.spreads, strict=True)
        if weight >= _SHOWN_WEIGHT
    )
    return ", ".join(texts)


def _description(spectrum: Spectrum) -> Iterator[str]:
    """Yield the lines that say how to read a spectrum's table."""
    if spectrum.channel == FERMION and spectrum.model.is_grand_canonical:
        yield "omega counts from the chemical potential."
    elif spectrum.channel == FERMION:
        yield "omega is the energy of the added or removed fermion, with no chemical potential subtracted."
    yield f"The spectrum is smeared with a Gaussian of the standard deviation {spectrum.resolution:g}, its resolution."
    if spectrum.finest_resolution is not None:
        yield f"The finest resolution that the data allow is {spectrum.finest_resolution:g}."


def spectrum_tables(spectrum: Spectrum) -> Iterator[Table]:
    """Yield a summary of a spectrum, with a row for each wave."""
    rows, errors = [], spectrum.smeared.error
    mismatches: Floats | None = spectrum.budget.get(FIT)
    for index, wave in enumerate(spectrum.smeared.axes["wave"]):
        row: Row = {"j": wave, "k/pi": f"{spectrum.momenta[index] / np.pi:.4g}", "weight": spectrum.weights[index]}
        row |= _highest_point(spectrum, index)
        if spectrum.poles is not None:
            row |= {"weight": f"{row['weight'].value:.4f}", "height": f"{row['height'].value:.4f}"}
            row["heaviest poles (omega: weight)"] = _heaviest_poles(spectrum, index)
        elif mismatches is not None:
            row["largest error"] = f"{errors[index].max():.2g}"
            row["mismatch/error"] = f"{np.linalg.norm(mismatches[index]) / np.linalg.norm(errors[index]):.0%}"
        rows.append(row)
    *lines, last = f"{_NAMES[spectrum.channel]} by {spectrum.method}: {spectrum.label}", *_description(spectrum)
    yield from (Table(line, [], []) for line in lines)
    yield make_table(last, rows)
