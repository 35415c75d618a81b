"""Forward walking: each walker carries what its ancestors measured, and is asked for it some time later.

Averaging over the descendants weights an ancestor by ψ₀/Φ, which turns the mixed distribution Φψ₀ into ψ₀².

Slow modes need longer than a ring of epochs can remember. So a walker also keeps a running total, and for each *tier*
three marks of that total, 2, 4, 8, ... epochs apart. One tier is read in each epoch, by the pattern of a ruler.

A mode that barely moves the moments may bias them all the same. So the tiers also follow a *witness*: a number that
means nothing, but that almost any rearrangement of the particles changes, unless it is a symmetry.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vectors import LANES, Pointer, aligned_zeros, as_bytes, padded, pointer, shifted, splat, store
from gnmc.physics.observables import PAIR_SUMS, SIGMA, SIGMA_2, SIGMA_4, ForwardPlan, sigma_origins, witness_weights
from gnmc.spec.settings import Point
from gnmc.walk.costs import CHUNK
from gnmc.walk.gradient import correlate, extend
from gnmc.walk.lattice import DENSITY, Lattice

# After a row for each projection, a chunk's sums have these: of a tier's oldest and newest stretch, and their products.
_OLD, _NEW, _OLD_NEW, _OLD_OLD = range(4)


class Forward(NamedTuple):
    sample_steps: int  # 0 if nothing is measured
    epoch_samples: int
    projections: Ints
    distances: int
    separations: Ints
    columns: int  # those of the plan, and with tiers the witness, which comes before the last
    tiers: int
    origins: Floats  # of σ
    witness_sites: Floats
    witness_pairs: Floats
    epochs: int  # how many a walker remembers
    sigmas: int  # how many past values of σ it remembers
    # Per walker: a ring of epochs' sums, each ending in the ancestor's index; a ring of σ; the total, and the marks.
    memory: Floats
    chunk_sums: Floats  # [chunk, row, column]
    ancestors: Ints  # [walker, row]
    descendants: Ints


def make_forward(point: Point, own_walkers: int) -> Forward:
    walkers, plan = point.walk.walkers, point.forward_plan or ForwardPlan(0, 0, (), 0, ())
    epochs, sigmas, rows = (
        max(plan.projections, default=0) + 1,
        max(plan.separations, default=0) + 1,
        len(plan.projections),
    )
    columns, model = plan.columns + (plan.tiers > 0), point.model
    size = padded((epochs + 3 * plan.tiers + (plan.tiers > 0)) * columns + sigmas)
    return Forward(
        plan.sample_steps,
        plan.epoch_samples,
        np.array(plan.projections, np.int64),
        plan.distances,
        np.array(plan.separations, np.int64),
        columns,
        plan.tiers,
        sigma_origins(model),
        *witness_weights(model),
        epochs,
        sigmas,
        aligned_zeros(own_walkers, size if rows else 0),
        np.zeros((-(-walkers // CHUNK), rows + 4, columns)),
        np.zeros((walkers, rows + 1), np.int32),
        np.zeros(walkers, np.int64),
    )


@inline
def _witness(lattice: Lattice, forward: Forward, walker: Pointer) -> float:
    occupied, weights, total = as_bytes(shifted(walker, lattice.occupation)), forward.witness_pairs, 0.0
    for site, weight in enumerate(forward.witness_sites):
        total += weight * walker[DENSITY + site]
    for flavor in range(lattice.flavors):
        row = shifted(occupied, flavor * lattice.sites)
        for distance in range(1, weights.shape[1] + 1):
            count = 0
            for site in range(lattice.sites - distance):
                count += row[site] != row[site + distance]
            for site in range(distance * (lattice.bonds == lattice.sites)):
                count += row[site] != row[site + lattice.sites - distance]
            total += weights[flavor, distance - 1] * count
    return total


@routine
def take_sample(
    lattice: Lattice,
    forward: Forward,
    walkers: Floats,
    offset: int,
    first: int,
    last: int,
    sample: int,
    scratch: Pointer,
) -> None:
    """Of a range of this rank's walkers, which start at `offset` in the whole population."""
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
            sums[forward.columns - 1] = offset + index

        sigma = 0.0
        for site in range(0, lattice.sites - 1, 2):
            sigma += density[site] - density[site + 1]
        sigma += density[lattice.sites - 1] * (lattice.sites % 2)
        sigma /= lattice.sites * lattice.flavors
        moved = sigma
        for origin, weight in enumerate(forward.origins):
            sums[SIGMA] += weight * moved
            sums[SIGMA_2] += weight * moved**2
            sums[SIGMA_4] += weight * moved**4
            moved = 2 * density[origin] / (lattice.sites * lattice.flavors) - moved

        if forward.distances:
            for site in range(lattice.sites):
                excess[site] = density[site] / lattice.flavors - 0.5
            extend(lattice, excess)
            for distance in range(0, forward.distances, LANES):
                store(pair_sums, distance, splat(0.0))
            correlate(lattice.sites, forward.distances, excess, excess, pair_sums)
            for distance in range(forward.distances):
                sums[PAIR_SUMS + distance] += pair_sums[distance]

        if forward.tiers:
            sums[forward.columns - 2] += _witness(lattice, forward, shifted(density, -DENSITY))
        sigmas[now] = sigma
        for column, separation in enumerate(forward.separations):
            then = now - separation if now >= separation else now - separation + forward.sigmas
            sums[PAIR_SUMS + forward.distances + column] += sigma * sigmas[then]


