"""Forward walking: each walker carries what its ancestors measured, and is asked for it some time later.

Averaging over the descendants weights an ancestor by ψ₀/Φ, which turns the mixed distribution Φψ₀ into ψ₀².

Slow modes need longer than a ring of epochs can remember. So a walker also keeps a running total, and for each *tier*
three marks of that total, 2, 4, 8, ... epochs apart. One tier is read in each epoch, by the pattern of a ruler.

A mode that barely moves the moments may bias them all the same. So the tiers also follow a *witness*: a number that
means nothing, but that almost any rearrangement of the particles changes, unless it is a symmetry.

The stiffness is the rate at which the variance of the *flow*, the net number of hops to the right, grows, over 2L. So a
stretch of time with the flow x is read as what it adds to the square: x (x + 2 × the flow since then).
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vectors import aligned_zeros, padded, pointer, shifted
from gnmc.physics.forward_plan import ForwardPlan
from gnmc.physics.moments import density_orbits, orbit_weights, place_weights, sigma_origins, witness_weights
from gnmc.spec.settings import Point
from gnmc.walk.costs import CHUNK

# After a row for each projection, a chunk's sums have these: of a tier's oldest and newest stretch, and their products.
_OLD, _NEW, _OLD_NEW, _OLD_OLD = range(4)


class Forward(NamedTuple):
    sample_steps: int  # 0 if nothing is measured
    epoch_samples: int
    projections: Ints
    distances: int
    flavor_distances: int
    # The first column of each kind of moment, or 0 without it.
    orbit: int
    flavor: int
    potential: int
    place: int
    flow: int
    correlator: int
    orbits: Ints  # of each site
    orbit_weights: Floats
    place_weights: Floats
    mean_density: float
    flow_scale: float
    separations: Ints
    columns: int  # those of the plan, and with tiers the witness, which comes before the last
    tiers: int
    origins: Floats  # of σ
    witness_sites: Floats
    witness_pairs: Floats
    epochs: int  # how many a walker remembers
    sigmas: int  # how many past values of σ it remembers
    # Per walker: a ring of epochs' sums, each ending in the ancestor's index; a ring of σ; the total, and the marks.
    # With a flow, the last entry is that since the last sample.
    memory: Floats
    chunk_sums: Floats  # [chunk, row, column]
    ancestors: Ints  # [walker, row]
    descendants: Ints


def make_forward(point: Point, own_walkers: int) -> Forward:
    walkers, plan = point.walk.walkers, point.forward_plan or ForwardPlan(0, 0, (), ())
    epochs, sigmas, rows = (
        max(plan.projections, default=0) + 1,
        max(plan.separations, default=0) + 1,
        len(plan.projections),
    )
    columns, model = plan.columns + (plan.tiers > 0), point.model
    size = padded((epochs + 3 * plan.tiers + (plan.tiers > 0)) * columns + sigmas + plan.flows)
    spans = map(plan.span, ("orbits", "flavor_distances", "potentials", "places", "flows"))
    orbit, flavor, potential, place, flow = (span.start if span else 0 for span in spans)
    return Forward(
        plan.sample_steps,
        plan.epoch_samples,
        np.array(plan.projections, np.int64),
        plan.distances,
        plan.flavor_distances,
        orbit,
        flavor,
        potential,
        place,
        flow,
        plan.moments,
        density_orbits(model)[0],
        orbit_weights(model),
        place_weights(model),
        model.mean_density,
        1 / (2 * model.sites * max(plan.sample_steps, 1) * point.walk.beta),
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
def _tier_of(epoch: int) -> tuple[int, int]:
    """The tier that is read at the end of an epoch, and how often it has been read before."""
    tier = 0
    while (epoch + 1) >> tier & 1 == 0:
        tier += 1
    return tier, (epoch + 1) >> (tier + 1)


@inline
def _added_squares(forward: Forward, first: int, last: int, epoch: int, projection: int) -> float:
    total = 0.0
    for index in range(first, last):
        flow = since = 0.0
        for delay in range(projection + 1):
            since += flow
            flow = forward.memory[index, (epoch - delay) % forward.epochs * forward.columns + forward.flow]
        total += flow * (flow + 2 * since)
    return forward.flow_scale * total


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
        if forward.flow:
            row_sums[forward.flow] = _added_squares(forward, first, last, epoch, projection)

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
                if forward.flow and column == forward.flow:
                    old *= forward.flow_scale * (old + 2 * (total[column] - middle[column]))
                    new *= forward.flow_scale * new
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
