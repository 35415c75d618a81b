"""The choice of one walker's next hop, and the updates that the hop causes.

A hop is drawn in proportion to its rate, in three stages: the lane, the move within that lane, and the flavour. A
folded walker draws the flavour before the move. Each stage uses a `variate`, which is a uniform random number between 0
and 1. No branch here depends on a random number, since the processor could not predict it.
"""

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer, as_bytes, as_integers, pointer, shifted
from gnmc.compiler.vectors import Vector, at_least, count_up_to, lane_sum, load, multiply_add, splat, store
from gnmc.solvers.walkers.hops.lattice import AFTER, BEFORE, GROUPS, MOVE_COLUMNS, SOURCE, TARGET, TO_EVEN, Lattice
from gnmc.solvers.walkers.hops.layout import (
    DENSITY,
    LANE_SUMS,
    NEAR_SITES,
    ON_EVEN_SITES,
    POTENTIAL,
    RUNNING_RATES,
    WIDTH,
)
from gnmc.solvers.walkers.hops.rebuild import group_moves, scale

_RESIDUE = 1e-10
_SIGN_BIT = -(2**63)


@inline
def choose_lane(walker: Pointer, variate: float) -> int:
    return count_up_to(load(walker, RUNNING_RATES), variate * walker[WIDTH]) & (LANES - 1)


@inline
def _choose(weights: Pointer, stride: int, count: int, threshold: float) -> int:
    """Return the first index at which the running sum of the positive weights exceeds `threshold`."""
    reached, passed = 0.0, 0
    for index in range(count - 1):
        reached += at_least(weights[index * stride], 0.0)
        passed += reached <= threshold
    return passed


@inline
def choose_move(lattice: Lattice, walker: Pointer, lane: int, variate: float) -> int:
    """Draw a move from a lane, in proportion to its rate summed over flavours. A long lattice finds its group first."""
    shared, available = shifted(walker, lattice.shared + lane), shifted(walker, lattice.available + lane)
    threshold = variate * walker[LANE_SUMS + lane]
    running, reached, group = 0.0, 0.0, 0
    for index in range(lattice.groups - 1):
        running += walker[lattice.group_sums + LANES * index + lane]
        reached = at_least(running * (running <= threshold), reached)
        group += running <= threshold
    (first, last), passed = group_moves(lattice, group), 0
    for move in range(first, last - LANES, LANES):
        reached = multiply_add(available[move], shared[move], reached)
        passed += reached <= threshold
    return first + lane + LANES * passed


@inline
def choose_flavor(lattice: Lattice, walker: Pointer, move: int, variate: float) -> int:
    threshold = variate * walker[lattice.available + move]
    return _choose(shifted(walker, lattice.own + move), lattice.span, lattice.flavors, threshold)


@inline
def choose_folded_flavor(lattice: Lattice, walker: Pointer, lane: int, variate: float) -> int:
    return int(walker[lattice.available + lane] < variate * walker[LANE_SUMS + lane])


