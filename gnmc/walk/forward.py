"""Forward walking: each walker carries what its ancestors measured, and is asked for it some time later.

Averaging over the descendants weights an ancestor by ψ₀/Φ, which turns the mixed distribution Φψ₀ into ψ₀².
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import routine
from gnmc.compiler.vectors import LANES, Pointer, aligned_zeros, padded, pointer, shifted, splat, store
from gnmc.physics.observables import PAIR_SUMS, SIGMA, SIGMA_2, SIGMA_4, ForwardPlan
from gnmc.walk.gradient import correlate, extend
from gnmc.walk.lattice import DENSITY, Lattice


class Forward(NamedTuple):
    sample_steps: int  # 0 if nothing is measured
    epoch_samples: int
    projections: Ints
    distances: int
    separations: Ints
    columns: int
    epochs: int  # how many a walker remembers
    sigmas: int  # how many past values of σ it remembers
    memory: Floats  # per walker: a ring of epochs' sums, each ending in the ancestor's index; then a ring of σ
    descendants: Ints


def memory_layout(plan: ForwardPlan) -> tuple[int, int, int]:
    """The epochs and values of σ that a walker remembers, and the doubles that this takes."""
    epochs, sigmas = plan.projections[-1] + 1, max(plan.separations, default=0) + 1
    return epochs, sigmas, padded(epochs * plan.columns + sigmas)


def make_forward(plan: ForwardPlan | None, walkers: int) -> Forward:
    if plan is None:
        nothing = np.zeros(0, np.int64)
        return Forward(0, 0, nothing, 0, nothing, 0, 0, 0, np.zeros((walkers, 0)), nothing)
    epochs, sigmas, size = memory_layout(plan)
    return Forward(
        plan.sample_steps,
        plan.epoch_samples,
        np.array(plan.projections, np.int64),
        plan.distances,
        np.array(plan.separations, np.int64),
        plan.columns,
        epochs,
        sigmas,
        aligned_zeros(walkers, size),
        np.zeros(walkers, np.int64),
    )


@routine
def take_sample(
    lattice: Lattice, forward: Forward, walkers: Floats, first: int, last: int, sample: int, scratch: Pointer
) -> None:
    epoch, position = divmod(sample, forward.epoch_samples)
    epoch_offset, now = epoch % forward.epochs * forward.columns, sample % forward.sigmas
    excess, pair_sums = scratch, shifted(scratch, lattice.span + LANES)
    for index in range(first, last):
        density = shifted(pointer(walkers), index * lattice.size + DENSITY)
        memory = shifted(pointer(forward.memory), index * forward.memory.shape[1])
        sums, sigmas = shifted(memory, epoch_offset), shifted(memory, forward.epochs * forward.columns)
        if position == 0:
            for column in range(forward.columns):
                sums[column] = 0.0
            sums[forward.columns - 1] = index

        sigma = 0.0
        for site in range(0, lattice.sites, 2):
            sigma += density[site] - density[site + 1]
        sigma /= lattice.sites * lattice.flavors
        sums[SIGMA] += sigma
        sums[SIGMA_2] += sigma**2
        sums[SIGMA_4] += sigma**4

        if forward.distances:
            for site in range(lattice.sites):
                excess[site] = density[site] / lattice.flavors - 0.5
            extend(lattice, excess)
            for distance in range(0, forward.distances, LANES):
                store(pair_sums, distance, splat(0.0))
            correlate(lattice.sites, forward.distances, excess, excess, pair_sums)
            for distance in range(forward.distances):
                sums[PAIR_SUMS + distance] += pair_sums[distance]

        sigmas[now] = sigma
        for column, separation in enumerate(forward.separations):
            then = now - separation if now >= separation else now - separation + forward.sigmas
            sums[PAIR_SUMS + forward.distances + column] += sigma * sigmas[then]


@routine
def read_out(forward: Forward, epoch: int, results: Floats) -> None:
    """Fills a row of `results` for each projection time, at the end of an epoch."""
    walkers, ancestor = len(forward.memory), forward.columns - 1
    for row, projection in enumerate(forward.projections):
        offset = (epoch - projection) % forward.epochs * forward.columns
        means, descendants = pointer(results[row]), pointer(forward.descendants)
        for index in range(walkers):
            descendants[index] = 0
        for column in range(ancestor):
            means[column] = 0.0
        for index in range(walkers):
            sums = shifted(pointer(forward.memory), index * forward.memory.shape[1] + offset)
            descendants[int(sums[ancestor])] += 1
            for column in range(ancestor):
                means[column] += sums[column]
        for column in range(ancestor):
            means[column] /= walkers * forward.epoch_samples
        related_pairs = 0
        for index in range(walkers):
            related_pairs += descendants[index] ** 2
        means[ancestor] = walkers**2 / related_pairs
