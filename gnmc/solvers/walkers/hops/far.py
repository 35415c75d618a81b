"""The delayed update of distant rates on a long lattice.

There a hop updates only the rates near it. `catch_up` later updates all the others, for many hops at once.

In between, the walker hops at rates q that differ slightly from the guide's. That causes no bias, because its weight is
multiplied by (the guide's rate) / q for each hop. A hop changes the log of a rate at the distance r by about 1/r², so
these factors add little noise.
"""

import math

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, as_bytes, as_integers, pointer, shifted
from gnmc.compiler.vector_math import exp
from gnmc.compiler.vectors import Vector, load, multiply_add, splat, store, woven_high, woven_low
from gnmc.solvers.walkers.hops.centres import centres_of
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import SHARED, Lattice
from gnmc.solvers.walkers.hops.layout import LANE_SUMS
from gnmc.solvers.walkers.hops.rebuild import local_energy, sum_flavors, sum_rates

LONGEST_LAG = 1.0  # the longest time between two calls of `catch_up`, in the model's unit of time
_STRIDE = 4 * LANES  # bonds that are processed together, so that their sums stay in registers


@inline
def _apply_flows(
    lattice: Lattice, table: Pointer, flows: Pointer, pull: Vector, ratios: Pointer, work: Pointer
) -> float:
    """Update a row of `ratios` for the hops since the last update, and return the log of the weight's correction.

    `flows[b]` is the net number of hops to the right over the bond b. With F(b) = Σ_c flows[c] table[c, b], the move to
    the right over b is multiplied by exp F(b), and the move to the left by exp(−F(b)). Both are also multiplied by
    `pull`, the factor from the centre terms. The result is ½ Σ_b flows[b] F(b).
    """
    sizes, field = work, shifted(work, lattice.span)
    rows, count = as_integers(shifted(work, lattice.span // 2)), 0
    for bond in range(lattice.bonds):
        rows[count], sizes[count] = pointer(lattice.site_rows)[bond] >> 1, flows[bond]
        count += flows[bond] != 0

    for bond in range(0, lattice.sites, _STRIDE):
        a = b = c = d = splat(0.0)
        for index in range(count):
            row, size = shifted(table, rows[index] + bond), sizes[index]
            a, b = multiply_add(size, load(row, 0), a), multiply_add(size, load(row, LANES), b)
            c, d = multiply_add(size, load(row, 2 * LANES), c), multiply_add(size, load(row, 3 * LANES), d)
        for part, sums in enumerate((a, b, c, d)):
            store(field, bond + part * LANES, sums)

    for move in range(0, lattice.span, 2 * LANES):
        right = exp(load(field, move // 2))
        left = 1.0 / right
        store(ratios, move, load(ratios, move) * woven_low(right, left) * pull)
        if move + LANES < lattice.span:
            store(ratios, move + LANES, load(ratios, move + LANES) * woven_high(right, left) * pull)
    pairs = 0.0
    for bond in range(lattice.bonds):
        pairs += flows[bond] * field[bond]
    return pairs / 2


@inline
def _move_centre(
    lattice: Lattice, factors: Factors, walker: Pointer, flavor: int, rights: int, lefts: int
) -> tuple[Vector, float]:
    """Update a flavour's centre for `rights` hops to the right and `lefts` to the left.

    Return the factor on the flavour's rates, and the log of the weight's correction. The latter is the true change of
    the centre term, minus the change that the outdated rates implied.
    """
    ratios, before = factors.centre_ratios, centres_of(lattice, walker)[flavor]
    if not len(ratios) or before == lattice.sites:
        return splat(1.0), 0.0
    centres_of(lattice, walker)[flavor] = after = (before + rights - lefts) % lattice.sites
    rise = factors.coefficients[factors.centre + after] - factors.coefficients[factors.centre + before]
    assumed = rights * math.log(ratios[before, 0]) + lefts * math.log(ratios[before, 1])
    return load(pointer(ratios), LANES * after) / load(pointer(ratios), LANES * before), rise - assumed


@routine
def catch_up(
    lattice: Lattice,
    factors: Factors,
    walkers: Floats,
    first: int,
    last: int,
    log_weights: Pointer,
    energies: Pointer,
    scratch: Pointer,
) -> None:
    """Update all rates of the walkers from `first` up to `last`, and correct their log weights and local energies."""
    flows, total_flows, work = scratch, shifted(scratch, lattice.span // 2), shifted(scratch, lattice.span)
    for index in range(first, last):
        walker = shifted(pointer(walkers), index * lattice.size)
        for bond in range(lattice.bonds):
            total_flows[bond] = 0.0
        for flavor in range(lattice.flavors):
            counts = shifted(as_bytes(shifted(walker, lattice.hop_counts)), flavor * lattice.span)
            rights, lefts = 0, 0
            for bond in range(lattice.bonds):
                flows[bond] = flow = counts[2 * bond] + 0.0 - counts[2 * bond + 1]
                total_flows[bond] += flow
                rights += counts[2 * bond]
                lefts += counts[2 * bond + 1]
            pull, log_factor = _move_centre(lattice, factors, walker, flavor, rights, lefts)
            own, table = (
                shifted(walker, lattice.own + flavor * lattice.span),
                pointer(factors.far[lattice.parts[flavor]]),
            )
            log_weights[index] += log_factor + _apply_flows(lattice, table, flows, pull, own, work)
        if factors.has_far_shared:
            table, shared = pointer(factors.far[SHARED]), shifted(walker, lattice.shared)
            log_weights[index] += _apply_flows(lattice, table, total_flows, splat(1.0), shared, work)

        for place in range(lattice.hop_counts, lattice.group_sums):
            walker[place] = 0.0
        store(walker, LANE_SUMS, sum_flavors(lattice, walker))
        sum_rates(walker, factors)
        energies[index] = local_energy(walker)
