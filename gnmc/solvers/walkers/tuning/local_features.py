"""The features that tell sites or flavours apart, and what hops do to them. Densities must have been extended."""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, as_bytes, shifted
from gnmc.solvers.walkers.features import NEAR
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice


@routine
def add_near_pairs(lattice: Lattice, left: Pointer, right: Pointer, features: Pointer) -> None:
    for distance in range(1, min(NEAR, lattice.sites // 2 if lattice.bonds == lattice.sites else lattice.sites) + 1):
        for site in range(lattice.sites):
            features[(distance - 1) * lattice.sites + site] += left[site] * right[site + distance]


@inline
def add_near_changes(lattice: Lattice, density: Pointer, inflow: Pointer, rates: Pointer, changes: Pointer) -> None:
    add_near_pairs(lattice, density, inflow, changes)
    add_near_pairs(lattice, inflow, density, changes)
    for bond in range(lattice.bonds):  # the hopping particle's pair with itself
        changes[bond] -= rates[2 * bond] + rates[2 * bond + 1]


@routine
def add_own_features(
    lattice: Lattice, factors: Factors, walker: Pointer, flavor: int, values: Pointer, share: float, features: Pointer
) -> None:
    """For one flavour's density, with the share ½ of its pairs, or for its inflow, with all of them."""
    for site in range(lattice.sites if factors.has_own_linear else 0):
        features[factors.own_linear + lattice.kinds[flavor] * lattice.sites + site] += values[site]
    for other in range(len(factors.mutual_ratios)):
        occupied, overlap = shifted(as_bytes(shifted(walker, lattice.occupation)), other * lattice.sites), 0.0
        for site in range(lattice.sites):
            overlap += values[site] * occupied[site]
        features[factors.mutual + flavor * lattice.flavors + other] += share * overlap
