"""Directed loops (Syljuåsen and Sandvik, arXiv:cond-mat/0202316) in one flavour's vertices.

A worm's tail stands on a slice, and its head flips the legs that it passes until it is back. Between the two, the
flavour has a particle more or less. The time for which it has one more is the worm's *lifetime*.
"""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.worldlines.updates.kinks import Lines, next_bits, uniform
from gnmc.worldlines.updates.layout import (
    LIFETIME,
    SQUARED_LIFETIME,
    STEPS,
    Lattice,
    Schedule,
    Scratch,
    Tally,
    Vertices,
)

_PATIENCE = 200  # steps for each vertex
_MARGIN = 8  # lifetimes are counted no closer to an end than the whole time over this
_NEVER = 1 << 40


@inline
def _is_filled(codes: Pointer, leg: int) -> int:
    return codes[leg >> 2] >> (leg & 3) & 1


@inline
def _site_of(places: Pointer, leg: int) -> int:
    return places[leg >> 2] >> 16 * (leg & 1) & 0xFFFF


@inline
def _below(seed: int, limit: int) -> tuple[int, int]:
    seed, bits = next_bits(seed)
    return seed, (bits >> 13) * limit >> 40


@routine
def _count_green(lattice: Lattice, line: Pointer, tail: int, head: int, weight: float, counts: Tally, row: int) -> None:
    """The head passes the tail's time. The fermions' sign is that of the particles between the two."""
    sites, rings, farthest = lattice.sites, counts.green.shape[2], counts.green.shape[3]
    sums, first, last = pointer(counts.green), min(tail, head), max(tail, head)
    inside = outside = 0
    if last - first <= farthest or rings > 1:
        for site in range(first + 1, last):
            inside ^= line[site]
    wraps = lattice.bonds == sites and sites - (last - first) <= farthest
    if wraps or rings > 1:
        for site in range(first):
            outside ^= line[site]
        for site in range(last + 1, sites):
            outside ^= line[site]
    for ring in range(rings):
        periodic = ring & ~(inside ^ outside)  # these ends hold one particle more
        if last - first <= farthest:
            sums[(row * rings + ring) * farthest + last - first - 1] += weight * (1 - 2 * (inside ^ periodic))
        if wraps:
            sums[(row * rings + ring) * farthest + sites - last + first - 1] += weight * (1 - 2 * (outside ^ periodic))


