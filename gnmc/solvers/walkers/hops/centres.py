"""The guide's centre terms, which add table[X] to ln Φ.

The *centre* X is the sum of the positions of one flavour's particles, or of all particles, modulo L. A hop changes X by
±1, so such a term multiplies all rates to the right by one factor, and all rates to the left by another. An odd flavour
(see `features`) has no centre terms. It is given the fictitious centre L, which no hop changes.
"""

import math

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer, as_integers, pointer, shifted
from gnmc.compiler.vectors import Vector, load, splat
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.layout import TOTAL_CENTRE


@inline
def centre_after(centre: int, backward: int, sites: int) -> int:
    """Return the centre after a hop to the right, or to the left if `backward` is 1."""
    moved = centre + (1 - 2 * backward) * (centre < sites)
    return moved + sites * ((moved < 0) - ((moved == sites) & (centre < sites)))


@inline
def centres_of(lattice: Lattice, walker: Pointer) -> Pointer:
    """Return a pointer to the walker's centres, which are one integer for each flavour."""
    return as_integers(shifted(walker, lattice.centres))


@inline
def tabulate_centres(table: Pointer, ratios: Floats) -> None:
    """Fill `ratios[centre, lane]` with the factor on the rates. Even lanes move right, and odd lanes move left."""
    sites = len(ratios) - 1
    for centre in range(len(ratios)):
        for lane in range(LANES):
            rise = table[centre_after(centre, lane & 1, sites)] - table[centre] if centre < sites else 0.0
            ratios[centre, lane] = math.exp(rise)


@inline
def tabulate_centre_hops(ratios: Floats, hops: Floats) -> None:
    """Fill `hops[centre, backward, lane]` with the factor by which a hop in that direction changes `ratios`."""
    sites = len(ratios) - 1
    for centre in range(len(ratios)):
        for backward in range(2):
            for lane in range(LANES):
                hops[centre, backward, lane] = (
                    ratios[centre_after(centre, backward, sites), lane] / ratios[centre, lane]
                )


@inline
def move_centre(lattice: Lattice, hops: Floats, walker: Pointer, move: int, flavor: int) -> Vector:
    """Update the flavour's centre for a hop, and return the factor by which this changes the flavour's rates."""
    if not len(hops):
        return splat(1.0)
    centres, backward = centres_of(lattice, walker), move & 1
    centre = centres[flavor]
    centres[flavor] = centre_after(centre, backward, lattice.sites)
    return load(pointer(hops), LANES * (2 * centre + backward))


@inline
def move_total_centre(lattice: Lattice, walker: Pointer, move: int) -> None:
    as_integers(walker)[TOTAL_CENTRE] = centre_after(as_integers(walker)[TOTAL_CENTRE], move & 1, lattice.sites)
