"""Directed loops (Syljuåsen and Sandvik, arXiv:cond-mat/0202316) in one flavour's vertices.

A worm's tail stands on a slice, and its head flips the legs that it passes until it is back. Between the two, the
flavour has a particle more or less. The time for which it has one more is the worm's *lifetime*.
"""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import pointer, prefetch
from gnmc.solvers.worldlines.updates.green import count_crossings, is_filled, read_string
from gnmc.solvers.worldlines.updates.kinks import Lines, either, next_bits, uniform
from gnmc.solvers.worldlines.updates.layout import (
    CROSSINGS,
    LIFETIME,
    STEPS,
    UNSIGNED_LIFETIME,
    Lattice,
    Schedule,
    Scratch,
    Tally,
    Vertices,
)

_PATIENCE = 200  # steps for each vertex
_MARGIN = 8  # lifetimes are counted no closer to an end than the whole time over this
_WALLED = 16  # all worms but one in so many keep within the nearer wall
_FAR = 1 << 40


@inline
def _below(seed: int, limit: int) -> tuple[int, int]:
    seed, bits = next_bits(seed)
    return seed, (bits >> 13) * limit >> 40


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
    sites, slices, worms, marks = lattice.sites, schedule.slices, schedule.worms[flavor], tally.lifetimes.shape[1]
    links, codes, exits, firsts = (
        pointer(scratch.links),
        pointer(scratch.codes),
        pointer(tables.exits),
        pointer(scratch.firsts),
    )
    top, crossings, has_green = firsts[slices + 1], pointer(scratch.crossings), tally.green.shape[4] > 0
    offset, is_reversed = uniform(lines), uniform(lines) < 0.5
    seed, steps, most_steps, lived, unsigned = lines.random[-1], 0, _PATIENCE * (top // 4 + 5000), 0.0, 0.0

    for order in range(slices):
        home = slices - 1 - order if is_reversed else order
        count = int((home + 1) * worms / slices + offset) - int(home * worms / slices + offset)
        cut = pointer(scratch.cuts[home])
        green = pointer(tally.green[sweep, home * schedule.strips // slices, min(flavor, tally.green.shape[2] - 1)])
        if has_green and count:
            read_string(sites, codes, cut, pointer(scratch.by_site))
        crossed = 0
        for _ in range(count):
            seed, choice = _below(seed, 2 * sites)
            tail, began_up = choice >> 1, choice & 1
            lower, upper = cut[tail], links[cut[tail]]
            behind, ahead = either(began_up, lower, upper), either(began_up, upper, lower)
            sense = 2 * (is_filled(codes, lower) ^ began_up) - 1  # +1 if the lifetime grows with the head's time
            # Marks lie at whole strides from the tail, and the head is in the band about it, or in one further out.
            seed, choice = _below(seed, _WALLED)
            stride, last_mark, band, turns, is_above = (
                schedule.near_wall if choice else schedule.wall,
                1,
                0,
                0,
                began_up,
            )
            if marks:
                stride, far = schedule.stride, home + sense * favoured * marks * schedule.stride
                if slices <= _MARGIN * min(home, far) and slices < _MARGIN * (slices - max(home, far)):
                    last_mark = marks

            while steps < most_steps:
                origin, below, above = home - turns * slices, band - (band <= 0), band + (band >= 0)
                low, high = (
                    firsts[max(origin + below * stride, -1) + 1],
                    firsts[min(origin + above * stride, slices) + 1],
                )
                tail_leg = firsts[home + 1] - turns * top
                watched = tail_leg if band == 0 else -_FAR * band
                pause, distances, sizes = steps + CROSSINGS - 1, 0, 0
                while True:
                    crosses, is_above = is_above ^ (ahead >= watched), 1 * (ahead >= watched)
                    is_home = crosses & (min(behind, ahead) == lower)
                    crossings[crossed], crossed = behind | tail << 32, crossed + crosses
                    if is_home | (ahead < low) | (ahead >= high) | (steps == pause):
                        break
                    prefetch(links, ahead)
                    seed, bits = next_bits(seed)
                    code, entrance, draw = codes[ahead >> 2], ahead & 3, bits >> 22
                    row = 16 * code + 4 * entrance
                    way = (draw >= exits[row]) + (draw >= exits[row + 1]) + (draw >= exits[row + 2])
                    codes[ahead >> 2] = code ^ 1 << entrance ^ 1 << way
                    distances, sizes = distances + ahead - tail_leg, sizes + abs(ahead - tail_leg)
                    behind = ahead - entrance + way
                    ahead, steps = links[behind], steps + 1
                lived, unsigned, steps = lived + sense * distances, unsigned + sizes, steps + 1
                crossed -= is_home & (is_above ^ began_up)  # it came back the way it went
                if crossed >= CROSSINGS:
                    if has_green:
                        count_crossings(lattice, scratch, top, crossed, 1 / worms, green)
                    crossed = 0
                if is_home:
                    break
                if low <= ahead < high:
                    continue

                is_up = behind >> 1 & 1
                mark = above if is_up else below
                is_at_an_end = not 0 <= origin + mark * stride < slices
                if is_at_an_end and schedule.is_pinned and not is_up:
                    behind, ahead = ahead, behind
                elif is_at_an_end:
                    codes[ahead >> 2] ^= 1 << (ahead & 3)
                    site = (ahead - top * is_up) >> 2
                    if lattice.is_periodic:
                        behind = 4 * site + 2 if is_up else top + 4 * site
                        turns += (2 * is_up - 1) * lattice.is_canonical
                        is_above = is_up if turns else 1 - is_up
                    elif is_up and len(lattice.partners):
                        behind = top + 4 * lattice.partners[flavor, site]
                    else:  # All states weigh the same at an end, so any site will do that restores their number.
                        while True:
                            seed, other = _below(seed, lattice.chain_sites)
                            behind = ahead + 4 * (other - site % lattice.chain_sites)
                            if is_filled(codes, behind) == is_filled(codes, ahead):
                                break
                    codes[behind >> 2] ^= 1 << (behind & 3)
                    ahead = links[behind]
                elif stride == slices and min(behind, ahead) == lower:
                    # It has wound round time. A new worm begins at that lifetime, and can only undo it.
                    crossings[crossed], crossed = lower | tail << 32, crossed + (is_up == began_up)
                    is_added = sense * mark > 0
                    while True:
                        seed, choice = _below(seed, 2 * sites)
                        tail, began_up = choice >> 1, choice & 1
                        if is_filled(codes, cut[tail]) == is_added:
                            break
                    lower, upper = cut[tail], links[cut[tail]]
                    behind, ahead = (lower, upper) if began_up else (upper, lower)
                    sense, turns, is_above = 2 * (is_added ^ began_up) - 1, 1 - 2 * began_up, 1 - began_up
                else:
                    is_wall = abs(mark) == last_mark
                    if last_mark == marks and sense * favoured * mark > 0:
                        tally.lifetimes[sweep, abs(mark) - 1] += 1 + is_wall
                    if is_wall:
                        behind, ahead = ahead, behind
                    else:
                        band += 2 * is_up - 1
        if has_green:
            count_crossings(lattice, scratch, top, crossed, 1 / worms, green)

    lines.random[-1], sums = seed, tally.worms[sweep, flavor]
    sums[STEPS], sums[LIFETIME], sums[UNSIGNED_LIFETIME] = steps, lived / top, unsigned / top
    return steps < most_steps
