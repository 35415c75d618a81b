"""The continuous-time process: wait, choose a hop, update the rates.

One walker's hops form a chain of dependent operations, which leaves the processor idle. So several walkers are in
flight at once, and each phase loops over all of them without a branch that depends on chance.
"""

from gnmc.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vector_math import log, uniform
from gnmc.compiler.vectors import (
    LANES,
    Pointer,
    as_bytes,
    as_integers,
    at_least,
    count_up_to,
    load,
    multiply_add,
    pointer,
    shifted,
    splat,
    store,
)
from gnmc.walk.factors import OWN, SHARED, Factors
from gnmc.walk.lattice import (
    AFTER,
    BEFORE,
    DENSITY,
    FACTOR_ROW,
    LANE_SUMS,
    MOVE_COLUMNS,
    ON_EVEN_SITES,
    POTENTIAL,
    RUNNING_RATES,
    SOURCE,
    TARGET,
    TO_EVEN,
    WIDTH,
    Lattice,
)
from gnmc.walk.rebuild import local_energy, store_rates

MAX_IN_FLIGHT = 32
# The scratch space is a table with a column for each walker in flight, and these rows.
_WAIT, _PICK_LANE, _PICK_MOVE, _PICK_FLAVOR, _WALKER, _TIME_LEFT, _MOVE, _FLAVOR = range(0, 8 * MAX_IN_FLIGHT, MAX_IN_FLIGHT)
HOP_SCRATCH = 8 * MAX_IN_FLIGHT

_RESIDUE = 1e-10


@inline
def _draw(random_state: Pointer, scratch: Pointer) -> None:
    for column in range(0, MAX_IN_FLIGHT, LANES):
        store(scratch, _WAIT + column, 0.0 - log(uniform(random_state)))
        store(scratch, _PICK_LANE + column, uniform(random_state))
        store(scratch, _PICK_MOVE + column, uniform(random_state))
        store(scratch, _PICK_FLAVOR + column, uniform(random_state))


@inline
def _choose_move(lattice: Lattice, walker: Pointer, variates: Pointer) -> int:
    """Picks a lane, and then a move in it, in proportion to their rates."""
    lane = count_up_to(load(walker, RUNNING_RATES), variates[_PICK_LANE] * walker[WIDTH]) & (LANES - 1)
    shared, available = shifted(walker, lattice.shared + lane), shifted(walker, lattice.available + lane)
    threshold = variates[_PICK_MOVE] * walker[LANE_SUMS + lane]
    reached, passed = 0.0, 0
    for move in range(0, lattice.span - LANES, LANES):
        reached = multiply_add(available[move], shared[move], reached)
        passed += reached <= threshold
    return lane + LANES * passed


@inline
def _choose_flavor(lattice: Lattice, walker: Pointer, move: int, variates: Pointer) -> int:
    own = shifted(walker, lattice.own + move)
    threshold = variates[_PICK_FLAVOR] * walker[lattice.available + move]
    reached, passed = 0.0, 0
    for flavor in range(lattice.flavors - 1):
        reached += at_least(own[flavor * lattice.span], 0.0)
        passed += reached <= threshold
    return passed


@inline
def _toggle(own: Pointer, available: Pointer, move: int) -> None:
    """Blocks an open move, or opens a blocked one."""
    ratio = own[move]
    own[move] = -ratio
    rest = available[move] - ratio
    # When the last flavour leaves, the rounding residue must go too: a steep guide would blow it up to a rate.
    available[move] = rest * (rest > _RESIDUE * ratio)


@inline
def _move_particle(lattice: Lattice, walker: Pointer, move: int, flavor: int) -> None:
    details = shifted(pointer(lattice.moves), MOVE_COLUMNS * move)
    own, available = shifted(walker, lattice.own + flavor * lattice.span), shifted(walker, lattice.available)
    # On each neighbouring bond, the opposite move closes if it was open. If not, this move opens there.
    before, after = details[BEFORE], details[AFTER]
    before ^= own[before ^ 1] > 0
    after ^= own[after ^ 1] > 0
    _toggle(own, available, move)
    _toggle(own, available, move ^ 1)
    _toggle(own, available, before)
    _toggle(own, available, after)

    density, width = shifted(walker, DENSITY), lattice.potential_sites.shape[1]
    sites, slopes = pointer(lattice.potential_sites), pointer(lattice.potential_slopes)
    change = pointer(lattice.potential_constants)[move]
    for index in range(move * width, (move + 1) * width):
        change = multiply_add(slopes[index], density[sites[index]], change)
    walker[POTENTIAL] += change

    source, target = details[SOURCE], details[TARGET]
    as_integers(walker)[ON_EVEN_SITES] += details[TO_EVEN]
    density[source] -= 1.0
    density[target] += 1.0
    occupied = shifted(as_bytes(shifted(walker, lattice.occupation)), flavor * lattice.sites)
    occupied[source], occupied[target] = 0, 1


