"""The values and changes of the features that distinguish sites or flavours, for the module `gradient`.

Arrays over the sites must have been extended with `gradient.extend`.
"""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, as_bytes, shifted
from gnmc.solvers.walkers.features import NEAR
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice


@routine
def add_near_pairs(lattice: Lattice, left: Pointer, right: Pointer, features: Pointer) -> None:
    """Add left[x] × right[x + d] to the feature [d − 1, x], for each site x and each distance d up to NEAR."""
    for distance in range(1, min(NEAR, lattice.sites // 2 if lattice.bonds == lattice.sites else lattice.sites) + 1):
        for site in range(lattice.sites):
            features[(distance - 1) * lattice.sites + site] += left[site] * right[site + distance]


@inline
def add_near_changes(lattice: Lattice, density: Pointer, inflow: Pointer, rates: Pointer, changes: Pointer) -> None:
    """Add Σ rate × (the change of density[x] density[x + d] in the hop) to `changes[d − 1, x]`."""
    add_near_pairs(lattice, density, inflow, changes)
    add_near_pairs(lattice, inflow, density, changes)
    for bond in range(lattice.bonds):  # the term of second order in a hop's change of the density
        changes[bond] -= rates[2 * bond] + rates[2 * bond + 1]


@routine
def add_own_features(
    lattice: Lattice, factors: Factors, walker: Pointer, flavor: int, values: Pointer, share: float, features: Pointer
) -> None:
    """Add one flavour's contribution to the features `own_linear` and `mutual`.

    For the features themselves, `values` is the flavour's density and `share` is ½. For their changes, `values` is its
    inflow and `share` is 1.
    """
    for site in range(lattice.sites if factors.has_own_linear else 0):
        features[factors.own_linear + lattice.kinds[flavor] * lattice.sites + site] += values[site]
    for other in range(len(factors.mutual_ratios)):
        occupied, overlap = shifted(as_bytes(shifted(walker, lattice.occupation)), other * lattice.sites), 0.0
        for site in range(lattice.sites):
            overlap += values[site] * occupied[site]
        features[factors.mutual + flavor * lattice.flavors + other] += share * overlap
