"""Turns one flavour's world lines into a linked list of vertices, and back.

The other flavours stand still, and are just a field. Its value on a site is rounded at random to one of two levels.
The weights are linear in it, so that is exact, and a table can hold all the chances of a worm. No branch in these loops
depends on chance: they do the work of every case, and let the next entry overwrite one that is not wanted.
"""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer, shifted
from gnmc.solvers.worldlines.updates.kinks import (
    FLAVOR_BITS,
    FLAVOR_SHIFT,
    LAST_KINK,
    MARK_SHIFT,
    TICKS,
    TIME_SHIFT,
    Lines,
    edge_of,
    either,
    flavor_of,
    is_proposal,
    next_bits,
)
from gnmc.solvers.worldlines.updates.layout import LEVEL_SHIFT, NARROW, Lattice, Schedule, Scratch, Vertices


@inline
def _flavor_force(lattice: Lattice, tables: Vertices, flavor: int, other: int, site: int) -> int:
    return int(lattice.flavor_pair[flavor, other] * tables.gains[site])


@routine
def fields_at_start(lattice: Lattice, tables: Vertices, lines: Lines, scratch: Scratch, flavor: int, mu: float) -> None:
    fields = scratch.by_site
    for site in range(lattice.sites):
        fields[site] = tables.fields[flavor, site] - int(mu * tables.gains[site])
    for site in range(lattice.sites):
        others = 0 - lines.start[flavor, site]
        for other in range(lattice.flavors):
            others += lines.start[other, site]
            fields[site] += lines.start[other, site] * _flavor_force(lattice, tables, flavor, other, site)
        for k in range(lattice.near.shape[1]):
            fields[lattice.near[site, k]] += others * tables.forces[site, k]


@inline
def _shift_field(fields: Pointer, entry: int, direction: int) -> None:
    fields[entry & 4095] += direction * (entry >> 12)


@routine
def classify(lattice: Lattice, tables: Vertices, lines: Lines, scratch: Scratch, flavor: int) -> None:
    """Merges the kinks with the proposals, and finds the class of each one that may be a vertex of this flavour."""
    kinks, proposals, stream, own = (
        pointer(lines.kinks),
        pointer(scratch.proposals),
        pointer(scratch.stream),
        pointer(scratch.own),
    )
    fields, width, seed = pointer(scratch.by_site), tables.stencils.shape[1], lines.random[-1]
    is_wide, read, proposed, owned = width > NARROW or lattice.has_flavor_pair, 0, 0, 0
    while min(kinks[read], proposals[proposed]) < LAST_KINK:
        event = min(kinks[read], proposals[proposed])
        is_own = is_proposal(event) | (event & FLAVOR_BITS == flavor << FLAVOR_SHIFT)
        stencil, direction = (
            shifted(pointer(tables.stencils), width * edge_of(event)),
            (2 * (event & 1) - 1) & is_own - 1,
        )
        seed, bits = next_bits(seed)
        left, right, rounding = stencil[0] & 4095, stencil[1] & 4095, bits >> 53 - LEVEL_SHIFT
        levels = (fields[left] + rounding >> LEVEL_SHIFT) * tables.levels + (fields[right] + rounding >> LEVEL_SHIFT)
        stream[read + proposed], own[owned] = event, read + proposed | levels << 32
        for k in range(NARROW):
            _shift_field(fields, stencil[k], direction)
        if is_wide and direction:
            for k in range(NARROW, width):
                _shift_field(fields, stencil[k], direction)
            fields[left] -= direction * _flavor_force(lattice, tables, flavor, flavor_of(event), left)
            fields[right] += direction * _flavor_force(lattice, tables, flavor, flavor_of(event), right)
        is_kink = kinks[read] < proposals[proposed]
        read, proposed, owned = read + is_kink, proposed + 1 - is_kink, owned + is_own
    stream[read + proposed], own[owned], lines.random[-1] = LAST_KINK, read + proposed, seed


@routine
def link(lattice: Lattice, tables: Vertices, schedule: Schedule, lines: Lines, scratch: Scratch, flavor: int) -> int:
    """Keeps the flavour's kinks, and thins the proposals to diagonal vertices. Each site also has a vertex at either
    end of time. Returns the first of those at the top."""
    sites, slices, stream, own = lattice.sites, schedule.slices, pointer(scratch.stream), pointer(scratch.own)
    links, codes, places = pointer(scratch.links), pointer(scratch.codes), pointer(scratch.places)
    ends, limits, weights = pointer(lattice.ends), pointer(tables.limits), pointer(tables.weights)
    first_classes, last, filled = (
        pointer(tables.first_classes[flavor]),
        pointer(scratch.cuts[slices]),
        pointer(scratch.by_site),
    )
    for site in range(sites):
        filled[site], last[site], codes[site] = lines.start[flavor, site], 4 * site + 2, 4 * lines.start[flavor, site]
    vertex, index, seed, scratch.firsts[0] = sites, 0, lines.random[-1], 4 * sites
    for cut in range(slices + 1):
        until = min((2 * cut + 1) * TICKS // (2 * slices), TICKS) << TIME_SHIFT
        while stream[own[index] & 0xFFFFFFFF] < until:
            event = stream[own[index] & 0xFFFFFFFF]
            edge, hop = edge_of(event), 1 - is_proposal(event)
            left, right, kind = ends[2 * edge], ends[2 * edge + 1], first_classes[edge] + (own[index] >> 32)
            below = filled[left] + 2 * filled[right]
            seed, bits = next_bits(seed)
            is_kept = hop | (bits * 2.0**-53 * limits[edge] < weights[4 * kind + below])
            codes[vertex], places[vertex] = 16 * kind + (5 * below ^ 12 * hop), own[index]
            for leg, site in ((4 * vertex, left), (4 * vertex + 1, right)):
                earlier = last[site]
                links[leg], links[earlier], last[site] = earlier, leg, either(is_kept, leg + 2, earlier)
                filled[site] ^= hop
            vertex, index = vertex + is_kept, index + 1
        scratch.firsts[cut + 1], row = 4 * vertex, pointer(scratch.cuts[cut])
        for site in range(sites):
            row[site] = last[site]
    for site in range(sites):
        leg = 4 * (vertex + site)
        codes[vertex + site], links[leg], links[last[site]] = filled[site], last[site], leg
    lines.random[-1] = seed
    return vertex


@routine
def keep_kinks(lattice: Lattice, lines: Lines, scratch: Scratch, flavor: int, top: int) -> int:
    """Writes the world lines back, without the diagonal vertices. Returns the number of all kinks."""
    kinks, stream, codes, places = (
        pointer(lines.kinks),
        pointer(scratch.stream),
        pointer(scratch.codes),
        pointer(scratch.places),
    )
    for site in range(lattice.sites):
        lines.start[flavor, site] = codes[site] >> 2
    for vertex in range(lattice.sites, top):
        legs, where = codes[vertex], stream[places[vertex]] & ~(1 << MARK_SHIFT | FLAVOR_BITS | 1)
        stream[places[vertex]] = where | (~(legs ^ legs >> 2) & 1) << MARK_SHIFT | flavor << FLAVOR_SHIFT | legs & 1
    read = written = 0
    while stream[read] != LAST_KINK:
        kinks[written] = event = stream[read]
        read, written = read + 1, written + 1 - is_proposal(event)
    kinks[written] = LAST_KINK
    return written
