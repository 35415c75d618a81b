"""A spectrum that is smeared with a Gaussian, from a noisy correlator C(τ).

The method is Hansen, Lupo and Tantalo's (arXiv:1903.06476). The estimate is a linear combination Σ g(τ) C(τ), which
smears the spectrum with the same combination of kernels. The coefficients g minimise the sum of two squares: the
*mismatch* between that combination and the wanted Gaussian, and the error that C passes on.
docs/tutorial-spectra.md has the formulas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from gnmc.base.arrays import Floats
from gnmc.base.estimate import FIT, NOISE, Estimate, Source
from gnmc.stats.blocks import STRETCHES
from gnmc.stats.laplace import Kernel, Lines
from gnmc.stats.positive_fits import PositiveFits, positive_fits
from gnmc.stats.thresholds import FOLDS, REACH

_ERROR_OF_AN_ERROR = (2 * STRETCHES) ** -0.5  # relative
_PRECISION = 1e-6  # relative; the grid of a fit can't follow values that are more precise
_NOTHING = 1e-12  # the least error, relative to the weight of one fermion


def gaussian(distances: Floats, resolution: float) -> Floats:
    """Return the Gaussian of unit area whose standard deviation is the resolution."""
    return np.exp(-0.5 * np.square(distances / resolution)) / (np.sqrt(2 * np.pi) * resolution)


@dataclass(frozen=True)
class Curve:
    """Values at a row of frequencies. The parts of their errors are as an estimate's, but by [part, frequency]."""

    values: Floats
    parts: Mapping[Source, Floats]

    def __add__(self, other: "Curve") -> "Curve":
        sources = {**self.parts, **other.parts}
        parts = {source: self.parts.get(source, 0) + other.parts.get(source, 0) for source in sources}
        return Curve(self.values + other.values, parts)  # type: ignore[arg-type]

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.sum(np.square(np.vstack(list(self.parts.values()))), axis=0))

    def estimates(self) -> list[Estimate]:
        """Return the values as estimates, which keep their correlations."""
        return [
            Estimate.of_parts(value, {source: part[:, index] for source, part in self.parts.items()})
            for index, value in enumerate(self.values)
        ]


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What one correlator says about its spectrum.

    The coefficients g are linear in the wanted Gaussian, taken at a set of poles. So the estimate and each part of its
    error are linear in it too, and serve any frequency and any resolution.
    """

    lines: Lines
    estimator: Curve  # its columns belong to the poles
    mismatches: Floats  # by how much the estimate would be off for each of the positive fits, by [fit, pole]
    fitted_weights: Floats  # by [fit, pole]
    p_value: float  # of the best fit's χ²

    @property
    def frequencies(self) -> Floats:
        """The frequencies at which the positive fits have weight."""
        return self.lines.frequencies.ravel()

    @property
    def weights(self) -> Floats:
        """Return the spectral weight that each fit has at each frequency, by [fit, frequency]."""
        return np.hstack([shares * self.fitted_weights for shares in self.lines.shares])

    def smeared(self, frequencies: Floats, resolution: float) -> Curve:
        """Return the spectrum at these frequencies, smeared with the Gaussian of this standard deviation."""
        distances = self.lines.frequencies[..., None] - frequencies
        wanted = np.sum(self.lines.shares[..., None] * gaussian(distances, resolution), axis=0)
        parts = {source: part @ wanted for source, part in self.estimator.parts.items()}
        mismatch = {Source(FIT, self): _as_error(self.mismatches @ wanted)}
        return Curve(self.estimator.values @ wanted, parts | mismatch)


def _as_error(mismatches: Floats) -> Floats:
    """Return the parts of an error, from the mismatches by [fit, frequency].

    The error is their root mean square. A light pole shows in only a few of the fits, so the worst fit gives a further
    part, where that is needed for three errors to cover its mismatch.
    """
    parts, columns = mismatches / np.sqrt(len(mismatches)), np.arange(mismatches.shape[1])
    worst, further = np.abs(mismatches).argmax(axis=0), np.zeros_like(mismatches)
    lacking = np.square(mismatches[worst, columns] / REACH) - np.sum(np.square(parts), axis=0)
    further[worst, columns] = np.copysign(np.sqrt(np.maximum(lacking, 0)), mismatches[worst, columns])
    return np.vstack([parts, further])


def _error_parts(correlator: Sequence[Estimate]) -> dict[Source, Floats]:
    """Return the parts of the correlator's errors by [part, time], with one more that has no correlations.

    The size of each error is itself estimated, to a few percent. So a combination of strongly correlated values can't
    be relied on to cancel their noise any better than that.
    """
    parts: dict[Source, Floats] = {}
    for time, estimate in enumerate(correlator):
        for source, part in estimate.parts.items():
            parts.setdefault(source, np.zeros((len(part), len(correlator))))[:, time] = part
    floors = [max(_ERROR_OF_AN_ERROR * one.error, _PRECISION * abs(one.value), _NOTHING) for one in correlator]
    return parts | {Source(NOISE, object()): np.diag(floors)}


def _is_sampled(source: Source, part: Floats) -> bool:
    """Return whether the rows of a part are the fluctuations of consecutive stretches of a run."""
    return source.kind == NOISE and source.name is None and len(part) == STRETCHES


def _coefficients(fits: PositiveFits, errors: Floats) -> Floats:
    """Return g by [time, pole], for the wanted function that is 1 at one pole and 0 at the others.

    The mismatch at a pole counts with the mean square of that pole's weight in the fits. `errors` are the parts of the
    correlator's errors, by [part, time].
    """
    heights = np.sqrt(np.mean(np.square(fits.heights), axis=0))
    rows = np.vstack([heights[:, None] * fits.shapes.T, errors])
    scales = np.linalg.norm(errors, axis=0)
    return np.linalg.pinv(rows / scales)[:, : len(heights)] * (heights * fits.unit_weights) / scales[:, None]


def _held_out_noise(fits: PositiveFits, parts: Mapping[Source, Floats]) -> dict[Source, Floats]:
    """Return the noise of the estimate, with each stretch of a run read by coefficients that were found without it.

    Coefficients that are fitted to a sampled covariance also cancel some of its chance fluctuations. On the same
    samples they would therefore show too little noise.
    """
    sampled = {source: part for source, part in parts.items() if _is_sampled(source, part)}
    others = [part for source, part in parts.items() if source not in sampled]
    noise = {source: np.zeros((STRETCHES, len(fits.energies))) for source in sampled}
    for fold in np.array_split(np.arange(STRETCHES), FOLDS):
        kept = [np.delete(part, fold, axis=0) * np.sqrt(FOLDS / (FOLDS - 1)) for part in sampled.values()]
        coefficients = _coefficients(fits, np.vstack(kept + others))
        for source, part in sampled.items():
            noise[source][fold] = part[fold] @ coefficients
    return noise


def _p_value(fits: PositiveFits) -> float:
    """Return the chance of a worse fit, by Hotelling's distribution, which allows for a sampled covariance."""
    freedom, spare = fits.degrees_of_freedom, max(STRETCHES - len(fits.shapes), 1)
    return float(fdtrc(freedom, spare, fits.chi_squared / freedom * spare / STRETCHES))


def reconstruct(kernel: Kernel, correlator: Sequence[Estimate]) -> Reconstruction:
    """Prepare the smeared spectra of one correlator.

    Parameters
    ----------
    kernel
        It relates the spectrum to the correlator, and has its times.
    correlator
        The values at those times. Their errors bring the full covariance.

    Returns
    -------
    Reconstruction
        In the errors of its curves, the mismatch has the kind `fit`.
    """
    values, parts = np.array([one.value for one in correlator]), _error_parts(correlator)
    errors = np.vstack(list(parts.values()))
    fits = positive_fits(kernel, values, errors.T @ errors)
    coefficients = _coefficients(fits, errors)
    passed_on = {source: part @ coefficients for source, part in parts.items()} | _held_out_noise(fits, parts)
    return Reconstruction(
        lines=kernel.lines(fits.energies),
        estimator=Curve(values @ coefficients, passed_on),
        mismatches=fits.heights @ (fits.shapes.T @ coefficients - np.diag(fits.unit_weights)),
        fitted_weights=fits.heights * fits.unit_weights,
        p_value=_p_value(fits),
    )
