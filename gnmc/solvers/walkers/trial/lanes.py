"""The layout in which the trial function processes eight walkers at once, one in each lane of a vector.

A *line* is an array with one such vector for each site or bond. It has a margin at either end, so that sums over nearby
sites need no tests for the boundary.
"""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer, as_integers, pointer, shifted
from gnmc.compiler.vectors import Vector, as_doubles, as_words, at_least, even_lanes, load, odd_lanes, splat, store
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.rebuild import lane_factors

MARGIN = 8  # sites at either end of a line
_ONE_BITS = 0x3FF0000000000000  # the bits of the double 1.0


@inline
def line(lattice: Lattice, scratch: Pointer, index: int) -> Pointer:
    """Return a pointer to site 0 of the line `index` in the scratch space."""
    return shifted(scratch, LANES * (index * (lattice.sites + 2 * MARGIN) + MARGIN))


@inline
def get(values: Pointer, site: int) -> Vector:
    return load(values, LANES * site)


@inline
def put(values: Pointer, site: int, vector: Vector) -> None:
    store(values, LANES * site, vector)


@inline
def fill_margins(lattice: Lattice, values: Pointer, count: int, width: int) -> None:
    """Extend a line of `count` entries by `width` at either end: periodically on a ring, and otherwise with zeros."""
    is_ring = lattice.bonds == lattice.sites
    for depth in range(width):
        put(values, count + depth, get(values, depth) if is_ring else splat(0.0))
        put(values, -1 - depth, get(values, count - 1 - depth) if is_ring else splat(0.0))


@inline
def walker_in(lattice: Lattice, walkers: Floats, first: int, last: int, lane: int) -> Pointer:
    """Return the walker that belongs in a lane. Lanes beyond the last walker repeat that walker."""
    return shifted(pointer(walkers), min(first + lane, last - 1) * lattice.size)


@inline
def gather_occupations(lattice: Lattice, walkers: Floats, first: int, last: int, words: Pointer) -> None:
    """Copy the occupations of eight walkers into `words`. Each lane of a vector holds the bytes of eight sites."""
    for lane in range(LANES):
        source = as_integers(walker_in(lattice, walkers, first, last, lane))
        for word in range(lattice.centres - lattice.occupation):
            as_integers(words)[LANES * word + lane] = source[lattice.occupation + word]


@inline
def occupied(words: Pointer, place: int) -> Vector:
    """Return each walker's occupation, 0.0 or 1.0, at `place` = flavour × L + site."""
    bit = (as_words(get(words, place >> 3)) >> 8 * (place & 7)) & 1
    return as_doubles((0 - bit) & _ONE_BITS)


@inline
def _transpose(tile: Pointer) -> None:
    """Transpose eight vectors in place, as an 8 × 8 matrix."""
    a, b, c, d = get(tile, 0), get(tile, 1), get(tile, 2), get(tile, 3)
    e, f, g, h = get(tile, 4), get(tile, 5), get(tile, 6), get(tile, 7)
    for _ in range(3):
        evens = even_lanes(a, b), even_lanes(c, d), even_lanes(e, f), even_lanes(g, h)
        e, f, g, h = odd_lanes(a, b), odd_lanes(c, d), odd_lanes(e, f), odd_lanes(g, h)
        a, b, c, d = evens
    for site, vector in enumerate((a, b, c, d, e, f, g, h)):
        put(tile, site, vector)


@inline
def _open_rates(lattice: Lattice, walker: Pointer, flavor: int, move: int) -> Vector:
    """Return a flavour's rates for the eight moves from `move` on, without the lane factor, and 0 where blocked."""
    rates = at_least(load(walker, lattice.own + flavor * lattice.span + move), 0.0)
    return rates if lattice.folded else rates * load(walker, lattice.shared + move)


@inline
def gather_rates(
    lattice: Lattice, factors: Factors, walkers: Floats, first: int, last: int, flavor: int, rates: Pointer
) -> None:
    """Fill the line `rates` with a flavour's rate on each bond. At most one of a bond's two moves is open."""
    for lane in range(LANES):
        walker = walker_in(lattice, walkers, first, last, lane)
        order = lane_factors(walker, factors)
        for bond in range(0, lattice.sites, LANES):
            low = _open_rates(lattice, walker, flavor, 2 * bond) * order
            high = _open_rates(lattice, walker, flavor, min(2 * bond + LANES, lattice.span - LANES)) * order
            put(rates, bond + lane, even_lanes(low, high) + odd_lanes(low, high))
    for bond in range(0, lattice.sites, LANES):
        _transpose(shifted(rates, LANES * bond))
