"""Forward walking, in which each walker inherits its ancestors' measurements, and these are averaged some time later.

The walkers sample the mixed distribution Φψ₀. The expected number of a walker's descendants is proportional to ψ₀/Φ, so
an average over the descendants samples ψ₀² instead. The delay is the *projection time*. Successive samples are summed
in *bins*, and each walker keeps its most recent bins in a circular buffer.

**Levels.** Slow modes need longer projections than that buffer allows. So a walker also keeps the running total of its
bins, and for each binning level k three *marks*, which are past values of that total, 2^(k+1) bins apart. The
difference of two successive marks is the sum over one *stretch* of time. Level k is read after every odd multiple of
2^k bins.

**The probe.** A slow mode can bias the moments even if it barely shows in their fluctuations. So the levels also follow
an ergodicity *probe*. That is a function of the state without physical meaning, which changes under almost any
rearrangement of the particles that is not a symmetry.

**The stiffness** is (1/2L) d⟨W²⟩/dτ, where the *winding* W is the net number of hops to the right in the time τ. A
stretch with the winding x is therefore read as its contribution to W², which is x (x + 2 × the winding since then).
"""

from typing import Any, NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import aligned_zeros, padded, pointer, shifted
from gnmc.physics.moments import density_orbits, orbit_weights, place_weights, probe_weights, sigma_origins
from gnmc.physics.symmetries import bond_orbits, flavor_orbits
from gnmc.solvers.walkers.costs import CHUNK
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.settings import WalkerPoint

# A chunk's sums have a row for each projection, and then these four rows for the level that is due: its oldest stretch,
# its newest stretch, their product, and the square of the oldest.
_OLD, _NEW, _OLD_NEW, _OLD_OLD = range(4)


class Forward(NamedTuple):
    """The plan and the storage of forward walking, in the form that the kernels read.

    `gnmc.physics.moments` defines the moments. An *orbit* is a set of sites, bonds or flavours that symmetries relate.
    """

    sample_steps: int  # 0 if nothing is measured
    bin_samples: int
    projections: Ints
    distances: int
    flavor_distances: int
    # The first column of each kind of moment, or 0 without it.
    orbit: int
    flavor: int
    flavor_orbit: int
    link: int
    potential: int
    place: int
    winding: int
    bond: int
    correlator: int
    orbits: Ints  # [site]: its orbit
    orbit_weights: Floats
    flavor_columns: Ints  # [flavour]: the first column of its densities
    flavor_weights: Floats  # [flavour, 2]: its weight in those columns, and its mean density
    bond_counters: Ints  # [bond]: the entry of a walker's memory that counts its hops
    bond_weights: Floats  # [orbit of bonds]: the factor that turns a count into a rate per bond
    place_weights: Floats
    mean_density: float
    winding_scale: float
    separations: Ints
    columns: int  # the plan's columns and, if there are levels, the probe as the last but one
    levels: int
    origins: Floats  # [site]: its weight as the origin of σ's alternating sign; see `sigma_origins`
    probe_sites: Floats
    probe_pairs: Floats
    bins: int  # the number of bins that a walker remembers
    sigmas: int  # the number of past values of σ that it remembers
    # A walker's row of `memory` holds, in this order:
    # - a circular buffer of the bins' sums, each of which ends with the index of the ancestor that began it;
    # - a circular buffer of σ;
    # - the running total and the levels' marks;
    # - from `path_start` on, any circular buffer of `path_length` packed states;
    # - at its end, the hops since the last sample on each orbit of bonds, and their winding.
    path_steps: int  # steps between two packed states, or 0 if none are kept
    path_start: int
    path_length: int
    memory: Floats
    chunk_sums: Floats  # [chunk, row, column]
    ancestors: Ints  # [walker, row]: the index of its ancestor at each projection, and then at the level that is due
    descendants: Ints  # scratch space for counting each ancestor's descendants


