"""The worm algorithm in continuous time (Prokof'ev, Svistunov and Tupitsyn, cond-mat/9703200), with one or two heads.

A worm is an operator O at its *head* and O† at its *tail*. O is one fermion operator, or a product of two of different
flavours. Those two heads are always at the same time, but each has its own site. The worm's *lifetime* λ is the head's
time less the tail's. A path with an open worm has its usual weight, times

    exp(∫ slope dλ) × closeness^distance,

where the distance is that between the two heads, or from a single head to its tail. These factors only decide where
the worm spends its time, and the estimators divide by them.

The heads move through time at unit speed, and each reverses the occupation of the site that it is on. A head that meets
a kink removes it, and goes on from the kink's other site. To a neighbouring site that holds what lies ahead of it, a
head hops at the rate t ω′/ω, and leaves a new kink. Here t is the hopping, and ω′/ω is the change of the factor
closeness^distance. Removals bring it from the other neighbours at the same rate. The weights are therefore stationary
if the worm also turns round at the rate

    max(0, arrivals − departures − d ln(weight)/d(time travelled)).

So no move is ever rejected, and the worm passes each lifetime, site and sign in proportion to ⟨T O(λ) O†(0)⟩. For a
bound pair, the closeness is the decay of its wave function. The pair then hardly ever turns, however strong the force.

`tests/solvers/worldlines/plain_worms.py` is the same in plain Python.
"""

import math
from typing import NamedTuple

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.barrier import read_shared
from gnmc.compiler.jit import Kernel, inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.worldlines.measuring.strands import (
    ABOVE,
    BELOW,
    END,
    FILLED,
    FLAVOR,
    IS_LEFT_END,
    PARTNER,
    SITE,
    TIME,
    WIDTH,
    Strands,
    first_node,
    has_room,
    insert,
    make_kink,
    node_at,
    read_lines,
    remove,
    write_lines,
)
from gnmc.solvers.worldlines.updates.kinks import Lines, uniform
from gnmc.solvers.worldlines.updates.layout import Lattice
from gnmc.solvers.worldlines.updates.sweep import INTERRUPTED, NO_ROOM

TOO_LONG, _CLOSED, _PAUSED = -3, -4, -5
# The state of a worm. The last two entries begin a node for each head, and one for each tail.
_LIFETIME, _IS_UP, _BAND, _SIGN, _HEADS, _TAILS = 0, 1, 2, 3, 4, 6
WORM_WORDS = 8
_MEASURING, _RELAXING = range(2)  # the roles of a worm
_STEPS_BETWEEN_LOOKS = 1 << 16  # at the flag that interrupts a run


class Ensemble(NamedTuple):
    """The weights of one kind of worm. *Marks* are lifetimes in half ticks, and a *band* lies between two of them."""

    creates: Ints  # by head: 1 for c†, and 0 for c
    marks: Ints  # even and rising. One is 0, and at the first and the last the worm turns round.
    first_band: int  # above the lifetime 0
    slopes: Floats  # [flavour of the first head, band]
    closeness: float
    wraps: bool  # the first and the last mark are the same time, and the worm goes from one to the other
    pause_rate: float  # at which it stops, so that the other flavours can relax


class Task(NamedTuple):
    """The worms of one call."""

    beta: float
    hopping: Floats  # [flavour, bond]
    twists: Ints  # by flavour: 1 if its ring is periodic, and −1 if it is antiperiodic
    flavors: Ints  # [choice, head]: each worm takes one row at random
    worms: int
    most_steps: int
    margins: Ints  # rising distances from the ends of time, in half ticks
    ensemble: Ensemble
    relaxing: Ensemble  # of the worms that relax the other flavours
    relaxing_range: int  # the farthest in time that their tails lie from the head that waits
    interrupt: Ints


class Counts(NamedTuple):
    """What the worms of one call have measured, and their scratch space.

    A crossing of a mark adds the fermions' sign, under the widest margin that head and tail both keep. With the head on
    the site x and the tail on y, it goes into the column |x − y|. Two heads count only on the same site, and in the
    column L + |x − y| if the product of their twists is 1. A single head also counts in the column L + x + y.
    """

    crossings: Floats  # [margin, mark, column]
    stays: Floats  # [band, k]: the integral of λ^k over the way that the worms have travelled there, in half ticks
    steps: Ints  # one entry
    worms: Ints  # [role, WORM_WORDS]: the state of the measuring worm, and that of a relaxing one
    rates: Floats  # [head, side]: of hops


