"""These kernels compute ln |det(Pᵀ B P)| for one flavour, and its derivatives.

P is the trial state, and the propagator B is a product of banded matrices. A Slater determinant is an array by [site,
orbital] in single precision, with the orbitals padded by zeros to whole SIMD vectors. Time is cut into blocks of an
even number of kicks. A block is

    K(edge) W K(inner) W K(outer) W … K(inner) W K(edge),

where the free propagator K, or *drift*, is a stencil of nine points, and the kick W is tridiagonal. After each block
the orbitals are recombined, as `pivots.py` describes. The *right* state is P propagated forward from the time 0. The
*left* state is P propagated back from the end, by the adjoint of that recursion.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.blas import times_transposed, transposed_times
from gnmc.compiler.jit import Kernel, inline, routine
from gnmc.compiler.pointers import SINGLE_LANES as W
from gnmc.compiler.pointers import Pointer, pointer, shifted
from gnmc.compiler.vectors import Vector, even_lanes, load, multiply_add, odd_lanes, store, zero_like
from gnmc.solvers.fields.pivots import recombine

REACH = 4  # the sites that the stencil covers to either side
EDGE, INNER, OUTER = range(3)
_TINY = 2.0**-30  # adding and subtracting it clears the far tails of orbitals, since subnormal numbers can be slow


class Steps(NamedTuple):
    """These arrays hold the matrices K and W of one field, and the derivatives of ln(weight) by the entries of W."""

    stencils: Array  # [kind, distance − 1]; the centre is 1
    on_site: Array  # [kick, site]
    on_bond: Array  # [kick, bond]
    by_site: Array
    by_bond: Array


class Orbitals(NamedTuple):
    """These arrays hold the states of one flavour at the ends of all blocks, and the kernels' workspace."""

    particles: int
    seam: np.float32  # the sign of a hop from the last site to the first, or 0 on an open chain
    images: Ints  # the sites whose values are copied to the `REACH` positions before the lattice, and to those after it
    image_signs: Array
    trial: Array  # [site, orbital]
    right: Array  # [block's end, site, orbital]
    left: Array  # as `right`, and normalised so that ⟨c†_j c_i⟩ = (right leftᵀ)_ij
    inverses: Array  # [block's end, orbital, orbital]: what the recombination has multiplied the orbitals by
    pivots: Ints  # [block's end, site]: the pivot rows, and then the others
    log_pivots: Floats  # [block's end]
    line: Array  # one vector of orbitals on each site, with the images at both ends
    drifted: Array  # one vector of orbitals after a drift, with the first site repeated at the end
    history: Array  # `drifted` for each kick of a block
    sums: Array
    dense: Array  # room for four states
    work: Array
    rows: Ints


@inline
def _fill_line(own: Orbitals, state: Pointer) -> None:
    line, (sites, width) = pointer(own.line), own.trial.shape
    for site in range(sites):
        store(line, (site + REACH) * W, load(state, site * width) + _TINY - _TINY)


@routine
def _drift(own: Orbitals, stencil: Pointer, out: Pointer, stride: int) -> None:
    """Set out = K line. Two sites are computed at a time, so for odd L the last pair overlaps the one before."""
    line, sites = pointer(own.line), len(own.trial)
    for index in range(2 * REACH):
        image = load(line, (own.images[index] + REACH) * W) * own.image_signs[index]
        store(line, (index if index < REACH else index + sites) * W, image)
    c1, c2, c3, c4 = stencil[0], stencil[1], stencil[2], stencil[3]
    for first in range(0, sites, 2):
        site = min(first, sites - 2)
        x = shifted(line, site * W)
        x0, x1, x2, x3, x4 = load(x, 0), load(x, W), load(x, 2 * W), load(x, 3 * W), load(x, 4 * W)
        x5, x6, x7, x8, x9 = load(x, 5 * W), load(x, 6 * W), load(x, 7 * W), load(x, 8 * W), load(x, 9 * W)
        near = multiply_add(c2, x2 + x6, multiply_add(c1, x3 + x5, x4))
        store(out, site * stride, multiply_add(c4, x0 + x8, multiply_add(c3, x1 + x7, near)))
        near = multiply_add(c2, x3 + x7, multiply_add(c1, x4 + x6, x5))
        store(out, (site + 1) * stride, multiply_add(c4, x1 + x9, multiply_add(c3, x2 + x8, near)))


@inline
def _drift_before_kick(own: Orbitals, steps: Steps, count: int, out: Pointer) -> None:
    """Apply the drift that follows `count` kicks of a block. The drifts are the same from either end of a block."""
    _drift(
        own, shifted(pointer(steps.stencils), REACH * (EDGE if count == 0 else INNER if count & 1 else OUTER)), out, W
    )
    store(out, len(own.trial) * W, load(out, 0) * own.seam)


