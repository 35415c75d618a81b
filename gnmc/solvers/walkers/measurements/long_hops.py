"""The operator c†_y c_x at any distance, applied to walkers: the kernel that starts a side walk.

A hop and its reverse add the same to the Green function, so the two may share their count at will. With
r = Φ(after)/Φ(before), each hop has the *size* 2r/(1 + r²) in place of r. That gives nearly all to the hop from the
commoner state, and no rare state carries a huge value.
"""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.jit import Kernel, inline
from gnmc.compiler.pointers import Pointer, pointer, shifted
from gnmc.solvers.walkers.hops.factors import Factors, pair_term, tabulate
from gnmc.solvers.walkers.hops.lattice import OWN, SHARED, Lattice


class Workspace(NamedTuple):
    pairs: Floats  # [part, x, y]
    fields: Floats  # [own or shared, site]: the change of ln Φ for a particle more there, as far as pairs tell it
    density: Ints  # of each site, and then of a wall
    candidates: Floats  # [hop, (running sum of sizes, flavour, source, target, sign)]


def make_workspace(lattice: Lattice, factors: Factors) -> Workspace:
    return Workspace(
        np.empty((len(factors.insert), lattice.sites, lattice.sites)),
        np.empty((2, lattice.sites)),
        np.empty(lattice.sites + 1, np.int64),
        np.empty((lattice.flavors * lattice.sites, 5)),
    )


@inline
def _add_field(pairs: Floats, counts: Array, field: Pointer) -> None:
    for site in range(len(pairs)):
        if counts[site]:
            row, count = pointer(pairs[site]), float(counts[site])
            for other in range(len(pairs)):
                field[other] += count * row[other]


@inline
def _change_bonds(lattice: Lattice, table: Pointer, density: Ints, site: int, change: int) -> float:
    """Changes a site's density, and returns what that does to the guide's table over bonds."""
    sites, side, is_ring = lattice.sites, lattice.flavors + 2, lattice.bonds == lattice.sites
    left = density[site - 1 if site else sites - is_ring]
    right = density[0 if is_ring and site + 1 == sites else site + 1]
    old, new = density[site], density[site] + change
    density[site] = new
    return table[left * side + new] + table[new * side + right] - table[left * side + old] - table[old * side + right]


@inline
def _log_ratio(
    lattice: Lattice, factors: Factors, work: Workspace, part: int, counts: tuple[int, int, int], x: int, y: int
) -> float:
    """For a hop from x to y. `counts` are the particles on even sites, the flavour's centre and the total centre."""
    own, shared, table, sites = work.pairs[part], work.pairs[SHARED], pointer(factors.coefficients), lattice.sites
    (on_even_sites, centre, total_centre), fields = counts, work.fields
    change = fields[0, y] - fields[0, x] + own[x, x] - own[x, y]
    change += fields[1, y] - fields[1, x] + 0.5 * (shared[x, x] + shared[y, y]) - shared[x, y]
    change += table[factors.order + on_even_sites + (x & 1) - (y & 1)] - table[factors.order + on_even_sites]
    if len(factors.centre_ratios) and part == OWN:
        change += table[factors.centre + (centre + y - x) % sites] - table[factors.centre + centre]
    if len(factors.total_centre_ratios):
        change += (
            table[factors.total_centre + (total_centre + y - x) % sites] - table[factors.total_centre + total_centre]
        )
    if len(factors.bond_ratios):
        bonds = shifted(table, factors.bond)
        change += _change_bonds(lattice, bonds, work.density, x, -1) + _change_bonds(lattice, bonds, work.density, y, 1)
        work.density[x] += 1
        work.density[y] -= 1
    return change


@inline
def _list_hops(
    lattice: Lattice, factors: Factors, work: Workspace, weights: Floats, state: Array, wanted: int, sums: Floats
) -> int:
    """Adds each hop's signed size to `sums`. Those over the wanted distance become candidates: returns how many."""
    sites, on_even_sites, total_centre, found, running = lattice.sites, 0, 0, 0, 0.0
    for site in range(sites):
        work.density[site], work.fields[1, site] = 0, factors.coefficients[factors.linear + site]
        for flavor in range(lattice.flavors):
            work.density[site] += state[flavor, site]
        on_even_sites += work.density[site] * (1 - (site & 1))
        total_centre += work.density[site] * site
    _add_field(work.pairs[SHARED], work.density, pointer(work.fields[1]))

    for flavor in range(lattice.flavors):
        occupied, part, centre = state[flavor], lattice.parts[flavor], 0
        for site in range(sites):
            work.fields[0, site] = factors.free_single[site]
            centre += occupied[site] * site
        _add_field(work.pairs[part], occupied, pointer(work.fields[0]))
        for site in range(sites):
            if factors.has_own_linear:
                work.fields[0, site] += factors.coefficients[factors.own_linear + lattice.kinds[flavor] * sites + site]
            for other in range(len(factors.mutual_ratios)):
                work.fields[0, site] += (
                    factors.coefficients[factors.mutual + flavor * lattice.flavors + other] * state[other, site]
                )
        counts = on_even_sites, centre % sites, total_centre % sites
        for x in range(sites):
            for direction in range(-1, 2 if occupied[x] else -1, 2):
                sign, reach = 1.0, sums.shape[1] if lattice.bonds == sites else x if direction < 0 else sites - 1 - x
                for distance in range(1, reach + 1):
                    y = x + direction * distance
                    y += sites * ((y < 0) - (y >= sites))
                    if occupied[y]:  # on a sign-free ring, passing a fermion is all that gives a sign
                        sign = -sign
                        continue
                    smaller = math.exp(-abs(_log_ratio(lattice, factors, work, part, counts, x, y)))  # of r and 1/r
                    size = 2 * smaller / (1 + smaller**2)
                    for mean in range(len(sums)):
                        sums[mean, distance - 1] += sign * size * weights[mean, flavor]
                    if distance == wanted:
                        running, row = running + size, work.candidates[found]
                        row[0], row[1], row[2], row[3], row[4] = running, flavor, x, y, sign
                        found += 1
    return found


@Kernel
def make_long_hops(
    lattice: Lattice,
    factors: Factors,
    work: Workspace,
    weights: Floats,
    states: Array,
    distances: Ints,
    variates: Floats,
    sums: Floats,
    values: Floats,
) -> None:
    """`sums[state, mean, R − 1]` gets Σ sign × size over all hops of R sites. Then each state makes one hop over its
    own distance, drawn in proportion to the size. Its value is that hop's sign times the sum of those sizes.

    In each of the means that `sums` and `values` hold for a state, a hop counts `weights[mean, flavour]` times.
    """
    tabulate(lattice, factors)
    for part in range(len(work.pairs)):
        for x in range(lattice.sites):
            for y in range(lattice.sites):
                work.pairs[part, x, y] = pair_term(lattice, factors, part, x, y)
    work.density[lattice.sites] = lattice.flavors + 1
    for index, state in enumerate(states):
        found = _list_hops(lattice, factors, work, weights, state, distances[index], sums[index])
        if found > 0:
            total, chosen = work.candidates[found - 1, 0], 0
            while chosen < found - 1 and work.candidates[chosen, 0] <= variates[index] * total:
                chosen += 1
            hop = work.candidates[chosen]
            state[int(hop[1]), int(hop[2])], state[int(hop[1]), int(hop[3])] = 0, 1
            for mean in range(values.shape[1]):
                values[index, mean] = hop[4] * total * weights[mean, int(hop[1])]
