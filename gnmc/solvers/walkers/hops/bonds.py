"""The part of the guide that is a table over the densities of two neighbouring sites.

A bond's entry bears on six moves: the two on the bond before it, its own two, and the two on the bond after it. A hop
changes the entries of three bonds, and so the rates of ten moves. Beyond an open end stands a wall of density Nf + 1.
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
    """The table's entry after one of the six moves. It stays the same if the move is impossible."""
    new_left, new_right = left + _LEFT_CHANGE[move], right + _RIGHT_CHANGE[move]
    fits_left = new_left == left or (left <= flavors and 0 <= new_left <= flavors)
    fits_right = new_right == right or (right <= flavors and 0 <= new_right <= flavors)
    return new_left * (flavors + 2) + new_right if fits_left and fits_right else left * (flavors + 2) + right


@inline
def tabulate_bonds(flavors: int, table: Pointer, ratios: Floats, hops: Floats) -> None:
    """ratios[entry, move] is an entry's factor in a move's rate, and hops[entry, hop, move] how a hop changes that."""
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
    """An open chain has two bonds to its walls: −1 and L − 1."""
    right = bond + 1 if bond + 1 < lattice.sites or lattice.bonds < lattice.sites else 0
    return int(walker[DENSITY + (bond if bond >= 0 else lattice.sites)]), int(walker[DENSITY + right])


@inline
def _move_near(lattice: Lattice, bond: int, move: int) -> int:
    index, count = 2 * bond - 2 + move, 2 * lattice.sites
    return index + count if index < 0 else index - count if index >= count else index


@inline
def apply_bonds(lattice: Lattice, ratios: Floats, walker: Pointer, shared: Pointer) -> None:
    for bond in range(lattice.bonds - lattice.sites, lattice.sites):
        left, right = densities_at(lattice, walker, bond)
        for move in range(6):
            shared[_move_near(lattice, bond, move)] *= ratios[left * (lattice.flavors + 2) + right, move]


@inline
def count_bonds(lattice: Lattice, walker: Pointer, counts: Pointer) -> None:
    for bond in range(lattice.bonds - lattice.sites, lattice.sites):
        left, right = densities_at(lattice, walker, bond)
        counts[left * (lattice.flavors + 2) + right] += 1.0


@inline
def add_bond_changes(lattice: Lattice, walker: Pointer, rates: Pointer, changes: Pointer) -> None:
    """Σ rate × the change in the count of each entry."""
    for bond in range(lattice.bonds - lattice.sites, lattice.sites):
        left, right = densities_at(lattice, walker, bond)
        for move in range(6):
            rate = rates[_move_near(lattice, bond, move)]
            changes[_entry_after(move, left, right, lattice.flavors)] += rate
            changes[left * (lattice.flavors + 2) + right] -= rate


@inline
def update_bonds(lattice: Lattice, hops: Pointer, walker: Pointer, move: int) -> None:
    """Before the particle has moved, and before the other factors are applied and summed. Not for folded walkers."""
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
