"""Draws new times for all kinks, and keeps their order.

Worms move the kinks of a bound cluster one at a time, each by no more than a virtual hop lasts. Here a state that the
cluster has just hopped to can at once last as long as any other. That helps where hops are few: on a small lattice.
"""

import math

from gnmc.compiler.jit import routine
from gnmc.compiler.pointers import pointer
from gnmc.solvers.worldlines.updates.follow import hop, start_potential
from gnmc.solvers.worldlines.updates.kinks import TICKS, TIME_SHIFT, Lines, uniform
from gnmc.solvers.worldlines.updates.layout import Lattice, Schedule, Scratch


@routine
def retime(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch, count: int) -> None:
    """Each interval between two kinks shares its time anew with a random other one, by a heat bath."""
    kinks, energies, lengths = pointer(lines.kinks), pointer(scratch.actions), pointer(scratch.own)
    energies[0], lengths[0] = start_potential(lattice, lines, scratch), kinks[0] >> TIME_SHIFT
    for index in range(count):
        energies[index + 1] = energies[index] + hop(lattice, scratch, kinks[index])
        lengths[index + 1] = (kinks[index + 1] >> TIME_SHIFT) - (kinks[index] >> TIME_SHIFT)
    for one in range(count + 1):
        other = int(uniform(lines) * (count + 1))
        high, low = (one, other) if energies[one] > energies[other] else (other, one)
        total, share = lengths[one] + lengths[other], uniform(lines)
        action = (energies[high] - energies[low]) * total * (schedule.beta / TICKS)
        if one != other:
            share = -math.log1p(share * math.expm1(-action)) / action if action > 1e-9 else share
            lengths[high] = min(int(share * total + 0.5), total)
            lengths[low] = total - lengths[high]
    clock = 0
    for index in range(count):
        clock += lengths[index]
        kinks[index] = min(clock, TICKS - 1) << TIME_SHIFT | kinks[index] & (1 << TIME_SHIFT) - 1
