"""Stochastic reconfiguration: measure the weighted ensemble, then resample it with a comb."""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vector_math import exp, fill_uniform
from gnmc.compiler.vectors import (
    LANES,
    Pointer,
    aligned_zeros,
    at_least,
    lane_sum,
    load,
    multiply_add,
    padded,
    pointer,
    shifted,
    splat,
    store,
)


class Ensemble(NamedTuple):
    size: int
    log_weights: Floats
    energies: Floats
    weights: Floats
    # The plan of the last reconfiguration: the first `copies[0]` of `parents` overwrite those of `holes`.
    parents: Ints
    holes: Ints
    copies: Ints


def make_ensemble(size: int) -> Ensemble:
    log_weights, energies, weights = aligned_zeros(3, padded(size))
    log_weights[size:] = -np.inf
    parents, holes = np.zeros((2, size + 2), np.int64)
    return Ensemble(size, log_weights, energies, weights, parents, holes, np.zeros(1, np.int64))


@routine
def reconfigure(ensemble: Ensemble, random_state: Pointer, scratch: Pointer) -> tuple[float, float, float]:
    """Plans the copies, and returns the weighted mean and variance of ω and the log of the mean weight."""
    log_weights, energies, weights = (
        pointer(ensemble.log_weights),
        pointer(ensemble.energies),
        pointer(ensemble.weights),
    )
    highest = splat(-np.inf)
    for index in range(0, ensemble.size, LANES):
        highest = at_least(load(log_weights, index), highest)
    store(scratch, 0, highest)
    top = scratch[0]
    for lane in range(LANES):
        top = max(top, scratch[lane])

    origin = energies[0]  # moments about one walker's ω keep a small variance accurate
    totals, first_moments, second_moments = splat(0.0), splat(0.0), splat(0.0)
    for index in range(0, ensemble.size, LANES):
        weight, deviation = exp(load(log_weights, index) - top), load(energies, index) - origin
        store(weights, index, weight)
        totals += weight
        first_moments = multiply_add(weight, deviation, first_moments)
        second_moments = multiply_add(weight * deviation, deviation, second_moments)
    total = lane_sum(totals)
    mean = lane_sum(first_moments) / total
    variance = max(lane_sum(second_moments) / total - mean * mean, 0.0)

    fill_uniform(random_state, scratch, LANES)
    _comb(ensemble, ensemble.size / total, scratch[0])
    return origin + mean, variance, top + math.log(total / ensemble.size)


@inline
def _comb(ensemble: Ensemble, teeth_per_weight: float, reach: float) -> None:
    """Survivors stay in place, so that only the extra copies move."""
    weights, parents, holes = pointer(ensemble.weights), pointer(ensemble.parents), pointer(ensemble.holes)
    placed, extras, vacant = 0, 0, 0
    for index in range(ensemble.size):
        reach += weights[index] * teeth_per_weight
        teeth = max(placed, min(int(reach), ensemble.size)) if index < ensemble.size - 1 else ensemble.size
        copies, placed = teeth - placed, teeth
        holes[vacant], parents[extras] = index, index
        vacant += copies == 0
        extras += copies > 1
        while copies > 2:
            parents[extras] = index
            extras += 1
            copies -= 1
    ensemble.copies[0] = extras


@routine
def copy_rows(ensemble: Ensemble, table: Floats, first: int, last: int) -> None:
    """Carries out a range of the planned copies, on a table with a row for each walker."""
    width = table.shape[1]
    for copy in range(first, last):
        parent = shifted(pointer(table), ensemble.parents[copy] * width)
        hole = shifted(pointer(table), ensemble.holes[copy] * width)
        for index in range(0, width, LANES):
            store(hole, index, load(parent, index))
