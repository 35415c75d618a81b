"""The guide's bond terms, which add Σ_n table[ρ_n, ρ_{n+1}] to ln Φ, where ρ_n is the total density on site n.

An *entry* is the flat index ρ_n (Nf + 2) + ρ_{n+1} into the table. Six moves can change a bond's entry: the two on the
bond before it, its own two, and the two on the bond after it. A hop changes the entries of three bonds, and so the
rates of ten moves. Beyond an open end lies a *wall*, which is a fictitious site of density Nf + 1.
"""

import math

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer, pointer, shifted
from gnmc.solvers.walkers.hops.lattice import AROUND, Lattice
from gnmc.solvers.walkers.hops.layout import DENSITY

# How each of the six moves changes the bond's two densities.
_LEFT_CHANGE, _RIGHT_CHANGE = (1, -1, -1, 1, 0, 0), (0, 0, 1, -1, -1, 1)


@inline
def _entry_after(move: int, left: int, right: int, flavors: int) -> int:
    """Return a bond's entry after one of its six moves, or the unchanged entry if that move is impossible."""
    new_left, new_right = left + _LEFT_CHANGE[move], right + _RIGHT_CHANGE[move]
    fits_left = new_left == left or (left <= flavors and 0 <= new_left <= flavors)
    fits_right = new_right == right or (right <= flavors and 0 <= new_right <= flavors)
    return new_left * (flavors + 2) + new_right if fits_left and fits_right else left * (flavors + 2) + right


@inline
def tabulate_bonds(flavors: int, table: Pointer, ratios: Floats, hops: Floats) -> None:
    """Fill `ratios` and `hops` from the table of bond terms.

    `ratios[entry, move]` is the factor that a bond with this entry contributes to the rate of one of its six moves.
    `hops[entry, hop, move]` multiplies that factor when the move `hop`, another of the six, is made.
    """
    for entry in range(len(ratios)):
        for move in range(6):
            after = _entry_after(move, entry // (flavors + 2), entry % (flavors + 2), flavors)
            ratios[entry, move] = math.exp(table[after] - table[entry])
    for entry in range(len(ratios)):
        for hop in range(6):
            after = _entry_after(hop, entry // (flavors + 2), entry % (flavors + 2), flavors)
            for move in range(6):
                hops[entry, hop, move] = ratios[after, move] / ratios[entry, move]


@inline
def densities_at(lattice: Lattice, walker: Pointer, bond: int) -> tuple[int, int]:
    """Return the densities at a bond's two ends. On an open chain, the bonds −1 and L − 1 lead to the walls."""
    right = bond + 1 if bond + 1 < lattice.sites or lattice.bonds < lattice.sites else 0
    return int(walker[DENSITY + (bond if bond >= 0 else lattice.sites)]), int(walker[DENSITY + right])


@inline
def _move_near(lattice: Lattice, bond: int, move: int) -> int:
    """Return the index among all moves of one of the six moves around a bond."""
    index, count = 2 * bond - 2 + move, 2 * lattice.sites
    return index + count if index < 0 else index - count if index >= count else index


@inline
def apply_bonds(lattice: Lattice, ratios: Floats, walker: Pointer, shared: Pointer) -> None:
    """Multiply the walker's `shared` rates by the factors from all bonds."""
    for bond in range(lattice.bonds - lattice.sites, lattice.sites):
        left, right = densities_at(lattice, walker, bond)
        for move in range(6):
            shared[_move_near(lattice, bond, move)] *= ratios[left * (lattice.flavors + 2) + right, move]


@inline
def count_bonds(lattice: Lattice, walker: Pointer, counts: Pointer) -> None:
    """Add to `counts[entry]` the number of the walker's bonds that have this entry."""
    for bond in range(lattice.bonds - lattice.sites, lattice.sites):
        left, right = densities_at(lattice, walker, bond)
        counts[left * (lattice.flavors + 2) + right] += 1.0


@inline
def add_bond_changes(lattice: Lattice, walker: Pointer, rates: Pointer, changes: Pointer) -> None:
    """Add to `changes[entry]` the sum over moves of rate × (change in the number of bonds with this entry)."""
    for bond in range(lattice.bonds - lattice.sites, lattice.sites):
        left, right = densities_at(lattice, walker, bond)
        for move in range(6):
            rate = rates[_move_near(lattice, bond, move)]
            changes[_entry_after(move, left, right, lattice.flavors)] += rate
            changes[left * (lattice.flavors + 2) + right] -= rate


@inline
def update_bonds(lattice: Lattice, hops: Pointer, walker: Pointer, move: int) -> None:
    """Update the ten `shared` rates that a hop changes through the bond terms.

    This must be called before the particle is moved, and before the other factors are applied and the rates are summed.
    It does not work for folded walkers.
    """
    around, density = shifted(pointer(lattice.around), AROUND * move), shifted(walker, DENSITY)
    a, b, c, d = density[around[0]], density[around[1]], density[around[2]], density[around[3]]
    side, backward = lattice.flavors + 2.0, move & 1
    before = shifted(hops, LANES * (6 * int(a * side + b) + 4 + backward))
    across = shifted(hops, LANES * (6 * int(b * side + c) + 2 + backward))
    after = shifted(hops, LANES * (6 * int(c * side + d) + backward))
    factors = (
        (before[0], before[1]),
        (before[2] * across[0], before[3] * across[1]),
        (before[4] * across[2] * after[0], before[5] * across[3] * after[1]),
        (across[4] * after[2], across[5] * after[3]),
        (after[4], after[5]),
    )
    shared = shifted(walker, lattice.shared)
    for index in range(5):
        shared[around[4 + index]] *= factors[index][0]
        shared[around[4 + index] + 1] *= factors[index][1]
