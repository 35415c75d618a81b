"""Prints and draws the spectra of `gnmc spectrum`."""

from collections.abc import Sequence
from pathlib import Path

from gnmc.analysis.spectrum import Spectrum
from gnmc.base.errors import GnmcError
from gnmc.base.text import one_line
from gnmc.cli.terminal import say
from gnmc.report.records import csv_text, to_pole_rows


def print_poles(spectra: Sequence[Spectrum]) -> None:
    """Print the poles of exact spectra as CSV."""
    print(csv_text(to_pole_rows(spectra)), end="", flush=True)


def draw_spectra(spectra: Sequence[Spectrum], path: Path, is_asked_for: bool) -> None:
    """Draw the spectra, and name the file. If the user has not asked for a picture, its failure is only a notice."""
    from gnmc.report.drawing import save  # matplotlib is slow to import
    from gnmc.report.spectrum_plots import plot_spectra

    try:
        save(plot_spectra(spectra), path)
    except GnmcError as error:
        if is_asked_for:
            raise
        say(f"There is no picture. {error}")
    else:
        say(f"The picture is in {one_line(path)}.")