@inline
def _tier_of(epoch: int) -> tuple[int, int]:
    """The tier that is read at the end of an epoch, and how often it has been read before."""
    tier = 0
    while (epoch + 1) >> tier & 1 == 0:
        tier += 1
    return tier, (epoch + 1) >> (tier + 1)


@routine
def sum_chunk(forward: Forward, offset: int, first: int, last: int, epoch: int) -> None:
    """Adds up what one chunk's walkers remember at the end of an epoch, and sets the mark that is due."""
    sums, rows, ancestor = forward.chunk_sums[(offset + first) // CHUNK], len(forward.projections), forward.columns - 1
    for place in range(sums.size):
        pointer(sums)[place] = 0.0
    for row, projection in enumerate(forward.projections):
        slot, row_sums = (epoch - projection) % forward.epochs * forward.columns, pointer(sums[row])
        for index in range(first, last):
            remembered = shifted(pointer(forward.memory), index * forward.memory.shape[1] + slot)
            forward.ancestors[offset + index, row] = remembered[ancestor]
            for column in range(ancestor):
                row_sums[column] += remembered[column]

    tier, reading = _tier_of(epoch)
    for index in range(first, last if forward.tiers else first):
        memory = shifted(pointer(forward.memory), index * forward.memory.shape[1])
        latest = shifted(memory, epoch % forward.epochs * forward.columns)
        total = shifted(memory, forward.epochs * forward.columns + forward.sigmas)
        for column in range(ancestor):
            total[column] += latest[column]
        if tier < forward.tiers:
            oldest = shifted(total, (1 + 3 * tier + reading % 3) * forward.columns)
            middle = shifted(total, (1 + 3 * tier + (reading + 1) % 3) * forward.columns)
            newest = shifted(total, (1 + 3 * tier + (reading + 2) % 3) * forward.columns)
            for column in range(ancestor):
                old, new = middle[column] - oldest[column], total[column] - newest[column]
                sums[rows + _OLD, column] += old
                sums[rows + _NEW, column] += new
                sums[rows + _OLD_NEW, column] += old * new
                sums[rows + _OLD_OLD, column] += old * old
                oldest[column] = total[column]
            forward.ancestors[offset + index, rows], oldest[ancestor] = oldest[ancestor], offset + index


@inline
def _effective_ancestors(forward: Forward, row: int) -> float:
    descendants, walkers, related_pairs = pointer(forward.descendants), len(forward.descendants), 0
    for index in range(walkers):
        descendants[index] = 0
    for index in range(walkers):
        descendants[forward.ancestors[index, row]] += 1
    for index in range(walkers):
        related_pairs += descendants[index] ** 2
    return walkers**2 / related_pairs


@routine
def read_out(forward: Forward, epoch: int, results: Floats, slow: Floats) -> None:
    """From all chunks' sums, a row of `results` for each projection. `slow` gets the due tier's mean, and over the
    walkers the covariance of its oldest with its newest stretch, and the variance of the oldest. In those two
    rows the last column is the witness."""
    sums, walkers = forward.chunk_sums[0], len(forward.descendants)
    rows, ancestor = len(forward.projections), results.shape[1] - 1
    for chunk in range(1, len(forward.chunk_sums)):
        for place in range(sums.size):
            pointer(sums)[place] += pointer(forward.chunk_sums[chunk])[place]
    for row in range(rows):
        for column in range(ancestor):
            results[row, column] = sums[row, column] / (walkers * forward.epoch_samples)
        results[row, ancestor] = _effective_ancestors(forward, row)

    tier, _ = _tier_of(epoch)
    if tier < forward.tiers:
        samples = forward.epoch_samples << (tier + 1)
        for column in range(forward.columns - 1):
            old, new = sums[rows + _OLD, column] / walkers, sums[rows + _NEW, column] / walkers
            slow[0, column] = old / samples
            slow[1, column] = (sums[rows + _OLD_NEW, column] / walkers - old * new) / samples**2
            slow[2, column] = (sums[rows + _OLD_OLD, column] / walkers - old * old) / samples**2
        slow[0, ancestor] = _effective_ancestors(forward, rows)