@routine
def run_worms(
    lattice: Lattice,
    tables: Vertices,
    schedule: Schedule,
    lines: Lines,
    scratch: Scratch,
    flavor: int,
    favoured: int,
    tally: Tally,
    sweep: int,
) -> bool:
    """`favoured` is the sign of the boost. Returns False if they take too long, and the vertices are then of no use.
    A path is as long as its reverse, so to refuse them all keeps the balance."""
    sites, slices, worms = lattice.sites, schedule.slices, schedule.worms[flavor]
    links, codes, places, line = (
        pointer(scratch.links),
        pointer(scratch.codes),
        pointer(scratch.places),
        pointer(scratch.state),
    )
    exits, firsts, lifetimes = pointer(tables.exits), pointer(scratch.firsts), pointer(tally.lifetimes[sweep])
    top, marks, has_green = firsts[slices + 1], tally.lifetimes.shape[1], tally.green.shape[3] > 0
    offset, is_reversed = uniform(lines), uniform(lines) < 0.5
    seed, steps, most_steps, lived, lived_squared = lines.random[-1], 0, _PATIENCE * (top // 4 + 5000), 0.0, 0.0

    for order in range(slices):
        home = slices - 1 - order if is_reversed else order
        count = int((home + 1) * worms / slices + offset) - int(home * worms / slices + offset)
        cut = pointer(scratch.cuts[home])
        for site in range(sites if has_green and count else 0):
            line[site] = _is_filled(codes, cut[site])
        for _ in range(count):
            seed, choice = _below(seed, 2 * sites)
            tail, is_up = choice >> 1, choice & 1
            lower, upper = cut[tail], links[cut[tail]]
            behind, ahead = (lower, upper) if is_up else (upper, lower)
            sense = 2 * (_is_filled(codes, lower) ^ is_up) - 1  # +1 if the lifetime grows with the head's time
            # Marks lie at whole strides from the tail, and the head is in the band between two of them.
            stride, last_mark, band, origin = schedule.wall, 1 if lattice.is_canonical else _NEVER, is_up - 1, home
            if marks:
                stride, far = schedule.stride, home + sense * favoured * marks * schedule.stride
                if slices <= _MARGIN * min(home, far) and slices < _MARGIN * (slices - max(home, far)):
                    last_mark = marks

            while True:
                low = firsts[max(origin + band * stride, -1) + 1]
                high = firsts[min(origin + (band + 1) * stride, slices) + 1]
                tail_leg = firsts[home + 1] + (origin - home) // slices * top if origin != home else firsts[home + 1]
                distances = 0
                while low <= ahead < high and steps < most_steps:
                    seed, bits = next_bits(seed)
                    code, entrance, draw = codes[ahead >> 2], ahead & 3, bits >> 22
                    row = 16 * code + 4 * entrance
                    way = (draw >= exits[row]) + (draw >= exits[row + 1]) + (draw >= exits[row + 2])
                    codes[ahead >> 2] = code ^ 1 << entrance ^ 1 << way
                    behind = ahead - entrance + way
                    distances += ahead - tail_leg
                    lived_squared += float(ahead - tail_leg) ** 2
                    ahead, steps = links[behind], steps + 1
                lived, steps = lived + sense * distances, steps + 1
                if steps >= most_steps:
                    break

                is_up = behind >> 1 & 1
                mark = band + is_up
                time = origin + mark * stride
                if not 0 <= time < slices:
                    codes[ahead >> 2] ^= 1 << (ahead & 3)
                    site = _site_of(places, ahead)
                    if lattice.is_periodic:
                        behind = 4 * site + 2 if is_up else top + 4 * site
                        origin += -slices if is_up else slices
                    else:  # All states weigh the same at an end, so any site will do that restores their number.
                        while True:
                            seed, other = _below(seed, sites)
                            behind = ahead + 4 * (other - site)
                            if _is_filled(codes, behind) == _is_filled(codes, ahead):
                                break
                    codes[behind >> 2] ^= 1 << (behind & 3)
                    ahead = links[behind]
                elif time == home and min(behind, ahead) == min(lower, upper):
                    line[tail] = _is_filled(codes, lower)
                    if mark == 0 or not lattice.is_canonical:
                        break
                    # It has wound round time. A new one begins at that lifetime, and can only undo it.
                    is_added = sense * mark > 0
                    while True:
                        seed, choice = _below(seed, 2 * sites)
                        tail, is_up = choice >> 1, choice & 1
                        if _is_filled(codes, cut[tail]) == is_added:
                            break
                    lower, upper = cut[tail], links[cut[tail]]
                    behind, ahead = (lower, upper) if is_up else (upper, lower)
                    sense, band, origin = 2 * (is_added ^ is_up) - 1, -is_up, home + (2 * is_up - 1) * slices
                else:
                    is_wall = abs(mark) == last_mark
                    if last_mark == marks and sense * favoured * mark > 0:
                        lifetimes[abs(mark) - 1] += 1 + is_wall
                    if is_wall:
                        behind, ahead = ahead, behind
                        continue
                    band += 2 * is_up - 1
                    if has_green and time == home:
                        head, strip = _site_of(places, behind), (sweep * slices + home) * schedule.strips // slices
                        _count_green(lattice, line, tail, head, 1 / worms, tally, strip)
                        line[head] ^= 1

    lines.random[-1], sums = seed, tally.worms[sweep, flavor]
    sums[STEPS], sums[LIFETIME], sums[SQUARED_LIFETIME] = steps, lived / top, lived_squared / top**2
    return steps < most_steps