@routine
def _advance(own: Orbitals, steps: Steps, state: Pointer, block: int, keeps_history: bool) -> None:
    """Take one vector of orbitals through a block, up to its last kick. The result is in `line`."""
    sites, kicks, line = (
        len(own.trial),
        len(steps.on_site) // (len(own.right) - 1),
        shifted(pointer(own.line), REACH * W),
    )
    _fill_line(own, state)
    for kick in range(kicks):
        source = shifted(pointer(own.history), kick * (sites + 2) * W if keeps_history else 0)
        _drift_before_kick(own, steps, kick, source)
        row = (block * kicks + kick) * sites
        on_site, on_bond = shifted(pointer(steps.on_site), row), shifted(pointer(steps.on_bond), row)
        before, here, behind = load(source, (sites - 1) * W) * own.seam, load(source, 0), on_bond[sites - 1]
        for site in range(sites):
            after, ahead = load(source, (site + 1) * W), on_bond[site]
            store(line, site * W, multiply_add(ahead, after, multiply_add(behind, before, here * on_site[site])))
            before, here, behind = here, after, ahead


@inline
def _folded(first: Vector, second: Vector) -> Vector:
    """Return the sums of neighbouring lanes, with those of the first vector in the lower half."""
    return even_lanes(first, second) + odd_lanes(first, second)


