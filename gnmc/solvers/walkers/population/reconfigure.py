"""Stochastic reconfiguration, which measures the weighted walkers and then resamples them systematically.

A walker that gets no copy leaves a *hole*, which is filled by an extra copy of another walker, its *parent*.
"""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, aligned_zeros, padded, pointer, shifted
from gnmc.compiler.vector_math import exp, fill_uniform
from gnmc.compiler.vectors import at_least, lane_sum, load, multiply_add, splat, store


class Ensemble(NamedTuple):
    """The weights, local energies and subpopulations of all walkers on all ranks, and the plan of their resampling."""

    size: int
    log_weights: Floats
    energies: Floats
    trials: Floats  # [2, walker]: exp(f) ω_Ψ and exp(f) of the trial function
    weights: Floats
    # The plan of the last resampling: walker parents[i] overwrites walker holes[i], for each i < copies[0].
    parents: Ints
    holes: Ints
    copies: Ints
    plan: Ints  # the array of which those three are views, so that one message can send them
    subpopulation: Ints  # [walker]: the index of its subpopulation
    subpopulation_sums: Floats  # a row for each subpopulation


# The columns of `subpopulation_sums`. SHARE is the fraction of the walkers that a subpopulation should have. MEMBERS
# and GROWTH are sums over steps: of its size, and of its size × ln(its mean weight / the mean weight of all walkers).
SHARE, MEMBERS, GROWTH, _COUNT, _WEIGHT = range(5)


def make_ensemble(size: int, subpopulations: int = 1) -> Ensemble:
    log_weights, energies, weights = aligned_zeros(3, padded(size))
    log_weights[size:] = -np.inf
    trials, sums = aligned_zeros(2, padded(size)), np.zeros((subpopulations, 5))
    plan, subpopulation = np.zeros(2 * (size + 2) + 1, np.int64), np.zeros(size, np.int8)
    parents, holes, copies = np.split(plan, [size + 2, -1])
    return Ensemble(size, log_weights, energies, trials, weights, parents, holes, copies, plan, subpopulation, sums)


@routine
def reconfigure(ensemble: Ensemble, pull: float, random_state: Pointer, scratch: Pointer) -> tuple[float, float, float]:
    """Plan the resampling, and return the weighted mean of ω, its weighted variance, and the log of the mean weight.

    `pull` sets how strongly the subpopulations are restored to their target shares. At 0 they are ignored, and at 1
    each is resampled on its own. `copy_rows` carries out the plan.
    """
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
    _resample(ensemble, ensemble.size / (_favour_subpopulations(ensemble, pull, total) if pull else total), scratch[0])
    for copy in range(ensemble.copies[0] if pull else 0):
        ensemble.subpopulation[ensemble.holes[copy]] = ensemble.subpopulation[ensemble.parents[copy]]
    return origin + mean, variance, top + math.log(total / ensemble.size)


@inline
def trial_means(ensemble: Ensemble, log_mean_weight: float) -> tuple[float, float]:
    """Return the weighted means of exp(f) ω_Ψ and of exp(f), whose ratio is the trial function's energy."""
    top, bottom = splat(0.0), splat(0.0)
    for index in range(0, ensemble.size, LANES):
        weight = exp(load(pointer(ensemble.log_weights), index) - log_mean_weight)
        top = multiply_add(weight, load(pointer(ensemble.trials[0]), index), top)
        bottom = multiply_add(weight, load(pointer(ensemble.trials[1]), index), bottom)
    return lane_sum(top) / ensemble.size, lane_sum(bottom) / ensemble.size


@inline
def _favour_subpopulations(ensemble: Ensemble, pull: float, total: float) -> float:
    """Multiply each subpopulation's weights by (target share / share of the weight)^pull, and return the new total.

    A subpopulation whose target share is 0 loses all its weight. The sums MEMBERS and GROWTH are updated too.
    """
    sums, weights, subpopulation = (
        ensemble.subpopulation_sums,
        pointer(ensemble.weights),
        pointer(ensemble.subpopulation),
    )
    for row in sums:
        row[_COUNT] = row[_WEIGHT] = 0.0
    for index in range(ensemble.size):
        sums[subpopulation[index], _COUNT] += 1
        sums[subpopulation[index], _WEIGHT] += weights[index]
    new_total = 0.0
    for row in sums:
        if row[_COUNT] and row[SHARE]:
            row[MEMBERS] += row[_COUNT]
            row[GROWTH] += row[_COUNT] * math.log(row[_WEIGHT] / row[_COUNT] * ensemble.size / total)
            factor = (row[SHARE] * total / row[_WEIGHT]) ** pull
            new_total += factor * row[_WEIGHT]
            row[_WEIGHT] = factor
        else:
            row[_WEIGHT] = 0.0
    for index in range(ensemble.size):
        weights[index] *= sums[subpopulation[index], _WEIGHT]
    return new_total


@inline
def _resample(ensemble: Ensemble, copies_per_weight: float, reach: float) -> None:
    """Plan a systematic resampling, with `reach` as its uniform random offset between 0 and 1.

    A walker gets one copy for each integer that the running sum of the scaled weights passes at that walker. Survivors
    stay in place, so that only the extra copies have to be moved.
    """
    weights, parents, holes = pointer(ensemble.weights), pointer(ensemble.parents), pointer(ensemble.holes)
    placed, extras, vacant = 0, 0, 0
    for index in range(ensemble.size):
        reach += weights[index] * copies_per_weight
        marks = max(placed, min(int(reach), ensemble.size)) if index < ensemble.size - 1 else ensemble.size
        copies, placed = marks - placed, marks
        holes[vacant], parents[extras] = index, index
        vacant += copies == 0
        extras += copies > 1
        while copies > 2:
            parents[extras] = index
            extras += 1
            copies -= 1
    ensemble.copies[0] = extras


@routine
def copy_rows(ensemble: Ensemble, table: Floats, offset: int, first: int, last: int) -> None:
    """Make the planned copies from `first` up to `last` in `table`, whose rows are the walkers from `offset` on.

    A copy whose parent or hole lies on another rank is skipped, since `Exchange` makes it.
    """
    count, width = table.shape
    for copy in range(first, last):
        parent, hole = ensemble.parents[copy] - offset, ensemble.holes[copy] - offset
        if min(parent, hole) >= 0 and max(parent, hole) < count:
            source, target = shifted(pointer(table), parent * width), shifted(pointer(table), hole * width)
            for index in range(0, width, LANES):
                store(target, index, load(source, index))