def make_forward(point: WalkerPoint, own_walkers: int) -> Forward:
    """Return the point's `Forward`, with empty memories for the `own_walkers` walkers of this rank."""
    walkers, plan = point.walk.walkers, point.forward_plan or ForwardPlan(0, 0, (), ())
    bins, sigmas, rows = (
        max(plan.projections, default=0) + 1,
        max(plan.separations, default=0) + 1,
        len(plan.projections),
    )
    columns, model = plan.columns + (plan.levels > 0), point.model
    path, path_start = point.ring, (bins + 3 * plan.levels + (plan.levels > 0)) * columns + sigmas
    size = padded(path_start + (path.words if path else 0) + plan.bond_orbits + bool(plan.windings or plan.bond_orbits))
    kinds = "orbits", "flavor_distances", "flavor_orbits", "links", "potentials", "places", "windings", "bond_orbits"
    sample_time, flavors, bonds = max(plan.sample_steps, 1) * point.walk.beta, flavor_orbits(model), bond_orbits(model)
    starts: Any = [span.start if span else 0 for span in map(plan.span, kinds)]
    return Forward(  # type: ignore[call-arg]
        plan.sample_steps,
        plan.bin_samples,
        np.array(plan.projections, np.int64),
        plan.distances,
        plan.flavor_distances,
        *starts,
        plan.moments,
        density_orbits(model)[0],
        orbit_weights(model),
        plan.span("flavor_orbits").start + flavors * (plan.flavor_orbits // (flavors.max() + 1)),
        np.column_stack([1 / np.bincount(flavors)[flavors], np.array(model.particles) / model.sites]),
        size - 2 - bonds[: len(bonds) if plan.bond_orbits else 0],
        1 / (np.bincount(bonds)[: plan.bond_orbits] * sample_time),
        place_weights(model),
        model.mean_density,
        1 / (2 * model.sites * sample_time),
        np.array(plan.separations, np.int64),
        columns,
        plan.levels,
        sigma_origins(model),
        *probe_weights(model),
        bins,
        sigmas,
        path.sample_steps if path else 0,
        path_start,
        path.length if path else 0,
        aligned_zeros(own_walkers, size if rows else 0),
        np.zeros((-(-walkers // CHUNK), rows + 4, columns)),
        np.zeros((walkers, rows + 1), np.int32),
        np.zeros(walkers, np.int64),
    )


@inline
def _level_of(bin_index: int) -> tuple[int, int]:
    """Return the level that is read at the end of this bin, and how often it has been read before."""
    level = 0
    while (bin_index + 1) >> level & 1 == 0:
        level += 1
    return level, (bin_index + 1) >> (level + 1)


@inline
def _added_squares(forward: Forward, first: int, last: int, bin_index: int, projection: int) -> float:
    """Return the estimate of the stiffness from the bin `projection` bins ago, summed over a range of walkers.

    Each walker adds x (x + 2 × the winding since then) × `winding_scale`, where x is the winding in that bin.
    """
    total = 0.0
    for index in range(first, last):
        winding = since = 0.0
        for delay in range(projection + 1):
            since += winding
            winding = forward.memory[index, (bin_index - delay) % forward.bins * forward.columns + forward.winding]
        total += winding * (winding + 2 * since)
    return forward.winding_scale * total


@routine
def sum_chunk(forward: Forward, offset: int, first: int, last: int, bin_index: int) -> None:
    """Sum the memories of one chunk's walkers at the end of a bin, and renew the due level's oldest mark."""
    sums, rows, ancestor = forward.chunk_sums[(offset + first) // CHUNK], len(forward.projections), forward.columns - 1
    for place in range(sums.size):
        pointer(sums)[place] = 0.0
    for row, projection in enumerate(forward.projections):
        slot, row_sums = (bin_index - projection) % forward.bins * forward.columns, pointer(sums[row])
        for index in range(first, last):
            remembered = shifted(pointer(forward.memory), index * forward.memory.shape[1] + slot)
            forward.ancestors[offset + index, row] = remembered[ancestor]
            for column in range(ancestor):
                row_sums[column] += remembered[column]
        if forward.winding:
            row_sums[forward.winding] = _added_squares(forward, first, last, bin_index, projection)

    level, reading = _level_of(bin_index)
    for index in range(first, last if forward.levels else first):
        memory = shifted(pointer(forward.memory), index * forward.memory.shape[1])
        latest = shifted(memory, bin_index % forward.bins * forward.columns)
        total = shifted(memory, forward.bins * forward.columns + forward.sigmas)
        for column in range(ancestor):
            total[column] += latest[column]
        if level < forward.levels:
            oldest = shifted(total, (1 + 3 * level + reading % 3) * forward.columns)
            middle = shifted(total, (1 + 3 * level + (reading + 1) % 3) * forward.columns)
            newest = shifted(total, (1 + 3 * level + (reading + 2) % 3) * forward.columns)
            for column in range(ancestor):
                old, new = middle[column] - oldest[column], total[column] - newest[column]
                if forward.winding and column == forward.winding:
                    old *= forward.winding_scale * (old + 2 * (total[column] - middle[column]))
                    new *= forward.winding_scale * new
                sums[rows + _OLD, column] += old
                sums[rows + _NEW, column] += new
                sums[rows + _OLD_NEW, column] += old * new
                sums[rows + _OLD_OLD, column] += old * old
                oldest[column] = total[column]
            forward.ancestors[offset + index, rows], oldest[ancestor] = oldest[ancestor], offset + index


@inline
def _effective_ancestors(forward: Forward, row: int) -> float:
    """Return the effective number of ancestors, K² / Σ_i n_i², where ancestor i has n_i descendants among K walkers."""
    descendants, walkers, related_pairs = pointer(forward.descendants), len(forward.descendants), 0
    for index in range(walkers):
        descendants[index] = 0
    for index in range(walkers):
        descendants[forward.ancestors[index, row]] += 1
    for index in range(walkers):
        related_pairs += descendants[index] ** 2
    return walkers**2 / related_pairs


@routine
def read_out(forward: Forward, bin_index: int, results: Floats, slow: Floats) -> None:
    """Combine the sums of all chunks at the end of a bin, and write the means to `results` and `slow`.

    `results` gets a row for each projection. `slow` gets three rows for the level that is due: the mean of its oldest
    stretch, the covariance over the walkers of the oldest with the newest stretch, and the variance of the oldest. The
    last column is the probe in those last two rows, and the effective number of ancestors in all others.
    """
    sums, walkers = forward.chunk_sums[0], len(forward.descendants)
    rows, ancestor = len(forward.projections), results.shape[1] - 1
    for chunk in range(1, len(forward.chunk_sums)):
        for place in range(sums.size):
            pointer(sums)[place] += pointer(forward.chunk_sums[chunk])[place]
    for row in range(rows):
        for column in range(ancestor):
            results[row, column] = sums[row, column] / (walkers * forward.bin_samples)
        results[row, ancestor] = _effective_ancestors(forward, row)

    level, _ = _level_of(bin_index)
    if level < forward.levels:
        samples = forward.bin_samples << (level + 1)
        for column in range(forward.columns - 1):
            old, new = sums[rows + _OLD, column] / walkers, sums[rows + _NEW, column] / walkers
            slow[0, column] = old / samples
            slow[1, column] = (sums[rows + _OLD_NEW, column] / walkers - old * new) / samples**2
            slow[2, column] = (sums[rows + _OLD_OLD, column] / walkers - old * old) / samples**2
        slow[0, ancestor] = _effective_ancestors(forward, rows)
