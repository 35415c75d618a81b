"""A Poisson process of events on the edges."""

from gnmc.base.arrays import Ints
from gnmc.compiler.jit import routine
from gnmc.compiler.pointers import LANES, pointer
from gnmc.compiler.vector_math import fill_uniform, log
from gnmc.compiler.vectors import load, store
from gnmc.solvers.worldlines.updates.kinks import LAST_KINK, MARK_SHIFT, TICKS, TIME_SHIFT, Lines
from gnmc.solvers.worldlines.updates.layout import VARIATES, Scratch


@routine
def propose(lines: Lines, scratch: Scratch, edges: Ints, mean_count: float, room: int) -> bool:
    """Each falls on a random entry of `edges`. Returns whether they are fewer than `room`."""
    proposals, variates, choices = pointer(scratch.proposals), pointer(scratch.variates), pointer(edges)
    count, clock = 0, 0.0 if mean_count else 1.0 * TICKS
    while clock < TICKS:
        if count + VARIATES >= room:
            return False
        fill_uniform(pointer(lines.random), variates, 2 * VARIATES)
        for index in range(0, VARIATES, LANES):
            store(variates, index, log(load(variates, index)) * (-TICKS / mean_count))
        for index in range(VARIATES):
            clock += variates[index]
            edge = choices[int(variates[VARIATES + index] * len(edges))]
            proposals[count + index] = int(min(clock, TICKS)) << TIME_SHIFT | 1 << MARK_SHIFT | edge << 1
        count += VARIATES
    proposals[count] = LAST_KINK
    return True
