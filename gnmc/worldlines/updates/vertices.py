"""Turns one flavour's world lines into a linked list of vertices, and back.

The other flavours stand still, and are just a field. Its value on a site is rounded at random to one of two levels.
The weights are linear in it, so that is exact, and a table can hold all the chances of a worm.
"""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, pointer, shifted
from gnmc.compiler.vector_math import fill_uniform, log
from gnmc.compiler.vectors import load, store
from gnmc.worldlines.updates.kinks import (
    BOND_BITS,
    FLAVOR_SHIFT,
    LAST_KINK,
    MARK_SHIFT,
    TICKS,
    TIME_SHIFT,
    Lines,
    bond_of,
    flavor_of,
)
from gnmc.worldlines.updates.layout import VARIATES, Lattice, Schedule, Scratch, Vertices

_PICK, _ROUND = VARIATES, 2 * VARIATES  # the waits come first


@routine
def _refill(lines: Lines, variates: Pointer, mean_wait: float) -> None:
    fill_uniform(pointer(lines.random), variates, 3 * VARIATES)
    for index in range(0, VARIATES, LANES):
        store(variates, index, log(load(variates, index)) * -mean_wait)


@inline
def _add_particles(lattice: Lattice, tables: Vertices, fields: Pointer, site: int, count: float) -> None:
    width = lattice.near.shape[1]
    near, forces = shifted(pointer(lattice.near), site * width), shifted(pointer(tables.forces), site * width)
    for k in range(width):
        fields[near[k]] += count * forces[k]


@routine
def _fields_at_start(lattice: Lattice, tables: Vertices, lines: Lines, flavor: int, mu: float, fields: Pointer) -> None:
    for site in range(lattice.sites):
        fields[site] = tables.fields[flavor, site] - mu * tables.gains[site]
    for site in range(lattice.sites):
        others = -1.0 * lines.start[flavor, site]
        for other in range(lattice.flavors):
            others += lines.start[other, site]
            fields[site] += lattice.flavor_pair[flavor, other] * lines.start[other, site] * tables.gains[site]
        _add_particles(lattice, tables, fields, site, others)


@routine
def draw_vertices(
    lattice: Lattice, tables: Vertices, schedule: Schedule, lines: Lines, scratch: Scratch, flavor: int, mu: float
) -> int:
    """Keeps the flavour's kinks, and draws diagonal vertices between them by thinning a Poisson process. Each site also
    has a vertex at either end of time. Returns the first of those at the top, or 0 if the scratch is too small."""
    sites, slices, slot_count = lattice.sites, schedule.slices, len(tables.slots)
    kinks, stream, variates = pointer(lines.kinks), pointer(scratch.stream), pointer(scratch.variates)
    links, codes, places = pointer(scratch.links), pointer(scratch.codes), pointer(scratch.places)
    fields, filled, last = pointer(scratch.by_site), pointer(scratch.state), pointer(scratch.cuts[slices])
    ends, slots, weights = pointer(lattice.ends), pointer(tables.slots), pointer(tables.weights)
    first_classes, mean_wait = pointer(tables.first_classes[flavor]), TICKS / (tables.rate * schedule.beta)
    _fields_at_start(lattice, tables, lines, flavor, mu, fields)
    for site in range(sites):
        filled[site], places[site], last[site] = lines.start[flavor, site], site, 4 * site + 2
        codes[site] = 4 * filled[site]
    _refill(lines, variates, mean_wait)
    vertex, read, written, used, clock = sites, 0, 0, 1, variates[0]
    proposed, room = int(clock), len(scratch.stream) - VARIATES - 2 * sites
    scratch.firsts[0] = 4 * sites

    for cut in range(slices + 1):
        until = min((2 * cut + 1) * TICKS // (2 * slices), TICKS)
        while min(kinks[read] >> TIME_SHIFT, proposed) < until:
            kink = kinks[read]
            if written >= room:
                return 0
            if kink >> TIME_SHIFT >= proposed:
                pick = variates[_PICK + used] * slot_count
                edge, tick, hop = slots[2 * int(pick)], proposed, 0
                needed = pick - int(pick) + slots[2 * int(pick) + 1]
                clock += variates[used]
                proposed = int(clock)
            elif flavor_of(kink) == flavor:
                edge, tick, hop, needed = bond_of(kink), kink >> TIME_SHIFT, 1, -1.0
                read += 1
            else:
                origin, goal = ends[2 * bond_of(kink) + 1 - (kink & 1)], ends[2 * bond_of(kink) + (kink & 1)]
                _add_particles(lattice, tables, fields, origin, -1.0)
                _add_particles(lattice, tables, fields, goal, 1.0)
                if lattice.has_flavor_pair:
                    fields[origin] -= lattice.flavor_pair[flavor, flavor_of(kink)] * tables.gains[origin]
                    fields[goal] += lattice.flavor_pair[flavor, flavor_of(kink)] * tables.gains[goal]
                stream[written] = kink
                read, written = read + 1, written + 1
                continue

            # Without a branch: a vertex that is refused is written too, and the next one overwrites it.
            left, right, rounding = ends[2 * edge], ends[2 * edge + 1], variates[_ROUND + used]
            kind = first_classes[edge] + int(fields[left] + rounding) * tables.levels + int(fields[right] + rounding)
            below = filled[left] + 2 * filled[right]
            is_kept = needed < weights[4 * kind + below]
            codes[vertex], places[vertex] = 16 * kind + (5 * below ^ 12 * hop), left | right << 16
            stream[written] = tick << TIME_SHIFT | 1 << MARK_SHIFT | flavor << FLAVOR_SHIFT | 2 * edge & BOND_BITS
            for side, site in enumerate((left, right)):
                leg, earlier = 4 * vertex + side, last[site]
                links[leg], links[earlier] = earlier, leg
                last[site] = earlier + (leg + 2 - earlier) * is_kept
                filled[site] ^= hop
            vertex, written, used = vertex + is_kept, written + is_kept, used + 1
            if used == VARIATES:
                _refill(lines, variates, mean_wait)
                used = 0
        scratch.firsts[cut + 1], row = 4 * vertex, pointer(scratch.cuts[cut])
        for site in range(sites):
            row[site] = last[site]

    for site in range(sites):
        leg = 4 * (vertex + site)
        codes[vertex + site], places[vertex + site], links[leg], links[last[site]] = filled[site], site, last[site], leg
    stream[written] = LAST_KINK
    return vertex


@routine
def keep_kinks(lattice: Lattice, lines: Lines, scratch: Scratch, flavor: int) -> None:
    """Writes the world lines back, without the diagonal vertices."""
    kinks, stream, codes = pointer(lines.kinks), pointer(scratch.stream), pointer(scratch.codes)
    for site in range(lattice.sites):
        lines.start[flavor, site] = codes[site] >> 2
    vertex, read, written = lattice.sites, 0, 0
    while stream[read] != LAST_KINK:
        is_vertex, legs = stream[read] >> MARK_SHIFT & 1, codes[vertex]
        kinks[written] = stream[read] & ~(1 << MARK_SHIFT) | is_vertex & legs
        read, written, vertex = read + 1, written + ((legs ^ legs >> 2 | ~is_vertex) & 1), vertex + is_vertex
    kinks[written] = LAST_KINK
