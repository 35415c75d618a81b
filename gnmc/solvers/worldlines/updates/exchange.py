"""The exchange of two whole flavours: each takes over all world lines of the other.

The move keeps the total density at all times, so only the terms that tell the two flavours apart decide on it. They are
the hoppings, the fields, and the forces of a third flavour. It passes at once between arrangements such as "a on the
left, b on the right" and its opposite, which worms and loops could only reach through costly mixed ones.
"""

import math

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.worldlines.updates.follow import apply_kink
from gnmc.solvers.worldlines.updates.kinks import (
    FLAVOR_SHIFT,
    LAST_KINK,
    TICKS,
    TIME_SHIFT,
    Lines,
    bond_of,
    flavor_of,
    uniform,
)
from gnmc.solvers.worldlines.updates.layout import Lattice, Schedule, Scratch


@inline
def _energy_change(lattice: Lattice, state: Pointer, a: int, b: int, site: int) -> float:
    """Return what the exchange would add to the potential energy of one site."""
    change = lattice.field[b, site] - lattice.field[a, site]
    for third in range(lattice.flavors if lattice.has_flavor_pair else 0):
        if (third != a) & (third != b):
            force = lattice.flavor_pair[b, third] - lattice.flavor_pair[a, third]
            change += force * state[third * lattice.sites + site]
    return change * state[a * lattice.sites + site] - change * state[b * lattice.sites + site]


@routine
def _log_ratio(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch, a: int, b: int) -> float:
    """Return the logarithm of the path's weight after the exchange over its weight before."""
    state, kinks, changes = pointer(scratch.state), pointer(lines.kinks), pointer(scratch.slopes)
    for place in range(lines.start.size):
        state[place] = pointer(lines.start)[place]
    mean_change, of_hops, index = 0.0, 0.0, 0
    for site in range(lattice.sites):
        changes[site] = _energy_change(lattice, state, a, b, site)
        mean_change += changes[site]
    while kinks[index] != LAST_KINK:
        flavor, bond = flavor_of(kinks[index]), bond_of(kinks[index])
        if (flavor == a) | (flavor == b):
            of_hops += lattice.log_hopping[a + b - flavor, bond] - lattice.log_hopping[flavor, bond]
        apply_kink(lattice, state, kinks[index])
        time_left = 1 - (kinks[index] >> TIME_SHIFT) / TICKS
        for side in range(2):
            site = lattice.ends[bond, side]
            change = _energy_change(lattice, state, a, b, site)
            mean_change += (change - changes[site]) * time_left
            changes[site] = change
        index += 1
    return of_hops - schedule.beta * mean_change


@routine
def exchange_flavors(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch) -> None:
    """Draw one pair from `lattice.exchanges`, and exchange it with the probability of a heat bath."""
    a, b = lattice.exchanges[int(uniform(lines) * len(lattice.exchanges))]
    if uniform(lines) * (1 + math.exp(-_log_ratio(lattice, schedule, lines, scratch, a, b))) >= 1:
        return
    for site in range(lattice.sites):
        lines.start[a, site], lines.start[b, site] = lines.start[b, site], lines.start[a, site]
    kinks, index = pointer(lines.kinks), 0
    while kinks[index] != LAST_KINK:
        if (flavor_of(kinks[index]) == a) | (flavor_of(kinks[index]) == b):
            kinks[index] ^= (a ^ b) << FLAVOR_SHIFT
        index += 1
