"""A sweep: worms in each flavour, loops of two flavours, moves of the whole path, and the measurements."""

from gnmc.compiler.barrier import read_shared
from gnmc.compiler.jit import Kernel, routine
from gnmc.compiler.pointers import pointer
from gnmc.solvers.worldlines.updates.exchange import exchange_flavors
from gnmc.solvers.worldlines.updates.follow import follow, record_path
from gnmc.solvers.worldlines.updates.kinks import LAST_KINK, Lines, uniform
from gnmc.solvers.worldlines.updates.layout import ABANDONED, VERTICES, Lattice, Schedule, Scratch, Tally, Vertices
from gnmc.solvers.worldlines.updates.loops import flip_loops
from gnmc.solvers.worldlines.updates.moves import move_lines
from gnmc.solvers.worldlines.updates.proposals import propose
from gnmc.solvers.worldlines.updates.retime import retime
from gnmc.solvers.worldlines.updates.vertices import classify, fields_at_start, keep_kinks, link
from gnmc.solvers.worldlines.updates.worms import run_worms

DONE, NO_ROOM, INTERRUPTED = 0, -1, -2


@routine
def update_lines(
    lattice: Lattice,
    tables: Vertices,
    schedule: Schedule,
    lines: Lines,
    scratch: Scratch,
    tally: Tally,
    sweep: int,
    room: int,
) -> int:
    """With room for so many kinks and proposals. Returns the new number of kinks, or why it gave up."""
    count = 0
    while lines.kinks[count] != LAST_KINK:
        count += 1
    for flavor in range(lattice.flavors):
        if read_shared(pointer(schedule.interrupt)):
            return INTERRUPTED
        if not schedule.worms[flavor]:
            continue
        if not propose(lines, scratch, tables.slots, tables.rate * schedule.beta, room - count):
            return NO_ROOM
        favoured = 1 if uniform(lines) < 0.5 else -1
        fields_at_start(lattice, tables, lines, scratch, flavor, favoured * schedule.boost)
        classify(lattice, tables, lines, scratch, flavor)
        top = link(lattice, tables, schedule, lines, scratch, flavor)
        tally.worms[sweep, flavor, VERTICES] = top
        if run_worms(lattice, tables, schedule, lines, scratch, flavor, favoured, tally, sweep):
            count = keep_kinks(lattice, lines, scratch, flavor, top)
        else:
            tally.worms[sweep, flavor, ABANDONED] = 1
    first = int(uniform(lines) * len(lattice.loop_flavors))
    for turn in range(first, first + lattice.loop_passes):
        a, b, is_pair = lattice.loop_flavors[turn % len(lattice.loop_flavors)]
        bindings = 2 * lattice.strongest * len(lattice.coupled) * schedule.beta * is_pair
        if not propose(lines, scratch, lattice.coupled, bindings, room - count):
            return NO_ROOM
        flip_loops(lattice, schedule, lines, scratch, a, b, is_pair)
    if lattice.is_retimed:
        retime(lattice, schedule, lines, scratch, count)
    return count


@Kernel
def make_sweeps(
    lattice: Lattice, tables: Vertices, schedule: Schedule, lines: Lines, scratch: Scratch, tally: Tally
) -> int:
    """One for each row of the tally."""
    room = len(scratch.stream) - 2 * lattice.sites - 1
    for sweep in range(len(tally.strips)):
        outcome = update_lines(lattice, tables, schedule, lines, scratch, tally, sweep, room)
        if outcome < 0:
            return outcome
        if len(lattice.moves):
            move_lines(lattice, schedule, lines, scratch)
        if len(lattice.exchanges):
            exchange_flavors(lattice, schedule, lines, scratch)
        follow(lattice, schedule, lines, scratch, tally, sweep)
        record_path(lattice, lines, scratch, tally, sweep)
    return DONE
