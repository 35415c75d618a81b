"""The terms that distinguish flavours on a site, in the potential energy and in the guide.

In the potential energy they are a field for each flavour and an interaction for each pair of flavours. In the guide
they are the *mutual* terms, which multiply Φ by a factor for each pair of flavours that share a site.
"""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, as_bytes, pointer, shifted
from gnmc.compiler.vectors import at_least
from gnmc.solvers.walkers.hops.lattice import MOVE_COLUMNS, SOURCE, TARGET, Lattice
from gnmc.solvers.walkers.hops.layout import POTENTIAL


@inline
def own_energy(lattice: Lattice, walker: Pointer, flavor: int, site: int, share: float) -> float:
    """Return the flavour-dependent energy of a particle on a site.

    It is the flavour's field, plus `share` times its interaction with the other flavours there. A sum over all
    particles takes the share ½, so that each pair counts once.
    """
    occupied, energy = (
        as_bytes(shifted(walker, lattice.occupation)),
        pointer(lattice.flavor_field)[flavor * lattice.sites + site],
    )
    for other in range(len(lattice.flavor_pair)):
        energy += (
            share
            * pointer(lattice.flavor_pair)[flavor * lattice.flavors + other]
            * occupied[other * lattice.sites + site]
        )
    return energy


@inline
def update_own_energy(lattice: Lattice, walker: Pointer, move: int, flavor: int) -> None:
    """Add a hop's change of the flavour-dependent energy to the walker's potential energy."""
    details = shifted(pointer(lattice.moves), MOVE_COLUMNS * move)
    gained = own_energy(lattice, walker, flavor, details[TARGET], 1.0)
    walker[POTENTIAL] += gained - own_energy(lattice, walker, flavor, details[SOURCE], 1.0)


@inline
def _scale_bond(lattice: Lattice, walker: Pointer, flavor: int, bond: int, rightward: float, leftward: float) -> None:
    """Multiply a flavour's two rates on a bond by these factors, and update `available` to match."""
    own, available = shifted(walker, lattice.own + flavor * lattice.span), shifted(walker, lattice.available)
    for move, factor in ((2 * bond, rightward), (2 * bond + 1, leftward)):
        available[move] += at_least(own[move], 0.0) * (factor - 1)
        own[move] *= factor


@routine
def weigh_site(lattice: Lattice, ratios: Floats, walker: Pointer, flavor: int, site: int, leaves: int) -> None:
    """Update the other flavours' rates into and out of a site, after a particle has arrived there or left.

    `leaves` is 0 for an arrival and 1 for a departure. `ratios[flavour, other]` holds the pair's mutual factor and its
    inverse. Walkers with mutual terms are never folded.
    """
    for other in range(lattice.flavors):
        into, out = ratios[flavor, other, leaves], ratios[flavor, other, 1 - leaves]
        _scale_bond(lattice, walker, other, site - 1 if site else lattice.sites - 1, into, out)
        _scale_bond(lattice, walker, other, site, out, into)


@inline
def update_mutual(lattice: Lattice, ratios: Floats, walker: Pointer, move: int, flavor: int) -> None:
    """Apply the mutual factors of a hop, at its target and at its source."""
    details = shifted(pointer(lattice.moves), MOVE_COLUMNS * move)
    for leaves in range(2):
        weigh_site(lattice, ratios, walker, flavor, np.int64(details[SOURCE if leaves else TARGET]), leaves)


@inline
def apply_mutual(lattice: Lattice, ratios: Floats, walker: Pointer) -> None:
    """Apply the mutual factors of all particles in a rebuild. This must precede the sum of the rates over flavours."""
    occupied = as_bytes(shifted(walker, lattice.occupation))
    for flavor in range(len(ratios)):
        for site in range(lattice.sites):
            if occupied[flavor * lattice.sites + site]:
                weigh_site(lattice, ratios, walker, flavor, site, np.int64(0))