@inline
def _neighbour(lattice: Lattice, site: int, is_right: int) -> tuple[int, int]:
    """Return the site on that side and the bond to it. An open chain may lack that bond."""
    if is_right:
        return 0 if site + 1 == lattice.sites else site + 1, site
    left = site - 1 if site else lattice.sites - 1
    return left, left


@inline
def _distance(lattice: Lattice, one: int, other: int) -> int:
    distance = abs(one - other)
    return min(distance, lattice.sites - distance) if lattice.bonds == lattice.sites else distance


@inline
def _look_ahead(strands: Strands, strand: int, time: int, is_up: int) -> tuple[int, int]:
    """Return a strand's occupation just ahead of this time, and how long it lasts."""
    nodes = pointer(strands.nodes)
    node = node_at(nodes, pointer(strands.cursors), strand, time - 1 + is_up)
    return nodes[node + FILLED], nodes[nodes[node + ABOVE] + TIME] - time if is_up else time - nodes[node + TIME]


@inline
def _energy(lattice: Lattice, strands: Strands, head: int, other_head: int, is_up: int) -> tuple[float, int]:
    """Return the potential energy of a particle at a head's place, and how long it stays the same.

    The other head's strand counts as half filled. The two heads' changes of the energy then add up to the true one.
    """
    nodes, sites, width = pointer(strands.nodes), lattice.sites, lattice.near.shape[1]
    flavor, site, time = nodes[head + FLAVOR], nodes[head + SITE], nodes[head + TIME]
    near, forces, shared = pointer(lattice.near), pointer(lattice.forces), nodes[other_head + FLAVOR] * sites
    energy, lasts = pointer(lattice.field)[flavor * sites + site] + forces[site * width] / 2, END
    for k in range(width):
        for other in range(lattice.flavors):
            force, strand = forces[site * width + k], other * sites + near[site * width + k]
            if k == 0:
                force += pointer(lattice.flavor_pair)[flavor * lattice.flavors + other]
            if force == 0 or (k == 0 and other == flavor):
                continue
            if strand == shared + nodes[other_head + SITE]:
                energy += force / 2
            else:
                filled, time_left = _look_ahead(strands, strand, time, is_up)
                energy, lasts = energy + force * filled, min(lasts, time_left)
    return energy, lasts


@inline
def _sign_of_hop(lattice: Lattice, task: Task, flavor: int, bond: int, passes_a_fermion: int) -> int:
    """Return the sign that a head's hop gives to the fermions' amplitude.

    With a kink from the site x to y, c_y (c†_y c_x) = c_x if y is empty, and (c†_y c_x) c_y = −c_x if y is filled. The
    same holds for c†_x. So the sign is −1 if the site y is filled in the path without the kink.
    """
    return (1 - 2 * passes_a_fermion) * (pointer(task.twists)[flavor] if bond == lattice.sites - 1 else 1)


@inline
def _insert_pair(strands: Strands, strand: int, time: int, is_up: int) -> tuple[int, int]:
    """Insert two nodes at one time, and return the one behind and the one ahead."""
    nodes = pointer(strands.nodes)
    below = node_at(nodes, pointer(strands.cursors), strand, time)
    lower = insert(strands, below, time, 1 - nodes[below + FILLED])
    upper = insert(strands, lower, time, nodes[below + FILLED])
    return (lower, upper) if is_up else (upper, lower)


@inline
def _add_kink(lattice: Lattice, task: Task, strands: Strands, worm: Pointer, index: int, is_right: int) -> None:
    nodes, head, is_up = pointer(strands.nodes), worm[_HEADS + index], worm[_IS_UP]
    flavor, (site, bond) = nodes[head + FLAVOR], _neighbour(lattice, nodes[head + SITE], is_right)
    behind, worm[_HEADS + index] = _insert_pair(strands, flavor * lattice.sites + site, nodes[head + TIME], is_up)
    make_kink(nodes, head, behind, is_right)
    worm[_SIGN] *= _sign_of_hop(lattice, task, flavor, bond, 1 - (nodes[head + FILLED] ^ is_up))