@routine
def _retreat(own: Orbitals, steps: Steps, state: Pointer, block: int) -> None:
    """Take one vector of left orbitals back through a block, and add their products with `history` to `sums`.

    Those products are the derivatives by the kicks' entries. Two sites are computed at a time. For odd L the last one
    lies beyond the end, and its results are never read.
    """
    sites, kicks, line = (
        len(own.trial),
        len(steps.on_site) // (len(own.right) - 1),
        shifted(pointer(own.line), REACH * W),
    )
    lefts = pointer(own.drifted)
    _fill_line(own, state)
    for kick in range(kicks - 1, -1, -1):
        _drift_before_kick(own, steps, kicks - 1 - kick, lefts)
        rights, row = shifted(pointer(own.history), kick * (sites + 2) * W), (block * kicks + kick) * sites
        on_site, on_bond = shifted(pointer(steps.on_site), row), shifted(pointer(steps.on_bond), row)
        sums = shifted(pointer(own.sums), kick * ((sites + 1) // 2) * W)
        before, l0, r0 = load(lefts, (sites - 1) * W) * own.seam, load(lefts, 0), load(rights, 0)
        behind = on_bond[sites - 1]
        for site in range(0, sites, 2):
            l1, l2 = load(lefts, (site + 1) * W), load(lefts, (site + 2) * W)
            r1, r2 = load(rights, (site + 1) * W), load(rights, (site + 2) * W)
            between, ahead = on_bond[site], on_bond[site + 1]
            store(line, site * W, multiply_add(between, l1, multiply_add(behind, before, l0 * on_site[site])))
            store(line, (site + 1) * W, multiply_add(ahead, l2, multiply_add(between, l0, l1 * on_site[site + 1])))
            first, second = (
                _folded(l0 * r0, multiply_add(l0, r1, l1 * r0)),
                _folded(l1 * r1, multiply_add(l1, r2, l2 * r1)),
            )
            store(sums, site * (W // 2), load(sums, site * (W // 2)) + _folded(first, second))
            before, l0, r0, behind = l1, l2, r2, ahead


@routine
def advance_block(own: Orbitals, steps: Steps, block: int) -> None:
    """Make the right state at the end of a block from that at its start."""
    sites, width = own.trial.shape
    start, end = pointer(own.right[block]), pointer(own.right[block + 1])
    for column in range(0, own.particles, W):
        _advance(own, steps, shifted(start, column), block, False)
        _drift(own, pointer(steps.stencils), shifted(end, column), width)
    own.log_pivots[block + 1] = recombine(
        end, sites, own.particles, width, pointer(own.pivots[block + 1]), pointer(own.inverses[block + 1]), own.work
    )


@routine
def log_overlap(own: Orbitals, left: Pointer, right: Pointer) -> float:
    """Return ln |det(leftᵀ right)|. The pivots are left in `rows`, and the inverse from `recombine` in `dense[1]`."""
    (sites, width), count, square = own.trial.shape, own.particles, pointer(own.dense[0])
    transposed_times(left, right, square, sites, count, width)
    return recombine(square, count, count, width, pointer(own.rows), pointer(own.dense[1]), own.work)


@routine
def _gather_others(own: Orbitals, state: Pointer, block: int, out: Pointer) -> None:
    """Copy the rows of a state that are not the pivot rows of a block's end."""
    (sites, width), others = own.trial.shape, shifted(pointer(own.pivots[block]), own.particles)
    for row in range(sites - own.particles):
        for column in range(0, width, W):
            store(out, row * width + column, load(state, others[row] * width + column))


@routine
def _multiplied_left(own: Orbitals, block: int, factor: Pointer, out: Pointer) -> None:
    """Set out = left factorᵀ at a block's end, without reading the left state's pivot rows.

    They follow from rightᵀ left = 1. That saves a third of the work, and keeps rounding errors from adding up.
    """
    (sites, width), count, pivots = own.trial.shape, own.particles, pointer(own.pivots[block])
    gathered, others, square = pointer(own.dense[1]), pointer(own.dense[2]), pointer(own.dense[3])
    _gather_others(own, pointer(own.left[block]), block, gathered)
    times_transposed(gathered, factor, others, sites - count, count, width)
    _gather_others(own, pointer(own.right[block]), block, gathered)
    transposed_times(gathered, others, square, sites - count, count, width)
    for row in range(sites - count):
        for column in range(0, width, W):
            store(out, pivots[count + row] * width + column, load(others, row * width + column))
    for row in range(count):
        target = shifted(out, pivots[row] * width)
        for column in range(count):
            target[column] = factor[column * width + row] - square[row * width + column]


@Kernel
def normalise_left(own: Orbitals) -> None:
    """Set the left states' pivot rows from rightᵀ left = 1, so that sum rules hold to the last digits."""
    (sites, width), count = own.trial.shape, own.particles
    rights, lefts, square = pointer(own.dense[1]), pointer(own.dense[2]), pointer(own.dense[3])
    for block in range(len(own.left)):
        left, pivots = pointer(own.left[block]), pointer(own.pivots[block])
        _gather_others(own, pointer(own.right[block]), block, rights)
        _gather_others(own, left, block, lefts)
        transposed_times(rights, lefts, square, sites - count, count, width)
        for row in range(count):
            for column in range(0, width, W):
                store(left, pivots[row] * width + column, zero_like(left) - load(square, row * width + column))
            left[pivots[row] * width + row] += np.float32(1)


@inline
def _retreat_block(own: Orbitals, steps: Steps, block: int, flavors: float) -> None:
    """Make the left state at the start of a block, and add the derivatives by the block's kicks."""
    (sites, width), kicks = own.trial.shape, len(steps.on_site) // (len(own.right) - 1)
    moved, sums = pointer(own.dense[0]), pointer(own.sums)
    _multiplied_left(own, block + 1, pointer(own.inverses[block + 1]), moved)
    for index in range(kicks * ((sites + 1) // 2)):
        store(sums, index * W, zero_like(sums))
    for column in range(0, own.particles, W):
        _advance(own, steps, shifted(pointer(own.right[block]), column), block, True)
        _retreat(own, steps, shifted(moved, column), block)
        _drift(own, pointer(steps.stencils), shifted(pointer(own.left[block]), column), width)
    weight = np.float32(flavors)
    for kick in range(kicks):
        parts, row = shifted(sums, kick * ((sites + 1) // 2) * W), (block * kicks + kick) * sites
        by_site, by_bond = shifted(pointer(steps.by_site), row), shifted(pointer(steps.by_bond), row)
        for site in range(sites):
            part = shifted(parts, site * (W // 2))
            by_site[site] += weight * ((part[0] + part[1]) + (part[2] + part[3]))
            by_bond[site] += weight * ((part[4] + part[5]) + (part[6] + part[7]))


@Kernel
def log_determinant(own: Orbitals, steps: Steps, flavors: float) -> float:
    """Compute all states, and return ln |det|. Its derivatives, multiplied by `flavors`, are added to `steps`."""
    (sites, width), count, blocks = own.trial.shape, own.particles, len(own.right) - 1
    start, trial, total = pointer(own.right), pointer(own.trial), 0.0
    for index in range(0, sites * width, W):
        store(start, index, load(trial, index))
    recombine(start, sites, count, width, pointer(own.pivots), pointer(own.inverses), own.work)
    for block in range(blocks):
        advance_block(own, steps, block)
        total += own.log_pivots[block + 1]
    total += log_overlap(own, trial, pointer(own.right[blocks]))
    permuted = pointer(own.dense[2])
    for site in range(sites):
        for orbital in range(count):
            permuted[site * width + orbital] = trial[site * width + own.rows[orbital]]
    times_transposed(permuted, pointer(own.dense[1]), pointer(own.left[blocks]), sites, count, width)
    for block in range(blocks - 1, -1, -1):
        _retreat_block(own, steps, block, flavors)
    return total
