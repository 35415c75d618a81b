"""Loops of two flavours, which worms in one can't flip (Kawashima, Gubernatis and Evertz, Phys. Rev. B 50, 136).

A site has a *spin* n_a − n_b, or for pairs n_a + n_b − 1. Where that is not zero, it runs along lines that turn back in
time at kinks. To reverse it on a whole line swaps the flavours of its kinks, and keeps their number. So this exchanges
two flavours, or moves bound pairs, at any strength of the force on a site.
"""

import math

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.worldlines.updates.kinks import FLAVOR_SHIFT, LAST_KINK, TICKS, TIME_SHIFT, Lines, bond_of, flavor_of, uniform
from gnmc.worldlines.updates.layout import Lattice, Schedule, Scratch


@inline
def _root(parents: Pointer, loop: int) -> int:
    while parents[loop] != loop:
        parents[loop] = parents[parents[loop]]
        loop = parents[loop]
    return loop


@inline
def _join(parents: Pointer, one: int, other: int) -> None:
    one, other = _root(parents, one), _root(parents, other)
    parents[max(one, other)] = min(one, other)


@inline
def _spin(lines: Lines, a: int, b: int, is_pair: int, site: int) -> int:
    return (2 * is_pair - 1) * lines.start[b, site] + lines.start[a, site] - is_pair


@routine
def _trace(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch, a: int, b: int, is_pair: int) -> int:
    """Finds each kink's loop, and the part of the action that is odd in each loop's spin. Returns their number."""
    kinks, owners, parents = pointer(lines.kinks), pointer(scratch.places), pointer(scratch.links)
    actions, ends, loops_on = pointer(scratch.actions), pointer(lattice.ends), pointer(scratch.cuts[0])
    spins, slopes = pointer(scratch.cuts[1]), pointer(scratch.by_site)
    for site in range(lattice.sites):
        field = (lattice.field[a, site] - lattice.field[b, site]) / 2
        if is_pair:
            field = (lattice.field[a, site] - lattice.hole_field[b, site]) / 2
        spins[site], slopes[site] = _spin(lines, a, b, is_pair, site), field * schedule.beta / TICKS
        parents[site], loops_on[site], actions[site] = site, site, spins[site] * slopes[site] * TICKS

    # Forces between sites bind the loops that satisfy them, as in Swendsen and Wang's clusters.
    strongest = 0.0
    for coupling in lattice.couplings:
        strongest = max(strongest, is_pair * abs(coupling))
    mean_wait = TICKS / max(2 * strongest * len(lattice.couplings) * schedule.beta, 1e-100)
    loops, index, clock = lattice.sites, -1, -mean_wait * math.log(1 - uniform(lines))
    while True:
        index += 1
        kink, tick = kinks[index], kinks[index] >> TIME_SHIFT
        while clock < tick:
            edge = int(uniform(lines) * len(lattice.couplings))
            left, right = ends[2 * edge], ends[2 * edge + 1]
            if uniform(lines) * strongest < -lattice.couplings[edge] * spins[left] * spins[right]:
                _join(parents, loops_on[left], loops_on[right])
            clock -= mean_wait * math.log(1 - uniform(lines))
        if kink == LAST_KINK:
            break
        flavor, bond = flavor_of(kink), bond_of(kink)
        if flavor != a and flavor != b:
            continue
        left, right = ends[2 * bond], ends[2 * bond + 1]
        if spins[left] & spins[right]:
            _join(parents, loops_on[left], loops_on[right])
        is_new = 1 - ((spins[left] | spins[right]) & 1)
        parents[loops], actions[loops] = loops, 0.0
        loop = loops if is_new else loops_on[right if spins[right] else left]
        change = 2 * (kink & 1 ^ (flavor == b) & ~is_pair) - 1
        spins[left], spins[right], loops = spins[left] - change, spins[right] + change, loops + is_new
        owners[index] = loops_on[left] = loops_on[right] = loop
        actions[loop] += change * (slopes[right] - slopes[left]) * (TICKS - tick)
        actions[loop] += (lattice.log_hopping[a + b - flavor, bond] - lattice.log_hopping[flavor, bond]) / 2
    for site in range(lattice.sites if lattice.is_periodic else 0):
        if spins[site]:
            _join(parents, site, loops_on[site])
    return loops


@inline
def _heat_bath(lines: Lines, action: float) -> bool:
    return uniform(lines) * (2.0 if action == 0 else 1 + math.exp(-2 * action)) < 1


@routine
def flip_loops(
    lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch, a: int, b: int, is_pair: int
) -> None:
    loops, sites = _trace(lattice, schedule, lines, scratch, a, b, is_pair), lattice.sites
    kinks, owners, roots = pointer(lines.kinks), pointer(scratch.places), pointer(scratch.links)
    actions, flips = pointer(scratch.actions), pointer(scratch.codes)
    charges, charged, count = pointer(scratch.cuts[0]), pointer(scratch.cuts[1]), 0
    for loop in range(loops):
        roots[loop] = roots[roots[loop]]  # a parent comes before its children
        if roots[loop] != loop:
            actions[roots[loop]] += actions[loop]
    for site in range(sites):
        charges[site] = 0
        charges[roots[site]] += _spin(lines, a, b, is_pair, site) * lattice.is_canonical
    for loop in range(loops):
        if loop < sites and charges[loop]:
            flips[loop], charged[count], count = 0, loop, count + 1
        else:
            flips[loop] = _heat_bath(lines, actions[loop])
    for _ in range(2 * count):  # loops that would change the numbers of particles flip in opposite pairs
        one, other = charged[int(uniform(lines) * count)], charged[int(uniform(lines) * count)]
        if charges[one] == -charges[other] and _heat_bath(lines, actions[one] + actions[other]):
            for loop in (one, other):
                flips[loop], charges[loop], actions[loop] = 1 - flips[loop], -charges[loop], -actions[loop]

    for site in range(sites):
        if _spin(lines, a, b, is_pair, site) and flips[roots[site]]:
            lines.start[a, site] ^= 1
            lines.start[b, site] ^= 1
    index, change = 0, (a ^ b) << FLAVOR_SHIFT | is_pair
    while kinks[index] != LAST_KINK:
        if (flavor_of(kinks[index]) == a) | (flavor_of(kinks[index]) == b):
            kinks[index] ^= change * flips[roots[owners[index]]]
        index += 1