@inline
def _update_rates(lattice: Lattice, walker: Pointer, flavor: int, own_row: Pointer, shared_row: Pointer, order_table: Pointer) -> None:
    own = shifted(walker, lattice.own + flavor * lattice.span)
    shared, available = shifted(walker, lattice.shared), shifted(walker, lattice.available)
    lane_sums = splat(0.0)
    for move in range(0, lattice.span, LANES):
        old, factor = load(own, move), load(own_row, move)
        open_ratios = multiply_add(at_least(old, 0.0), factor - 1.0, load(available, move))
        shared_ratios = load(shared, move) * load(shared_row, move)
        store(own, move, old * factor)
        store(available, move, open_ratios)
        store(shared, move, shared_ratios)
        lane_sums = multiply_add(open_ratios, shared_ratios, lane_sums)
    store_rates(walker, lane_sums, order_table)


@routine
def advance(
    lattice: Lattice,
    factors: Factors,
    walkers: Floats,
    first: int,
    last: int,
    beta: float,
    in_flight: int,
    log_weights: Pointer,
    energies: Pointer,
    random_state: Pointer,
    scratch: Pointer,
) -> int:
    """Evolves a range of walkers for the time β, leaves their log weights and final ω, and returns the hops made."""
    rows, slots = pointer(walkers), as_integers(scratch)
    own_table, shared_table = pointer(factors.hop[OWN]), pointer(factors.hop[SHARED])
    hops, flying, used = 0, 0, MAX_IN_FLIGHT
    while flying or first < last:
        while flying < in_flight and first < last:
            slots[_WALKER + flying], scratch[_TIME_LEFT + flying], log_weights[first] = first, beta, 0.0
            flying += 1
            first += 1
        if used + flying > MAX_IN_FLIGHT:
            _draw(random_state, scratch)
            used = 0
        variates = shifted(scratch, used)
        used += flying

        waiting, flying = flying, 0
        for slot in range(waiting):
            index, time_left = slots[_WALKER + slot], scratch[_TIME_LEFT + slot]
            walker = shifted(rows, index * lattice.size)
            wait = variates[_WAIT + slot] / walker[WIDTH]
            rest = at_least(time_left - wait, 0.0)
            energies[index] = local_energy(walker)
            log_weights[index] -= energies[index] * (time_left - rest)
            slots[_WALKER + flying], scratch[_TIME_LEFT + flying] = index, rest
            flying += (rest > 0) & (wait > 0)  # a rate that overflowed must not keep its walker here for ever

        for slot in range(flying):
            walker = shifted(rows, slots[_WALKER + slot] * lattice.size)
            slots[_MOVE + slot] = _choose_move(lattice, walker, shifted(variates, slot))

        for slot in range(flying):
            walker = shifted(rows, slots[_WALKER + slot] * lattice.size)
            slots[_FLAVOR + slot] = _choose_flavor(lattice, walker, slots[_MOVE + slot], shifted(variates, slot))

        for slot in range(flying):
            walker = shifted(rows, slots[_WALKER + slot] * lattice.size)
            move, flavor = slots[_MOVE + slot], slots[_FLAVOR + slot]
            if walker[lattice.own + flavor * lattice.span + move] > 0:
                _move_particle(lattice, walker, move, flavor)
            else:  # rounding picked a blocked move, which happens about once in 10¹⁵ hops
                slots[_MOVE + slot] = -1

        for slot in range(flying):
            if slots[_MOVE + slot] >= 0:
                walker = shifted(rows, slots[_WALKER + slot] * lattice.size)
                row = pointer(lattice.moves)[MOVE_COLUMNS * slots[_MOVE + slot] + FACTOR_ROW]
                _update_rates(lattice, walker, slots[_FLAVOR + slot], shifted(own_table, row), shifted(shared_table, row), pointer(factors.order_ratios))
        hops += flying
    return hops
