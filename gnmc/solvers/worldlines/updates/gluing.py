"""Rényi's entropy, from an ensemble in which the gluing of two replicas changes (Humeniuk and Roscilde,
arXiv:1203.5752).

Four chains run from open ends to a common cut, so each is the ground state there. Outside a block, chain 0 is glued to
1, and 2 to 3. Inside it, 0 is glued to 3, and 2 to 1, which weighs Tr ρ² against no block. The block grows and shrinks
by single *modes*, which are one flavour on one site, wherever the four chains agree. Only the time near the cut decides
that, so shorter windows of it are updated more often.
"""

from typing import NamedTuple

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.jit import Kernel, inline
from gnmc.compiler.pointers import pointer
from gnmc.solvers.worldlines.updates.follow import apply_kink
from gnmc.solvers.worldlines.updates.kinks import LAST_KINK, TICKS, TIME_SHIFT, Lines, uniform
from gnmc.solvers.worldlines.updates.layout import Lattice, Schedule, Scratch, Tally, Vertices
from gnmc.solvers.worldlines.updates.sweep import update_lines

CHAINS = 4
VISITS, COULD_GROW, COULD_SHRINK = range(3)


class Gluing(NamedTuple):
    block: Ints  # its one entry is the number of modes
    weights: Floats  # of each block in the ensemble
    counts: Floats  # [VISITS and so on, block]
    levels: Ints  # of the windows, in turn: each is the whole time over 2 to that power
    worms: Ints  # [level, flavour]
    states: Array  # [at the start of the window or at the cut, flavour, site]


@inline
def _glue(lattice: Lattice, block: int) -> None:
    for site in range(lattice.chain_sites):
        for flavor in range(lattice.flavors):
            for chain in range(CHAINS):
                other = chain ^ (3 if site * lattice.flavors + flavor < block else 1)
                lattice.partners[flavor, chain * lattice.chain_sites + site] = other * lattice.chain_sites + site


@inline
def _agree(lattice: Lattice, cut: Array, mode: int) -> bool:
    site, flavor = divmod(mode, lattice.flavors)
    return cut[flavor, site] == cut[flavor, 2 * lattice.chain_sites + site]


@inline
def _change_block(lattice: Lattice, gluing: Gluing, lines: Lines) -> None:
    """By a heat bath over all the blocks that the state at the cut allows. Each is counted with its chance."""
    low = high = gluing.block[0]
    while low > 0 and _agree(lattice, gluing.states[1], low - 1):
        low -= 1
    while high + 1 < len(gluing.weights) and _agree(lattice, gluing.states[1], high):
        high += 1
    total = 0.0
    for block in range(low, high + 1):
        total += gluing.weights[block]
    left = uniform(lines)
    for block in range(low, high + 1):
        chance = gluing.weights[block] / total
        gluing.counts[VISITS, block] += chance
        gluing.counts[COULD_GROW, block] += chance if block < high else 0.0
        gluing.counts[COULD_SHRINK, block] += chance if block > low else 0.0
        gluing.block[0], left = block if left >= 0 else gluing.block[0], left - chance


@inline
def _copy_through(lattice: Lattice, source: Array, target: Array, kinks: Ints) -> None:
    for place in range(source.size):
        pointer(target)[place] = pointer(source)[place]
    for kink in kinks:
        apply_kink(lattice, pointer(target), kink)


@Kernel
def update_glued(
    lattice: Lattice, tables: Vertices, schedule: Schedule, lines: Lines, scratch: Scratch, tally: Tally, gluing: Gluing
) -> int:
    """Returns as `update_lines` does."""
    kinks, count, rest, (start, cut) = lines.kinks, 0, (1 << TIME_SHIFT) - 1, (gluing.states[0], gluing.states[1])
    while kinks[count] != LAST_KINK:
        count += 1
    _copy_through(lattice, lines.start, cut, kinks[:count])
    for level in gluing.levels:
        first, origin, slices = count, TICKS - (TICKS >> level), max(schedule.slices >> level, 1)
        while first and kinks[first - 1] >> TIME_SHIFT >= origin:
            first -= 1
            kinks[first] = (kinks[first] >> TIME_SHIFT) - origin << level + TIME_SHIFT | kinks[first] & rest
        _copy_through(lattice, cut, start, kinks[first:count])
        _glue(lattice, gluing.block[0])
        wall, window = min(schedule.wall, slices), Lines(start, kinks[first:], lines.random)
        own = Schedule(
            schedule.beta / 2**level,
            1,
            slices,
            1,
            gluing.worms[level],
            wall,
            wall,
            0.0,
            1,
            schedule.interrupt,
            level > 0,
        )
        room = len(scratch.stream) - 2 * lattice.sites - 1 - first
        made = update_lines(lattice, tables, own, window, scratch, tally, len(tally.worms) - 1, room)
        if made < 0:
            return made
        count = first + made
        _copy_through(lattice, start, cut, kinks[first:count])
        if level == 0:
            _copy_through(lattice, start, lines.start, kinks[:0])
        for index in range(first, count):
            kinks[index] = (kinks[index] >> TIME_SHIFT + level) + origin << TIME_SHIFT | kinks[index] & rest
        _change_block(lattice, gluing, lines)
    return count
