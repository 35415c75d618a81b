"""This module turns the readings of the last stages into values with errors, as docs/dmrg.md explains.

A state that has a small part of other levels has an energy whose error is proportional to the variance of H. So the
energy is extrapolated linearly to zero variance. Any other observable has an error of first order in that part, which
is proportional to the square root of the variance.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.model import Model
from gnmc.solvers.dmrg.course import Reading
from gnmc.solvers.dmrg.starts import BROKEN

_ROUNDING = 1e-13  # the relative rounding error of an energy, by `_scale`, and of a variance, by the square of that
_SLOWEST_FALL = 0.8  # `_lever` caps the ratio of successive stages at this, since it would diverge at 1
_STALLED = 0.6  # a variance that keeps more than this fraction in a stage can't be extrapolated yet
_LEAST_ERROR = 1e-7  # an observable's least error, relative to its size or to 1, since sweeps drop tiny Schmidt values


def _scale(model: Model, reading: Reading) -> float:
    return abs(reading.energy) + model.sites * model.flavors * model.mean_hopping


def _is_eigenstate(model: Model, reading: Reading) -> bool:
    """Return whether the variance is mere rounding. Strong forces add rounding, even if they cancel in the energy."""
    forces = model.sites * model.flavors * model.largest_force / 4
    return reading.variance < _ROUNDING * _scale(model, reading) ** 2 + sys.float_info.epsilon * forces**2


def has_stalled(model: Model, readings: Sequence[Reading]) -> bool:
    """Return whether doubling the bond dimension has done too little for the variance."""
    before, last = readings[-2:]
    return not _is_eigenstate(model, last) and last.variance > _STALLED * before.variance


def is_lopsided(model: Model, reading: Reading) -> bool:
    """Return whether truncation has broken a symmetry: the state is no eigenstate, and no image of it is as low."""
    return reading.asymmetry > BROKEN >= reading.ambiguity and not _is_eigenstate(model, reading)


def _lever(before: float, last: float) -> float:
    """Return last / (before − last), the factor by which an extrapolation to zero multiplies the last change."""
    ratio = min(last / max(before, 1e-300), _SLOWEST_FALL)
    return ratio / (1 - ratio)


def energy_of(model: Model, readings: Sequence[Reading]) -> Estimate:
    """Return the total energy, extrapolated to zero variance from the last two stages.

    Its error has three parts: the whole distance of the extrapolation, the change of that distance if an earlier stage
    is used, and what further sweeps may gain. Where the extrapolation can't be trusted, the error is at least the
    square root of the variance, since some level lies that close to any state's energy (Weinstein's bound).
    """
    last = readings[-1]
    if len(readings) == 1:
        return Estimate(last.energy, math.sqrt(last.variance) + last.drift)
    *others, distance = (
        max(before.energy - last.energy, 0) * _lever(before.variance, last.variance) for before in readings[-3:-1]
    )
    curvature = max((abs(other - distance) for other in others), default=0.0)
    error = math.hypot(distance, curvature, last.drift, _ROUNDING * _scale(model, last))
    if has_stalled(model, readings) or (last.lacks_images and not _is_eigenstate(model, last)):
        return Estimate(
            last.energy - min(distance, math.sqrt(last.variance)), max(math.sqrt(last.variance), last.drift)
        )
    return Estimate(last.energy - distance, error)


def series_of(model: Model, names: Sequence[str], readings: Sequence[Reading]) -> dict[str, Estimate]:
    """Return the last values of one observable, each with an error that estimates how far it may still move.

    A single value may be unchanged by chance, so its error includes the rms error of all the observable's values. If
    the last stage has mostly undone the one before, the values follow no law yet, and the error is at least that
    change.
    """
    last = readings[-1]
    values: Floats = np.array([last.values[name] for name in names])
    earlier = [before for before in readings[-3:-1] if before.values.keys() >= set(names)]
    changes = np.abs(values - [[before.values[name] for name in names] for before in earlier])
    levers = np.array([_lever(math.sqrt(before.variance), math.sqrt(last.variance)) for before in earlier])
    if np.linalg.norm(changes[-1]) > 2 * np.linalg.norm(changes[0]):
        levers[-1] = max(levers[-1], 1.0)
    own = np.max(changes * levers[:, None], axis=0)
    unsettled = (_LEAST_ERROR + model.flavors * last.occupation_drift) * np.maximum(np.abs(values), 1)
    errors = np.hypot(np.hypot(own, np.sqrt(np.mean(own**2))), unsettled)
    errors = np.hypot(errors, [last.spreads.get(name, 0.0) for name in names])
    return {name: Estimate(value, error) for name, value, error in zip(names, values, errors, strict=True)}


def susceptibility_of(model: Model, name: str, readings: Sequence[Reading]) -> Estimate:
    """Return a susceptibility. It has the error of any observable, and that of its correction vector.

    The variance of H tells nothing about that vector. So if it is truncated, the error includes the whole change in the
    last stage.
    """
    before, last = readings[-2:]
    usual = series_of(model, [name], readings)[name]
    change = 0.0 if last.has_whole_response else last.values[name] - before.values[name]
    return Estimate(usual.value, math.hypot(usual.error, change, last.response_doubt))


def level_of(model: Model, name: str, readings: Sequence[Reading]) -> Estimate:
    """Return an excited level or a gap. Its error is its whole change in the last stage, and what sweeps may add."""
    before, last = readings[-2:]
    change = last.values[name] - before.values[name]
    return Estimate(
        last.values[name], math.hypot(change, last.drift, last.excited_drift, 1e3 * _ROUNDING * _scale(model, last))
    )