@inline
def _remove_kink(lattice: Lattice, task: Task, strands: Strands, worm: Pointer, index: int) -> None:
    nodes, head, is_up = pointer(strands.nodes), worm[_HEADS + index], worm[_IS_UP]
    kink = nodes[head + BELOW + is_up]
    bond = _neighbour(lattice, nodes[head + SITE], nodes[kink + IS_LEFT_END])[1]
    worm[_SIGN] *= _sign_of_hop(lattice, task, nodes[head + FLAVOR], bond, nodes[head + FILLED] ^ is_up)
    worm[_HEADS + index] = nodes[kink + PARTNER]
    remove(strands, lattice.sites, head)
    remove(strands, lattice.sites, kink)


@inline
def _pass_end_of_time(lattice: Lattice, strands: Strands, worm: Pointer, index: int) -> None:
    """Take a head from one end of periodic time to the other."""
    nodes, head, is_up = pointer(strands.nodes), worm[_HEADS + index], worm[_IS_UP]
    first, filled = first_node(nodes[head + FLAVOR] * lattice.sites + nodes[head + SITE]), nodes[head + FILLED]
    remove(strands, lattice.sites, head)
    nodes[first + FILLED] = filled ^ is_up
    if is_up:
        worm[_HEADS + index] = insert(strands, first, 0, filled)
    else:
        worm[_HEADS + index] = insert(strands, nodes[first + WIDTH + BELOW], END, filled)


@inline
def _count_crossing(lattice: Lattice, task: Task, strands: Strands, counts: Counts, worm: Pointer, mark: int) -> None:
    nodes, heads, sites = pointer(strands.nodes), len(task.ensemble.creates), lattice.sites
    head, last_head, tail = worm[_HEADS], worm[_HEADS + heads - 1], worm[_TAILS]
    times, margin = (nodes[head + TIME], nodes[tail + TIME]), -1
    for width in task.margins:
        if width <= min(times) and max(times) <= END - width:
            margin += 1
    if margin < 0 or nodes[head + SITE] != nodes[last_head + SITE]:
        return
    row, column = pointer(counts.crossings[margin, mark]), abs(nodes[head + SITE] - nodes[tail + SITE])
    if heads == 1:
        row[sites + nodes[head + SITE] + nodes[tail + SITE]] += worm[_SIGN]
    elif task.twists[nodes[head + FLAVOR]] == task.twists[nodes[last_head + FLAVOR]]:
        column += sites
    row[column] += worm[_SIGN]


@inline
def _reach_mark(lattice: Lattice, ensemble: Ensemble, strands: Strands, worm: Pointer) -> bool:
    """Pass the mark that the worm has reached, or turn round there, or close. Return whether it has closed."""
    nodes, heads, is_up = pointer(strands.nodes), len(ensemble.creates), worm[_IS_UP]
    mark, last_mark, at_home = worm[_BAND] + is_up, len(ensemble.marks) - 1, 0
    for index in range(heads):
        if nodes[worm[_HEADS + index] + BELOW + is_up] == worm[_TAILS + index] and worm[_LIFETIME] == 0:
            at_home += 1
    if at_home == heads:
        for index in range(heads):
            remove(strands, lattice.sites, worm[_HEADS + index])
            remove(strands, lattice.sites, worm[_TAILS + index])
        return True
    is_last = mark == 0 or mark == last_mark
    if is_last and ensemble.wraps:  # a fermion is antiperiodic in time
        worm[_LIFETIME], worm[_BAND], worm[_SIGN] = -worm[_LIFETIME], last_mark - 1 - worm[_BAND], -worm[_SIGN]
    elif is_last or at_home:  # a head can't pass its own tail
        worm[_IS_UP] = 1 - is_up
    else:
        worm[_BAND] += 2 * is_up - 1
    return False


