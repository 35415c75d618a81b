"""A local update, whose cost does not grow with the forces. The forces must act only within a site.

Take one flavour, and bonds that share no site. While a bond holds exactly one particle of that flavour, it gets *marks*
at random times, at the rate of its hopping, and its kinks count as marks too. A mark weighs the same whether or not the
particle hops at it. So between two successive marks the particle can move to the bond's other site, unless it hops out
of the bond there, and only the potential energy decides on that. `flip_segments` in `gnmc/physics/plain_loops.py` is
the same in plain Python.

This renews the short excursions, which make up most kinks. It never changes the state at time 0 or the winding.
"""

import math

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import Kernel, inline, routine
from gnmc.compiler.pointers import pointer, shifted
from gnmc.solvers.worldlines.updates.follow import hop, start_potential
from gnmc.solvers.worldlines.updates.kinks import (
    FLAVOR_SHIFT,
    LAST_KINK,
    MARK_SHIFT,
    TICKS,
    TIME_SHIFT,
    Lines,
    bond_of,
    flavor_of,
    is_proposal,
    uniform,
)
from gnmc.solvers.worldlines.updates.layout import Lattice, Scratch
from gnmc.solvers.worldlines.updates.sweep import NO_ROOM

_STAYS = 1 << MARK_SHIFT  # a mark at which the particle does not hop. Its lowest bit is 1 if it was on the left.
_NO_MARK = -1


@inline
def _force(lattice: Lattice, flavor: int, other: int, site: int) -> float:
    return lattice.forces[site, 0] + lattice.flavor_pair[flavor, other]


@inline
def _bonds_of_parity(lattice: Lattice, parity: int) -> int:
    return lattice.sites // 2 if parity == 0 else lattice.bonds // 2


@routine
def _draw_marks(lattice: Lattice, beta: float, lines: Lines, scratch: Scratch, flavor: int, parity: int) -> int:
    """Write marks for the bonds of one parity into the proposals, and return their number, or `NO_ROOM`.

    They are drawn whatever the bond holds. The closing bond of an odd ring gets none, since it touches bond 0.
    """
    marks, rates, bonds = pointer(scratch.proposals), pointer(scratch.slopes), _bonds_of_parity(lattice, parity)
    largest, count, clock = 0.0, 0, 0.0
    for index in range(bonds):
        rates[index] = math.exp(lattice.log_hopping[flavor, 2 * index + parity])
        largest = max(largest, rates[index])
    while bonds:
        clock -= math.log(1 - uniform(lines)) * (TICKS / (beta * largest * bonds))
        if clock >= TICKS:
            break
        if count + 1 >= len(scratch.proposals):
            return NO_ROOM
        draw = uniform(lines) * bonds
        index = int(draw)
        if (draw - index) * largest < rates[index]:
            marks[count] = int(clock) << TIME_SHIFT | _STAYS | flavor << FLAVOR_SHIFT | (2 * index + parity) << 1
            count += 1
    marks[count] = LAST_KINK
    return count


@routine
def _flip(lattice: Lattice, beta: float, lines: Lines, scratch: Scratch, flavor: int, parity: int) -> int:
    """Offer a flip to each segment between two marks, by a heat bath. Return the new number of kinks."""
    sites, kinks, marks, ends = lattice.sites, pointer(lines.kinks), pointer(scratch.proposals), pointer(lattice.ends)
    stream, filled, last_marks = pointer(scratch.stream), pointer(scratch.state), pointer(scratch.by_site)
    # A particle's energy on a site, integrated from time 0 to the present tick, is energies × tick − offsets.
    energies, offsets = pointer(scratch.slopes), pointer(scratch.actions)
    integrals_at_marks, past_last_bond = shifted(offsets, sites), 2 * _bonds_of_parity(lattice, parity)
    for site in range(sites):
        filled[site], last_marks[site], offsets[site] = lines.start[flavor, site], _NO_MARK, 0.0
        energies[site] = lattice.field[flavor, site] + lattice.forces[site, 0] / 2
        for other in range(lattice.flavors):
            if other != flavor and lines.start[other, site]:
                energies[site] += _force(lattice, flavor, other, site)

    read = marked = written = 0
    while min(kinks[read], marks[marked]) < LAST_KINK:
        is_kink = 1 * (kinks[read] < marks[marked])
        event, read, marked = min(kinks[read], marks[marked]), read + is_kink, marked + 1 - is_kink
        bond, tick = bond_of(event), event >> TIME_SHIFT
        left, right = ends[2 * bond], ends[2 * bond + 1]
        if flavor_of(event) != flavor:
            for site, gain in ((left, 1 - 2 * (event & 1)), (right, 2 * (event & 1) - 1)):
                change = gain * _force(lattice, flavor, flavor_of(event), site)
                energies[site] += change
                offsets[site] += change * tick
        elif filled[left] == filled[right]:
            continue
        else:
            if bond & 1 == parity and bond < past_last_bond:
                event |= filled[left]
                integral = (energies[right] - energies[left]) * tick - (offsets[right] - offsets[left])
                if min(last_marks[left], last_marks[right]) != _NO_MARK:
                    action = (2 * (event & 1) - 1) * (integral - integrals_at_marks[left]) * (beta / TICKS)
                    if uniform(lines) * (1 + math.exp(action)) < 1:
                        stream[last_marks[left]] ^= _STAYS
                        event ^= _STAYS | 1
                last_marks[left], last_marks[right], integrals_at_marks[left] = written, written, integral
            else:
                last_marks[left], last_marks[right] = _NO_MARK, _NO_MARK
            filled[left] ^= is_kink
            filled[right] ^= is_kink
        stream[written], written = event, written + 1

    count = 0
    for index in range(written):
        kinks[count] = stream[index]
        count += 1 - is_proposal(stream[index])
    kinks[count] = LAST_KINK
    return count


@Kernel
def flip_segments(lattice: Lattice, beta: float, lines: Lines, scratch: Scratch, rounds: int, potential: Floats) -> int:
    """Update all flavours on the even and on the odd bonds, so many times.

    Return the new number of kinks, or `NO_ROOM`. The path's mean potential energy is left in `potential[0]`.
    """
    count = 0
    while lines.kinks[count] != LAST_KINK:
        count += 1
    for turn in range(2 * rounds):
        for flavor in range(lattice.flavors):
            marks = _draw_marks(lattice, beta, lines, scratch, flavor, turn & 1)
            if marks == NO_ROOM or count + marks >= len(scratch.stream):
                return NO_ROOM
            count = _flip(lattice, beta, lines, scratch, flavor, turn & 1)
    potential[0] = start_potential(lattice, lines, scratch)
    for index in range(count):
        potential[0] += hop(lattice, scratch, lines.kinks[index]) * (1 - (lines.kinks[index] >> TIME_SHIFT) / TICKS)
    return count
