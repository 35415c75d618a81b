"""The spectra with positive weights that fit a correlator. They show where the true spectrum may have weight.

Noisy values at a few times leave room for many spectra. The extreme ones are found as in the problem of moments: for a
given energy, one spectrum has the heaviest pole there that the data allow.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from gnmc.base.arrays import Floats
from gnmc.stats.laplace import Kernel
from gnmc.stats.thresholds import REACH

_REFINEMENTS = 8  # each halves the spacing of the grid next to the poles of the best fit
_NEWTON_STEPS = 20
_CLOSE_ENOUGH = 0.1  # of the allowed rise in χ²
_ALLOWED_RISE = REACH**2


@dataclass(frozen=True)
class PositiveFits:
    """Spectra with poles on one grid of energies.

    A kernel spans hundreds of orders of magnitude. So the weight of a pole is counted by its *height*, which is the
    most that it adds to any value of the correlator, in units of that value's error.
    """

    energies: Floats
    shapes: Floats  # what a pole of unit height adds to the correlator, by [time, pole]
    unit_weights: Floats  # the weights of poles of unit height
    heights: Floats  # by [spectrum, pole]; the first spectrum is the best fit
    chi_squared: float  # of the best fit
    degrees_of_freedom: int


def _shapes(kernel: Kernel, energies: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the shapes and the weights of poles of unit height."""
    logarithms = kernel.logarithm(energies)
    largest = np.max(logarithms - np.log(errors)[:, None], axis=0)
    return np.exp(logarithms - largest), np.exp(-largest)


def _best_fit(design: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Return the heights that are not negative and fit uncorrelated data of unit error best, and the residuals."""
    heights, _ = nnls(design, data, maxiter=30 * design.shape[1])
    return heights, design @ heights - data


def _with_heaviest_pole(design: Floats, data: Floats, pole: int, start: float, least: float, rise: float) -> Floats:
    """Return the heights of the fit in which this pole is so high that χ² lies by `rise` above its `least` value.

    √χ² is a convex function of that height. So Newton's method converges from any `start` that is too high.
    """
    height = start
    for _ in range(_NEWTON_STEPS):
        heights, residuals = _best_fit(design, data - height * design[:, pole])
        heights[pole] += height
        distance, slope = np.linalg.norm(residuals), residuals @ design[:, pole]
        if distance**2 <= least + (1 + _CLOSE_ENOUGH) * rise or slope <= 0:
            break
        height = max(height - (distance - np.sqrt(least + rise)) * distance / slope, 0)
    return heights


def positive_fits(kernel: Kernel, values: Floats, covariance: Floats) -> PositiveFits:
    """Return the best fit of a correlator, and an extreme fit for each energy of the kernel's grid.

    Parameters
    ----------
    kernel
        It has the times of the values.
    values, covariance
        The correlator. Its covariance must be positive definite.

    Returns
    -------
    PositiveFits
        The χ² of an extreme fit lies by 9 above the best, or by more if even the best fit is poor.
    """
    errors, factor = np.sqrt(covariance.diagonal()), np.linalg.cholesky(covariance)
    data = solve_triangular(factor, values, lower=True)
    energies = probed = kernel.grid(values, errors)
    for refinement in range(_REFINEMENTS + 1):
        shapes, unit_weights = _shapes(kernel, energies, errors)
        design = solve_triangular(factor, shapes, lower=True)
        best, residuals = _best_fit(design, data)
        if refinement < _REFINEMENTS:
            touches_a_pole = (best[:-1] > 0) | (best[1:] > 0)
            energies = np.union1d(energies, (energies[:-1] + energies[1:])[touches_a_pole] / 2)
    least, freedom = float(residuals @ residuals), max(len(values) - int(np.count_nonzero(best)), 1)
    rise = _ALLOWED_RISE * max(least / len(values), 1)
    # All poles add to every value. So none can be higher than what overshoots its most sensitive value by itself.
    sensitive = np.argmax(shapes / errors[:, None], axis=0)
    starts = np.maximum(values / errors, 0)[sensitive] + np.sqrt(least + rise)
    extremes = [
        _with_heaviest_pole(design, data, pole, starts[pole], least, rise) for pole in np.searchsorted(energies, probed)
    ]
    heights = np.array([best, *extremes])
    used = heights.any(axis=0)
    return PositiveFits(energies[used], shapes[:, used], unit_weights[used], heights[:, used], least, freedom)