@inline
def _rates(
    lattice: Lattice, task: Task, ensemble: Ensemble, strands: Strands, worm: Pointer, rates: Pointer
) -> tuple[float, float, int]:
    """Write the rates of hops. Return their sum, the rate of turning, and for how long they all stay the same."""
    nodes, heads, is_up = pointer(strands.nodes), len(ensemble.creates), worm[_IS_UP]
    slope = pointer(ensemble.slopes)[nodes[worm[_HEADS] + FLAVOR] * ensemble.slopes.shape[1] + worm[_BAND]]
    departures, surplus, lasts = 0.0, -slope if is_up else slope, END
    for index in range(heads):
        head, anchor = worm[_HEADS + index], worm[_HEADS + 1 - index] if heads == 2 else worm[_TAILS]
        flavor, site, behind = nodes[head + FLAVOR], nodes[head + SITE], nodes[head + FILLED] ^ is_up
        energy, time_left = _energy(lattice, strands, head, worm[_HEADS + heads - 1 - index], is_up)
        surplus, lasts = surplus + (energy if behind else -energy), min(lasts, time_left)
        distance = _distance(lattice, site, nodes[anchor + SITE])
        for is_right in range(2):
            (other, bond), rates[2 * index + is_right] = _neighbour(lattice, site, is_right), 0.0
            if bond == lattice.bonds:
                continue
            rate = pointer(task.hopping)[flavor * lattice.bonds + bond]
            new_distance = _distance(lattice, other, nodes[anchor + SITE])
            if new_distance != distance:
                rate *= ensemble.closeness if new_distance > distance else 1 / ensemble.closeness
            filled, time_left = _look_ahead(strands, flavor * lattice.sites + other, nodes[head + TIME], is_up)
            lasts = min(lasts, time_left)
            if filled == behind:
                surplus += rate
            else:
                rates[2 * index + is_right], departures, surplus = rate, departures + rate, surplus - rate
    return departures, max(surplus, 0.0), lasts


@routine
def _walk(lattice: Lattice, task: Task, lines: Lines, strands: Strands, counts: Counts, role: int) -> int:
    """Move a worm until it closes or pauses, and return which it did, or why it gave up.

    Each step ends at a random event, at a mark, at an end of time, or where a kink changes the rates.
    """
    is_relaxing, worm = role == _RELAXING, pointer(counts.worms[role])
    ensemble = task.relaxing if is_relaxing else task.ensemble
    nodes, heads, rates = pointer(strands.nodes), len(ensemble.creates), pointer(counts.rates)
    steps, half_tick = pointer(counts.steps), task.beta / END
    clock = -math.log(1 - uniform(lines))  # the integral of the rates until the next random event
    while True:
        steps[0] += 1
        if steps[0] > task.most_steps:
            return TOO_LONG
        if steps[0] % _STEPS_BETWEEN_LOOKS == 0 and read_shared(pointer(task.interrupt)):
            return INTERRUPTED
        if not has_room(strands, 4):
            return NO_ROOM
        departures, turning, way = _rates(lattice, task, ensemble, strands, worm, rates)
        is_up, time, total = worm[_IS_UP], nodes[worm[_HEADS] + TIME], departures + turning + ensemble.pause_rate
        direction, mark = 2 * is_up - 1, worm[_BAND] + is_up
        to_mark, to_end = (pointer(ensemble.marks)[mark] - worm[_LIFETIME]) * direction, END - time if is_up else time
        to_kink, blocked = 2 * END, 0
        for index in range(heads):
            ahead = (nodes[nodes[worm[_HEADS + index] + BELOW + is_up] + TIME] - time) * direction
            if ahead < to_kink:
                to_kink, blocked = ahead, index
        way = min(way, to_mark, to_end, to_kink)

        is_event = False
        if clock < total * half_tick * way:
            to_event = int(clock / (total * half_tick)) + 1
            to_event += (time + to_event) & 1
            is_event, way = to_event < way, min(to_event, way)
        clock = max(clock - total * half_tick * way, 0.0)
        if not is_relaxing:
            stays, middle = pointer(counts.stays[worm[_BAND]]), worm[_LIFETIME] + direction * way / 2
            stays[0] += way
            stays[1] += way * middle
            stays[2] += way * (middle * middle + way / 12 * way)
        worm[_LIFETIME] += direction * way
        for index in range(heads):
            nodes[worm[_HEADS + index] + TIME] = time + direction * way

        if is_event:
            draw = uniform(lines) * total
            if draw < departures:
                choice, reached = 0, rates[0]
                while reached <= draw:
                    choice += 1
                    reached += rates[choice]
                _add_kink(lattice, task, strands, worm, choice >> 1, choice & 1)
            elif draw < departures + turning or not ensemble.pause_rate:
                worm[_IS_UP] = 1 - is_up
            else:
                return _PAUSED
            clock = -math.log(1 - uniform(lines))
        elif way == to_mark:
            if not is_relaxing:
                _count_crossing(lattice, task, strands, counts, worm, mark)
            if _reach_mark(lattice, ensemble, strands, worm):
                return _CLOSED
        elif way == to_kink:
            _remove_kink(lattice, task, strands, worm, blocked)
        elif way == to_end and lattice.is_periodic:
            for index in range(heads):
                _pass_end_of_time(lattice, strands, worm, index)
        elif way == to_end:
            worm[_IS_UP] = 1 - is_up


