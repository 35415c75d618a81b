"""A sweep: worms in each flavour, loops of two flavours, a move of the whole, and the measurements."""

from gnmc.compiler.barrier import read_shared
from gnmc.compiler.jit import Kernel
from gnmc.compiler.pointers import pointer
from gnmc.worldlines.updates.follow import follow
from gnmc.worldlines.updates.kinks import Lines, uniform
from gnmc.worldlines.updates.layout import ABANDONED, VERTICES, Lattice, Schedule, Scratch, Tally, Vertices
from gnmc.worldlines.updates.loops import flip_loops
from gnmc.worldlines.updates.moves import move_lines
from gnmc.worldlines.updates.vertices import draw_vertices, keep_kinks
from gnmc.worldlines.updates.worms import run_worms

DONE, NO_ROOM, INTERRUPTED = range(3)


@Kernel
def make_sweeps(
    lattice: Lattice, tables: Vertices, schedule: Schedule, lines: Lines, scratch: Scratch, tally: Tally
) -> int:
    """One for each row of the tally."""
    for sweep in range(len(tally.strips)):
        for flavor in range(lattice.flavors):
            if read_shared(pointer(schedule.interrupt)):
                return INTERRUPTED
            if not schedule.worms[flavor]:
                continue
            favoured = 1 if uniform(lines) < 0.5 else -1
            vertices = draw_vertices(lattice, tables, schedule, lines, scratch, flavor, favoured * schedule.boost)
            if not vertices:
                return NO_ROOM
            tally.worms[sweep, flavor, VERTICES] = vertices
            if run_worms(lattice, tables, schedule, lines, scratch, flavor, favoured, tally, sweep):
                keep_kinks(lattice, lines, scratch, flavor)
            else:
                tally.worms[sweep, flavor, ABANDONED] = 1
        for _ in range(lattice.loop_passes):
            a, b, is_pair = lattice.loop_flavors[int(uniform(lines) * len(lattice.loop_flavors))]
            flip_loops(lattice, schedule, lines, scratch, a, b, is_pair)
        if len(lattice.moves):
            move_lines(lattice, schedule, lines, scratch)
        follow(lattice, schedule, lines, scratch, tally, sweep)
    return DONE
