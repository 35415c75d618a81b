"""Draws each spectrum as a map in the momentum and the frequency, beside some of its curves with their errors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnmc.analysis.spectrum import FERMION, Spectrum
from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.report.drawing import COLORS, add_legend, literal, new_figure

MOST_SPECTRA = 12  # in one picture

_SYMBOLS = {FERMION: r"A(k, \omega)", "density": r"S(k, \omega)", "flavor": r"S^f(k, \omega)"}
_MOST_CURVES = 8
_CURVE_SPACING = 0.6  # of the highest value
_POLE_AREA, _LIGHTEST_POLE = 60.0, 0.01  # of the heaviest pole's circle in points², and relative to that pole


def _edges(centres: Floats, usual_step: float) -> Floats:
    """Return the edges of the cells around these places."""
    steps = np.diff(centres) if len(centres) > 1 else np.array([usual_step])
    return np.concatenate([centres[:1] - steps[0] / 2, centres + np.append(steps, steps[-1])[: len(centres)] / 2])


def _frequency_label(spectrum: Spectrum) -> str:
    counts_from_mu = spectrum.channel == FERMION and spectrum.model.is_grand_canonical
    return r"$\omega$, counted from $\mu$" if counts_from_mu else r"$\omega$"


def _draw_map(figure: Figure, axes: Axes, spectrum: Spectrum) -> None:
    """Draw the values in colour. Circles show any poles, with their weights as areas."""
    momenta, values = spectrum.momenta / np.pi, spectrum.smeared.value
    columns, rows = _edges(momenta, 1.0), _edges(spectrum.frequencies, spectrum.resolution)
    highest = max(values.max(), spectrum.smeared.error.max())
    mesh = axes.pcolormesh(columns, rows, values.T, cmap="magma", vmin=0, vmax=highest, rasterized=True)
    figure.colorbar(mesh, ax=axes, label=f"${_SYMBOLS[spectrum.channel]}$").ax.tick_params(labelsize="small")
    heaviest = max((one.weights.max(initial=0) for one in spectrum.poles or ()), default=0)
    for momentum, poles in zip(momenta, spectrum.poles or (), strict=False):
        is_shown = poles.weights > _LIGHTEST_POLE * heaviest
        areas, places = _POLE_AREA * poles.weights[is_shown] / heaviest, poles.frequencies[is_shown]
        axes.scatter(np.full(len(places), momentum), places, areas, "none", edgecolors=COLORS[6], linewidths=0.8)
    axes.set(xlabel=r"$k/\pi$", ylabel=_frequency_label(spectrum), xlim=columns[[0, -1]], ylim=rows[[0, -1]])
    axes.tick_params(which="both", direction="out", top=False, right=False)
    axes.set_title(literal(f"{spectrum.point}, {spectrum.method}"), fontsize="small", wrap=True)


def _draw_curves(axes: Axes, spectrum: Spectrum, exact: Spectrum | None) -> None:
    """Draw some waves above one another, each in a band of one error, and with any exact curve of the same model."""
    values, errors, frequencies = spectrum.smeared.value, spectrum.smeared.error, spectrum.frequencies
    waves = np.unique(np.linspace(0, len(values) - 1, _MOST_CURVES).round().astype(int))
    spacing = _CURVE_SPACING * max(values.max(), errors.max())
    for place, wave in enumerate(waves):
        base, is_first = place * spacing, place == 0
        axes.axhline(base, color="0.8", linewidth=0.5)
        axes.plot(
            frequencies, base + values[wave], color=COLORS[0], linewidth=1, label=spectrum.method if is_first else ""
        )
        band = base + values[wave] - errors[wave], base + values[wave] + errors[wave]
        axes.fill_between(frequencies, *band, color=COLORS[0], alpha=0.3, linewidth=0)
        if exact:
            label = exact.method if is_first else ""
            axes.plot(frequencies, base + exact.smeared.value[wave], "--", color=COLORS[1], linewidth=1, label=label)
    momenta = axes.secondary_yaxis("right")
    momenta.set_yticks(spacing * np.arange(len(waves)), [f"{one / np.pi:.3g}" for one in spectrum.momenta[waves]])
    momenta.set_ylabel(r"$k/\pi$")
    momenta.tick_params(labelsize="small", length=0)
    axes.tick_params(right=False)
    axes.margins(x=0, y=0.04)
    axes.set(xlabel=_frequency_label(spectrum), ylabel=f"${_SYMBOLS[spectrum.channel]}$, shifted for each $k$")
    warning = ", with a warning" if spectrum.warning_details else ""
    axes.set_title(rf"resolution $\sigma$ = {spectrum.resolution:g}{warning}", fontsize="small")
    if exact:
        axes.set_ylim(top=axes.get_ylim()[1] + 0.1 * np.ptp(axes.get_ylim()))
        add_legend(axes, loc="upper center", ncols=2)


def _exact_twin(spectrum: Spectrum, spectra: Sequence[Spectrum]) -> Spectrum | None:
    """Return the exact spectrum that a Monte Carlo one can be compared with, if there is any."""
    twins = (one for one in spectra if (one.model, one.correlators) == (spectrum.model, spectrum.correlators))
    return next((one for one in twins if one.poles is not None), None) if spectrum.poles is None else None


def plot_spectra(spectra: Sequence[Spectrum]) -> Figure:
    """Return a figure with a row for each spectrum.

    Raises
    ------
    InputError
        If there are too many spectra for one picture.
    """
    if len(spectra) > MOST_SPECTRA:
        raise InputError(
            f"{len(spectra)} spectra are too many for one picture. Give the files of {MOST_SPECTRA} or fewer."
        )
    figure, axes = new_figure(2 * len(spectra), columns=2)
    for spectrum, left, right in zip(spectra, axes[::2], axes[1::2], strict=True):
        _draw_map(figure, left, spectrum)
        _draw_curves(right, spectrum, _exact_twin(spectrum, spectra))
    return figure