@inline
def choose_folded_move(lattice: Lattice, walker: Pointer, lane: int, flavor: int, variate: float) -> int:
    own = shifted(walker, lattice.own + flavor * lattice.span + lane)
    threshold = variate * walker[lattice.available + flavor * LANES + lane]
    return lane + LANES * _choose(own, LANES, lattice.span // LANES, threshold)


@inline
def toggle_moves(lattice: Lattice, walker: Pointer, move: int, flavor: int) -> None:
    """Flip the sign of `own` for the four moves that a hop opens or blocks, and update `available`."""
    details = shifted(pointer(lattice.moves), MOVE_COLUMNS * move)
    own, available = shifted(walker, lattice.own + flavor * lattice.span), shifted(walker, lattice.available)
    # On each neighbouring bond, the move in the opposite direction becomes blocked if it was open. Otherwise the move
    # in the hop's direction opens there.
    before, after = details[BEFORE], details[AFTER]
    first, second = before ^ int(own[before ^ 1] > 0), after ^ int(own[after ^ 1] > 0)
    toggled = (move, move ^ 1, first, second ^ (before == after))  # on two sites, both neighbours are one bond
    if not lattice.folded:
        for other in toggled:
            rest = available[other] - own[other]
            # Once a move is blocked for all flavours, its sum must be exactly zero. A steep guide would multiply any
            # rounding residue into a large rate.
            available[other] = rest * (rest > _RESIDUE * own[other])
    for other in toggled:
        as_integers(own)[other] ^= _SIGN_BIT


@inline
def _potential_change(lattice: Lattice, density: Pointer, move: int) -> float:
    """Return a move's change of the part of the potential energy that depends only on the total density."""
    width, change = lattice.potential_slopes.shape[1], pointer(lattice.potential_constants)[move]
    slopes = shifted(pointer(lattice.potential_slopes), move * width)
    if lattice.is_dense:
        sums = splat(0.0)
        for site in range(0, width - LANES + 1, LANES):
            sums = multiply_add(load(slopes, site), load(density, site), sums)
        for site in range(width - width % LANES, width):
            change = multiply_add(slopes[site], density[site], change)
        return change + lane_sum(sums)
    sites = shifted(pointer(lattice.potential_sites), move * width)
    for index in range(NEAR_SITES):  # this loop has a fixed length and is unrolled; the next is usually empty
        change = multiply_add(slopes[index], density[sites[index]], change)
    for index in range(NEAR_SITES, width):
        change = multiply_add(slopes[index], density[sites[index]], change)
    return change


@inline
def move_particle(lattice: Lattice, walker: Pointer, move: int, flavor: int) -> None:
    """Update the walker's occupations, density, count on even sites and potential energy for a hop."""
    details, density = shifted(pointer(lattice.moves), MOVE_COLUMNS * move), shifted(walker, DENSITY)
    walker[POTENTIAL] += _potential_change(lattice, density, move)
    source, target = details[SOURCE], details[TARGET]
    as_integers(walker)[ON_EVEN_SITES] += details[TO_EVEN]
    density[source] -= 1.0
    density[target] += 1.0
    occupied = shifted(as_bytes(shifted(walker, lattice.occupation)), flavor * lattice.sites)
    occupied[source], occupied[target] = 0, 1


@inline
def _scale_rates(
    lattice: Lattice, walker: Pointer, flavor: int, rows: tuple[Pointer, Pointer], pull: Vector, first: int, last: int
) -> Vector:
    """Apply a hop's factors to the moves from `first` up to `last`, and return the sum of their rates in each lane."""
    own, (own_row, shared_row) = shifted(walker, lattice.own + flavor * lattice.span), rows
    shared, available = shifted(walker, lattice.shared), shifted(walker, lattice.available)
    lane_sums = splat(0.0)
    for move in range(first, last, LANES):
        old, factor = load(own, move), load(own_row, move) * pull
        open_sums = multiply_add(at_least(old, 0.0), factor - 1.0, load(available, move))
        shared_ratios = load(shared, move) * load(shared_row, move)
        store(own, move, old * factor)
        store(available, move, open_sums)
        store(shared, move, shared_ratios)
        lane_sums = multiply_add(open_sums, shared_ratios, lane_sums)
    return lane_sums


@inline
def update_rates(lattice: Lattice, walker: Pointer, flavor: int, rows: tuple[Pointer, Pointer], pull: Vector) -> None:
    """Apply a hop's factors to all rates of a walker that is not folded.

    `rows` holds the factors on `own` and on `shared`. `pull` is the factor on `own` from the flavour's centre terms.
    """
    store(walker, LANE_SUMS, _scale_rates(lattice, walker, flavor, rows, pull, 0, lattice.span))


@inline
def update_near_rates(lattice: Lattice, walker: Pointer, flavor: int, rows: tuple[Pointer, Pointer], move: int) -> None:
    """Apply a hop's factors to the two nearest groups of a long lattice, and count the hop for `far.catch_up`."""
    as_bytes(shifted(walker, lattice.hop_counts))[flavor * lattice.span + move] += 1
    details, sums = shifted(pointer(lattice.moves), MOVE_COLUMNS * move), shifted(walker, lattice.group_sums)
    for group in (details[GROUPS], details[GROUPS + 1]):
        first, last = group_moves(lattice, group)
        store(sums, LANES * group, _scale_rates(lattice, walker, flavor, rows, splat(1.0), first, last))
    lane_sums = splat(0.0)
    for group in range(lattice.groups):
        lane_sums += load(sums, LANES * group)
    store(walker, LANE_SUMS, lane_sums)


@inline
def update_folded_rates(
    lattice: Lattice, walker: Pointer, flavor: int, rows: tuple[Pointer, Pointer], pull: Vector
) -> None:
    """Apply a hop's factors to a folded walker: `rows[0]` and `pull` to the hopping flavour, `rows[1]` to the other."""
    own, own_sums, other_sums = shifted(walker, lattice.own + flavor * lattice.span), splat(0.0), splat(0.0)
    own_row, shared_row = rows
    if lattice.flavors == 1:
        for move in range(0, lattice.span, LANES):
            own_sums += scale(own, load(own_row, move) * pull, move)
    else:
        other = shifted(walker, lattice.own + (1 - flavor) * lattice.span)
        for move in range(0, lattice.span, LANES):
            own_sums += scale(own, load(own_row, move) * pull, move)
            other_sums += scale(other, load(shared_row, move), move)
        store(walker, lattice.available + (1 - flavor) * LANES, other_sums)
    store(walker, lattice.available + flavor * LANES, own_sums)
    store(walker, LANE_SUMS, own_sums + other_sums)
