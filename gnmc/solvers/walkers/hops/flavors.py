"""What tells flavours apart on a site: their own part of the potential, and the guide's factors for their pairs."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, as_bytes, pointer, shifted
from gnmc.compiler.vectors import at_least
from gnmc.solvers.walkers.hops.lattice import MOVE_COLUMNS, SOURCE, TARGET, Lattice
from gnmc.solvers.walkers.hops.layout import POTENTIAL


@inline
def own_energy(lattice: Lattice, walker: Pointer, flavor: int, site: int, share: float) -> float:
    """Of a particle there, with this share of its pairs."""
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
    details = shifted(pointer(lattice.moves), MOVE_COLUMNS * move)
    gained = own_energy(lattice, walker, flavor, details[TARGET], 1.0)
    walker[POTENTIAL] += gained - own_energy(lattice, walker, flavor, details[SOURCE], 1.0)


@inline
def _scale_bond(lattice: Lattice, walker: Pointer, flavor: int, bond: int, rightward: float, leftward: float) -> None:
    own, available = shifted(walker, lattice.own + flavor * lattice.span), shifted(walker, lattice.available)
    for move, factor in ((2 * bond, rightward), (2 * bond + 1, leftward)):
        available[move] += at_least(own[move], 0.0) * (factor - 1)
        own[move] *= factor


@routine
def weigh_site(lattice: Lattice, ratios: Floats, walker: Pointer, flavor: int, site: int, leaves: int) -> None:
    """Tells the other flavours' moves that a particle has come to a site, or left it. `ratios` is [flavour, other, 2],
    and has each factor and its inverse. Walkers with such factors are never folded."""
    for other in range(lattice.flavors):
        into, out = ratios[flavor, other, leaves], ratios[flavor, other, 1 - leaves]
        _scale_bond(lattice, walker, other, site - 1 if site else lattice.sites - 1, into, out)
        _scale_bond(lattice, walker, other, site, out, into)


@inline
def update_mutual(lattice: Lattice, ratios: Floats, walker: Pointer, move: int, flavor: int) -> None:
    details = shifted(pointer(lattice.moves), MOVE_COLUMNS * move)
    for leaves in range(2):
        weigh_site(lattice, ratios, walker, flavor, np.int64(details[SOURCE if leaves else TARGET]), leaves)


@inline
def apply_mutual(lattice: Lattice, ratios: Floats, walker: Pointer) -> None:
    """Before the flavours are summed."""
    occupied = as_bytes(shifted(walker, lattice.occupation))
    for flavor in range(len(ratios)):
        for site in range(lattice.sites):
            if occupied[flavor * lattice.sites + site]:
                weigh_site(lattice, ratios, walker, flavor, site, np.int64(0))
