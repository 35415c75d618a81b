"""Moves all world lines at once, by a symmetry that only the fields break.

That takes a chain between two vacua under a small mass, or a heavy cluster into a shallow well.
"""

import math

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import pointer
from gnmc.solvers.worldlines.updates.kinks import (
    BOND_BITS,
    LAST_KINK,
    TICKS,
    TIME_SHIFT,
    Lines,
    bond_of,
    flavor_of,
    uniform,
)
from gnmc.solvers.worldlines.updates.layout import Lattice, Schedule, Scratch

_TRIES = 8


@inline
def _image(lattice: Lattice, move: int, site: int) -> int:
    image = lattice.moves[move, 0] + (-site if lattice.moves[move, 1] else site)
    return image + lattice.sites * ((image < 0) - (image >= lattice.sites))


@routine
def _energy_after(lattice: Lattice, scratch: Scratch, move: int) -> float:
    field, energy = (lattice.hole_field, lattice.full_energy) if lattice.moves[move, 2] else (lattice.field, 0.0)
    for flavor in range(lattice.flavors):
        for site in range(lattice.sites):
            energy += field[flavor, _image(lattice, move, site)] * scratch.actions[flavor * lattice.sites + site]
    return energy


@routine
def move_lines(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch) -> None:
    sites, kinks, means, ends = lattice.sites, pointer(lines.kinks), pointer(scratch.actions), pointer(lattice.ends)
    for index in range(lattice.flavors * sites):
        means[index] = pointer(scratch.state)[index] = pointer(lines.start)[index]
    count = 0
    while kinks[count] != LAST_KINK:
        kink, row = kinks[count], flavor_of(kinks[count]) * sites
        moved = (2 * (kink & 1) - 1) * (1 - (kink >> TIME_SHIFT) / TICKS)
        means[row + ends[2 * bond_of(kink)]] -= moved
        means[row + ends[2 * bond_of(kink) + 1]] += moved
        count += 1

    move, energy = 0, _energy_after(lattice, scratch, 0)
    for _ in range(_TRIES):
        other = int(uniform(lines) * len(lattice.moves))
        other_energy = _energy_after(lattice, scratch, other)
        if uniform(lines) < math.exp(schedule.beta * (energy - other_energy)):
            move, energy = other, other_energy
    if move == 0:
        return
    reflects, swaps = lattice.moves[move, 1], lattice.moves[move, 2]
    for flavor in range(lattice.flavors):
        for site in range(sites):
            lines.start[flavor, _image(lattice, move, site)] = scratch.state[flavor, site] ^ swaps
    for index in range(count):
        bond = _image(lattice, move, ends[2 * bond_of(kinks[index]) + reflects])
        kinks[index] = (kinks[index] & ~BOND_BITS | bond << 1) ^ reflects ^ swaps
