"""Loops of two flavours, which worms in one can't flip (Kawashima, Gubernatis and Evertz, Phys. Rev. B 50, 136).

A site has a *spin* n_a − n_b, or for pairs n_a + n_b − 1. Where that is not zero, it runs along lines that turn back in
time at kinks. To reverse it on a whole line swaps the flavours of its kinks, and keeps their number. So this exchanges
two flavours, or moves bound pairs, at any strength of the force on a site.
"""

import math

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.worldlines.updates.kinks import (
    FLAVOR_SHIFT,
    LAST_KINK,
    TICKS,
    TIME_SHIFT,
    Lines,
    edge_of,
    either,
    flavor_of,
    next_bits,
    uniform,
)
from gnmc.solvers.worldlines.updates.layout import Lattice, Schedule, Scratch

_NEVER = -math.inf  # the action of a loop that may not flip
_CHARGE_BITS = 10


@inline
def _root(parents: Pointer, loop: int) -> int:
    root = parents[parents[parents[loop]]]  # most paths are no longer
    while parents[root] != root:
        parents[root] = parents[parents[root]]
        root = parents[root]
    parents[loop] = root
    return root


@inline
def _join(parents: Pointer, one: int, other: int) -> None:
    one, other = _root(parents, one), _root(parents, other)
    parents[max(one, other)] = min(one, other)


@inline
def _spin(lines: Lines, a: int, b: int, is_pair: int, site: int) -> int:
    return (2 * is_pair - 1) * lines.start[b, site] + lines.start[a, site] - is_pair


@inline
def _third_slope(lattice: Lattice, schedule: Schedule, a: int, b: int, third: int) -> float:
    """What a particle of a third flavour adds to a spin's action in a tick, if its forces on the two differ."""
    return (lattice.flavor_pair[a, third] - lattice.flavor_pair[b, third]) / 2 * schedule.beta / TICKS


@routine
def _trace(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch, a: int, b: int, is_pair: int) -> int:
    """Finds each kink's loop, and the part of the action that is odd in each loop's spin. Returns their number."""
    kinks, proposals, ends = pointer(lines.kinks), pointer(scratch.proposals), pointer(lattice.ends)
    owners, joins, actions = pointer(scratch.places), pointer(scratch.own), pointer(scratch.actions)
    loops_on, spins, slopes = pointer(scratch.cuts[0]), pointer(scratch.by_site), pointer(scratch.slopes)
    others, is_odd = lattice.hole_field if is_pair else lattice.field, not lattice.has_equal_hopping
    for site in range(lattice.sites):
        slopes[site] = (lattice.field[a, site] - others[b, site]) / 2 * schedule.beta / TICKS
        for third in range(lattice.flavors * lattice.has_flavor_pair):
            slope = _third_slope(lattice, schedule, a, b, third) * (third != a) * (third != b)
            slopes[site], is_odd = slopes[site] + slope * lines.start[third, site], is_odd or slope != 0
        spins[site], loops_on[site] = _spin(lines, a, b, is_pair, site), site
        actions[site], is_odd = spins[site] * slopes[site] * TICKS, is_odd or slopes[site] != 0

    loops, read, proposed, joined, seed = lattice.sites, 0, 0, 0, lines.random[-1]
    while min(kinks[read], proposals[proposed]) < LAST_KINK:
        event = min(kinks[read], proposals[proposed])
        is_kink, edge, flavor = 1 * (kinks[read] < proposals[proposed]), edge_of(event), flavor_of(event)
        left, right = ends[2 * edge], ends[2 * edge + 1]
        if is_kink & (flavor != a) & (flavor != b):
            if lattice.has_flavor_pair:
                slope = (2 * (event & 1) - 1) * _third_slope(lattice, schedule, a, b, flavor)
                gain = slope * (TICKS - (event >> TIME_SHIFT))
                actions[loops_on[left]] -= spins[left] * gain
                actions[loops_on[right]] += spins[right] * gain
                slopes[left], slopes[right] = slopes[left] - slope, slopes[right] + slope
            read += 1
            continue
        on_left, on_right, product = loops_on[left], loops_on[right], spins[left] * spins[right]
        # A force between sites binds the loops that satisfy it, as in Swendsen and Wang's clusters.
        seed, bits = next_bits(seed)
        binds = bits * 2.0**-53 * lattice.strongest < -pointer(lattice.couplings)[edge] * product
        joins[joined], joined = on_left | on_right << 32, joined + either(is_kink, product & 1, binds)
        is_new, change = (
            is_kink & ~(spins[left] | spins[right]),
            2 * (event & 1 ^ (flavor == b) & ~is_pair) - 1 & -is_kink,
        )
        loop = owners[read] = either(is_new, loops, either(spins[right] & 1, on_right, on_left))
        loops_on[left], loops_on[right] = either(is_kink, loop, on_left), either(is_kink, loop, on_right)
        spins[left], spins[right], actions[loops] = spins[left] - change, spins[right] + change, 0.0
        if is_odd and is_kink:
            actions[loop] += change * (slopes[right] - slopes[left]) * (TICKS - (event >> TIME_SHIFT))
            actions[loop] += (lattice.log_hopping[a + b - flavor, edge] - lattice.log_hopping[flavor, edge]) / 2
        loops, read, proposed = loops + is_new, read + is_kink, proposed + 1 - is_kink
    lines.random[-1], parents = seed, pointer(scratch.links)

    for loop in range(loops):
        parents[loop] = loop
    for index in range(joined):
        _join(parents, joins[index] & 0xFFFFFFFF, joins[index] >> 32)
    for site in range(lattice.sites if lattice.is_periodic else 0):
        if spins[site]:
            _join(parents, site, loops_on[site])
    for site in range(lattice.sites if len(lattice.partners) else 0):
        if spins[site] and lattice.partners[a, site] == lattice.partners[b, site]:
            _join(parents, loops_on[site], loops_on[lattice.partners[a, site]])
        elif spins[site]:
            actions[loops_on[site]] = _NEVER
        if schedule.is_pinned:
            actions[site] = _NEVER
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
        if actions[loop] and roots[loop] != loop:
            actions[roots[loop]] += actions[loop]
    for site in range(sites):
        charges[site] = 0
        # Each chain counts in bits of its own. The charge in a fourth follows from the others.
        unit = (1 << _CHARGE_BITS * (site // lattice.chain_sites)) * (site < 3 * lattice.chain_sites)
        charges[roots[site]] += _spin(lines, a, b, is_pair, site) * lattice.is_canonical * unit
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
        takes_part = (flavor_of(kinks[index]) == a) | (flavor_of(kinks[index]) == b)
        kinks[index] ^= change * (takes_part & flips[roots[owners[index] * takes_part]])
        index += 1
