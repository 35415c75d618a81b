"""These kernels keep the orbitals of a Slater determinant linearly independent during the propagation in time.

The N orbitals are recombined so that N of the L sites, the pivot rows, form the unit matrix. This is Gauss-Jordan
elimination of the columns with row pivoting. It yields the inverse of the recombination at no further cost, and on
matrices of this size it is several times faster than LAPACK's QR or LU with the solves that must follow them.

The orbitals are processed in panels of W, the number of lanes in a SIMD vector.
"""

import numpy as np

from gnmc.base.arrays import Array
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import SINGLE_LANES as W
from gnmc.compiler.pointers import Pointer, pointer, shifted
from gnmc.compiler.vectors import load, multiply_add, store, zero_like


def work_size(sites: int) -> int:
    """Return how many numbers the workspace of `recombine` must hold."""
    return W * W + sites * (W + 1)


@inline
def _eliminate_panel(panel: Pointer, sites: int, count: int, is_free: Pointer, pivots: Pointer, work: Pointer) -> float:
    """Eliminate within one panel, and return the sum of ln |pivot|. The pivot rows then hold the inverse."""
    product, pivot, largest = 1.0, 0, np.float32(-1)
    for site in range(sites):
        if abs(panel[site * W]) * is_free[site] > largest and is_free[site]:
            pivot, largest = site, abs(panel[site * W])
    for column in range(count):
        pivots[column], is_free[pivot] = pivot, np.float32(0)
        product *= np.sqrt(np.sqrt(np.float64(largest)))  # the root keeps sixteen factors within a double's range
        scale = np.float32(1) / panel[pivot * W + column]
        store(work, 0, load(panel, pivot * W) * -scale)
        store(work, W, zero_like(work) + 1)
        store(panel, pivot * W, zero_like(work))
        work[column], work[W + column], panel[pivot * W + column] = scale, np.float32(0), np.float32(1)
        row, kept = load(work, 0), load(work, W)
        for site in range(sites):
            store(panel, site * W, multiply_add(panel[site * W + column], row, load(panel, site * W) * kept))
        following, largest = shifted(panel, min(column + 1, W - 1)), np.float32(0)
        for site in range(sites):
            size = abs(following[site * W]) * is_free[site]
            if size > largest:
                pivot, largest = site, size
    return 4 * np.log(product)


@inline
def _update(other: Pointer, panel: Pointer, sites: int, width: int, count: int, pivots: Pointer, work: Pointer) -> None:
    """Apply the elimination of `panel` to the panel `other`."""
    for column in range(W):
        store(work, column * W, zero_like(work))
    for column in range(count):
        store(work, column * W, zero_like(work) - load(other, pivots[column] * width))
        store(other, pivots[column] * width, zero_like(work))
    for first in range(0, count, 8):
        rows = shifted(work, first * W)
        a, b, c, d = load(rows, 0), load(rows, W), load(rows, 2 * W), load(rows, 3 * W)
        e, f, g, h = load(rows, 4 * W), load(rows, 5 * W), load(rows, 6 * W), load(rows, 7 * W)
        for site in range(sites):
            factors, total = shifted(panel, site * W + first), load(other, site * width)
            total = multiply_add(factors[1], b, multiply_add(factors[0], a, total))
            total = multiply_add(factors[3], d, multiply_add(factors[2], c, total))
            total = multiply_add(factors[5], f, multiply_add(factors[4], e, total))
            store(other, site * width, multiply_add(factors[7], h, multiply_add(factors[6], g, total)))


@routine
def recombine(
    state: Pointer, sites: int, count: int, width: int, pivots: Pointer, inverse: Pointer, room: Array
) -> float:
    """Replace the state by state U⁻¹, where U consists of its pivot rows, and return ln |det U|.

    The state has `count` orbitals, and its rows lie `width` entries apart. `pivots` gets the pivot rows and then all
    others, and `inverse` gets U⁻¹. A state that is singular or not finite gives a result that is not finite.
    """
    work, total = pointer(room), 0.0
    panel, is_free = shifted(work, W * W), shifted(work, W * W + sites * W)
    for site in range(sites):
        is_free[site] = np.float32(1)
    for first in range(0, count, W):
        own_count, own_pivots = min(W, count - first), shifted(pivots, first)
        for site in range(sites):
            store(panel, site * W, load(state, site * width + first))
        total += _eliminate_panel(panel, sites, own_count, is_free, own_pivots, work)
        for site in range(sites):
            store(state, site * width + first, load(panel, site * W))
        for other in range(0, count, W):
            if other != first:
                _update(shifted(state, other), panel, sites, width, own_count, own_pivots, work)
    for orbital in range(count):
        for column in range(0, width, W):
            store(inverse, orbital * width + column, load(state, pivots[orbital] * width + column))
            store(state, pivots[orbital] * width + column, zero_like(state))
        state[pivots[orbital] * width + orbital] = np.float32(1)
    filled = count
    for site in range(sites):
        if is_free[site] and filled < sites:
            pivots[filled] = site
            filled += 1
    return total
