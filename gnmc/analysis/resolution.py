"""Chooses the resolution and the frequencies of a map in the momentum and the frequency."""

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gnmc.analysis.spectral_poles import Poles
from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.base.text import excerpt
from gnmc.stats.smearing import Curve, Reconstruction

Waves: TypeAlias = Sequence[Sequence[Reconstruction | Poles]]  # for each wave, the parts whose sum is its spectrum

ALLOWED_ERROR = 0.15  # the largest error of a wave's curve, relative to its highest value
_FAINT = 0.01  # of the highest value in a map
_STEPS_PER_DECADE = 20  # of the resolutions that are tried
_STEPS_PER_RESOLUTION = 4  # of the default frequencies
_MOST_FREQUENCIES = 5000
_MARGIN = 3.0  # resolutions beyond the weight, on either side
_OUTSIDE = 0.005  # of the heaviest wave's weight: so much may lie beyond either end of the default frequencies


def curves_of(waves: Waves, frequencies: Floats, resolution: float) -> list[Curve]:
    """Return the smeared spectrum of each wave."""
    return [functools.reduce(operator.add, (part.smeared(frequencies, resolution) for part in wave)) for wave in waves]


def relative_error(curves: Sequence[Curve]) -> float:
    """Return the largest error of any curve over that curve's height. A faint curve is held against the highest."""
    heights, errors = np.array([(one.values.max(), one.errors.max()) for one in curves]).T
    return float(np.max(errors / np.maximum(heights, _FAINT * heights.max()))) if heights.max() > 0 else math.inf


def _last_with_weight(frequencies: Floats, weights: Floats, least: float) -> float:
    """Return the highest frequency from which on each row of weights has more than `least`, or −∞ if there is none."""
    order = np.argsort(-frequencies)
    has_enough = np.cumsum(np.atleast_2d(weights)[:, order], axis=1).min(axis=0) > least
    return float(frequencies[order][has_enough].max(initial=-math.inf))


def weight_range(waves: Waves) -> tuple[float, float]:
    """Return the frequencies outside which no wave is known to have a noticeable weight."""
    parts = [part for wave in waves for part in wave]
    least = _OUTSIDE * max(part.weights.sum(axis=-1).min() for part in parts)
    lowest = -max(_last_with_weight(-part.frequencies, part.weights, least) for part in parts)
    highest = max(_last_with_weight(part.frequencies, part.weights, least) for part in parts)
    return (min(lowest, highest), max(lowest, highest)) if math.isfinite(highest) else (0.0, 0.0)


def usual_frequencies(ranges: Iterable[tuple[float, float]], resolution: float) -> Floats:
    """Return frequencies that cover these ranges. They are multiples of one step, so all maps of one resolution match.

    Raises
    ------
    InputError
        If the resolution would need too many.
    """
    ends, step = np.ravel(list(ranges)), resolution / _STEPS_PER_RESOLUTION
    first, last = (ends.min() - _MARGIN * resolution) / step, (ends.max() + _MARGIN * resolution) / step
    if last - first > _MOST_FREQUENCIES:
        raise InputError(
            f"The resolution {resolution:g} would need over {_MOST_FREQUENCIES} frequencies from {ends.min():.3g} to "
            f"{ends.max():.3g}. Raise --resolution, or choose a part with --frequencies."
        )
    return _rounded(step * np.arange(math.floor(first), math.ceil(last) + 1))


def _rounded(frequencies: Floats) -> Floats:
    """Return evenly spaced frequencies without the last digits that rounding has given them."""
    return frequencies.round(11 - math.floor(math.log10(np.abs(frequencies).max() or 1))) + 0.0


def given_frequencies(given: ArrayLike) -> Floats:
    """Return the frequencies that a user has asked for, as rising numbers or as the text START:STOP:STEP.

    Raises
    ------
    InputError
        If they are neither, or too many.
    """
    try:
        if isinstance(given, str):
            start, stop, step = map(float, given.split(":"))
            count = min(math.floor((stop - start) / step + 1e-9) + 1, _MOST_FREQUENCIES + 1)
            given_numbers = _rounded(start + step * np.arange(count))
        else:
            given_numbers = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError, ArithmeticError):
        given_numbers = np.zeros(0)
    is_a_row = given_numbers.ndim == 1 and 0 < len(given_numbers) <= _MOST_FREQUENCIES
    if not (is_a_row and np.isfinite(given_numbers).all() and (np.diff(given_numbers) > 0).all()):
        form = "START:STOP:STEP, as in -4:8:0.1" if isinstance(given, str) else "a list"
        raise InputError(
            f"--frequencies can't be {excerpt(given)}. Give 1 to {_MOST_FREQUENCIES} rising numbers, as {form}."
        )
    return given_numbers


def grid_resolution(waves: Waves, longest_time: float) -> float:
    """Return the least resolution at which the mismatch can be judged.

    That is the widest step between the poles of the fits, in the range that has weight. Where that range is narrow,
    the longest time limits it.
    """
    lowest, highest = weight_range(waves)
    grids = (np.sort(part.frequencies) for wave in waves for part in wave)
    steps = (np.diff(grid)[(grid[1:] >= lowest) & (grid[:-1] <= highest)].max(initial=0) for grid in grids)
    return max(0.5 / longest_time, *map(float, steps))


def finest_resolution(waves: Waves, longest_time: float) -> float:
    """Return the least resolution, of two digits, down to which a map's errors stay within `ALLOWED_ERROR`.

    The search begins with a Gaussian that covers all the weight. If even that is too noisy, it is the result. The
    search ends at the `grid_resolution`.
    """
    ends, least = weight_range(waves), grid_resolution(waves, longest_time)
    width = max(ends[1] - ends[0], np.abs(ends).max(), 2 * least)
    first, last = (math.ceil(_STEPS_PER_DECADE * math.log10(one)) for one in (width, least))
    finest, *finer = (float(f"{10 ** (step / _STEPS_PER_DECADE):.2g}") for step in range(first, last - 1, -1))
    for resolution in finer:
        if relative_error(curves_of(waves, usual_frequencies([ends], resolution), resolution)) > ALLOWED_ERROR:
            break
        finest = resolution
    return finest