@routine
def _open(
    lattice: Lattice, ensemble: Ensemble, strands: Strands, worm: Pointer, places: tuple[int, int], time: int
) -> bool:
    """Start a worm at this time on these strands, of which a single head takes the first. Return whether it can start.

    It goes up if O†(0) can act on the state there, and down if O can.
    """
    nodes, heads, upward = pointer(strands.nodes), len(ensemble.creates), 0
    for index in range(heads):
        if nodes[node_at(nodes, pointer(strands.cursors), places[index], time) + FILLED] == ensemble.creates[index]:
            upward += 1
    if 0 < upward < heads:
        return False
    is_up = upward // heads
    for index in range(heads):
        worm[_TAILS + index], worm[_HEADS + index] = _insert_pair(strands, places[index], time, is_up)
    worm[_LIFETIME], worm[_IS_UP], worm[_BAND] = 0, is_up, ensemble.first_band - 1 + is_up
    worm[_SIGN] = 1 if is_up or heads == 2 else -1  # the ordering in time exchanges two fermion operators
    return True


@routine
def _relax(lattice: Lattice, task: Task, lines: Lines, strands: Strands, counts: Counts) -> int:
    """Run a short worm of another flavour near the head that waits. It has no say in what is measured.

    Without these, the other flavours would stay as they were before the head came. The paths in which they have made
    way for it would then be met seldom, and hold the worm for long, which gives the counts a heavy tail.
    """
    nodes, waiting, heads = pointer(strands.nodes), pointer(counts.worms[_MEASURING]), len(task.ensemble.creates)
    head, last_head, flavor = waiting[_HEADS], waiting[_HEADS + heads - 1], int(uniform(lines) * lattice.flavors)
    site = nodes[head + SITE] + int(3 * uniform(lines)) - 1
    time = nodes[head + TIME] + int((2 * uniform(lines) - 1) * task.relaxing_range) | 1
    if lattice.bonds == lattice.sites:
        site %= lattice.sites
    if lattice.is_periodic:
        time %= END
    is_own = flavor == nodes[head + FLAVOR] or flavor == nodes[last_head + FLAVOR]
    if is_own or not (0 <= site < lattice.sites and 0 < time < END):
        return _CLOSED
    strand = flavor * lattice.sites + site
    _open(lattice, task.relaxing, strands, pointer(counts.worms[_RELAXING]), (strand, strand), time)
    return _walk(lattice, task, lines, strands, counts, _RELAXING)


@routine
def _finish(lattice: Lattice, task: Task, lines: Lines, strands: Strands, counts: Counts) -> int:
    """Move a measuring worm through all its pauses. Return that it has closed, or why it gave up."""
    while True:
        outcome = _walk(lattice, task, lines, strands, counts, _MEASURING)
        if outcome != _PAUSED:
            return outcome
        outcome = _relax(lattice, task, lines, strands, counts)
        if outcome != _CLOSED:
            return outcome


@Kernel
def run_measuring_worms(
    lattice: Lattice, task: Task, lines: Lines, strands: Strands, counts: Counts, kinks: Ints
) -> int:
    """Run worms whose tails are spread evenly over time. Return the number of kinks, or why it gave up.

    The new kinks are written into `kinks`, unsorted. If it gives up, `lines` has changed only in its random stream.
    """
    read_lines(lattice, lines, strands)
    heads, offset = len(task.ensemble.creates), uniform(lines)
    for order in range(task.worms):
        if not has_room(strands, 4):
            return NO_ROOM
        time, site = min(int((order + offset) / task.worms * END), END - 1) | 1, int(uniform(lines) * lattice.sites)
        flavors = task.flavors[int(uniform(lines) * len(task.flavors))]
        places = flavors[0] * lattice.sites + site, flavors[heads - 1] * lattice.sites + site
        if not _open(lattice, task.ensemble, strands, pointer(counts.worms[_MEASURING]), places, time):
            continue
        outcome = _finish(lattice, task, lines, strands, counts)
        if outcome != _CLOSED:
            return outcome
    return write_lines(strands, lines, kinks)
