"""The continuous-time process: each walker waits for a random time, chooses a hop and updates its rates.

Each operation on a walker depends on the one before, so a single walker would leave much of the processor idle. The
kernel therefore interleaves several walkers, which are said to be *in flight*, and gives each a *slot*. Each phase of a
hop loops over all slots, and avoids branches that depend on random numbers.
"""

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, as_integers, pointer, prefetch, shifted
from gnmc.compiler.vector_math import fill_uniform, log
from gnmc.compiler.vectors import at_least, load, store
from gnmc.solvers.walkers.hops import hop
from gnmc.solvers.walkers.hops.bonds import update_bonds
from gnmc.solvers.walkers.hops.centres import move_centre, move_total_centre
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.flavors import update_mutual, update_own_energy
from gnmc.solvers.walkers.hops.lattice import FACTOR_ROW, MOVE_COLUMNS, SHARED, Lattice
from gnmc.solvers.walkers.hops.layout import WIDTH
from gnmc.solvers.walkers.hops.rebuild import local_energy, sum_rates

MAX_IN_FLIGHT = 32
# The scratch space is a table with a column for each slot. Its first four rows hold random numbers. The others hold the
# walker's index, its remaining time, and the move and flavour of its next hop.
_WAIT, _PICK_LANE, _PICK_MOVE, _PICK_FLAVOR, _WALKER, _TIME_LEFT, _MOVE, _FLAVOR = range(
    0, 8 * MAX_IN_FLIGHT, MAX_IN_FLIGHT
)
HOP_SCRATCH = 8 * MAX_IN_FLIGHT


@inline
def _walker_in(slot: int, lattice: Lattice, rows: Pointer, slots: Pointer) -> Pointer:
    return shifted(rows, slots[_WALKER + slot] * lattice.size)


@inline
def _choose_hops(lattice: Lattice, rows: Pointer, slots: Pointer, flying: int, variates: Pointer) -> None:
    """Draw the move and the flavour of the next hop for each of the `flying` walkers in flight."""
    for slot in range(flying):
        walker = _walker_in(slot, lattice, rows, slots)
        slots[_MOVE + slot] = lane = hop.choose_lane(walker, variates[_PICK_LANE + slot])
        if lattice.folded:
            slots[_FLAVOR + slot] = hop.choose_folded_flavor(lattice, walker, lane, variates[_PICK_FLAVOR + slot])
    for slot in range(flying):
        walker, lane, variate = _walker_in(slot, lattice, rows, slots), slots[_MOVE + slot], variates[_PICK_MOVE + slot]
        if lattice.folded:
            slots[_MOVE + slot] = hop.choose_folded_move(lattice, walker, lane, slots[_FLAVOR + slot], variate)
        else:
            slots[_MOVE + slot] = hop.choose_move(lattice, walker, lane, variate)
    if not lattice.folded:
        for slot in range(flying):
            walker = _walker_in(slot, lattice, rows, slots)
            slots[_FLAVOR + slot] = hop.choose_flavor(
                lattice, walker, slots[_MOVE + slot], variates[_PICK_FLAVOR + slot]
            )


@inline
def _make_hops(lattice: Lattice, factors: Factors, rows: Pointer, slots: Pointer, flying: int) -> None:
    """Make the chosen hop of each walker in flight, and update its rates and its potential energy."""
    for slot in range(flying):
        walker, move, flavor = _walker_in(slot, lattice, rows, slots), slots[_MOVE + slot], slots[_FLAVOR + slot]
        if walker[lattice.own + flavor * lattice.span + move] > 0:
            hop.toggle_moves(lattice, walker, move, flavor)
            if len(factors.bond_hops):
                update_bonds(lattice, pointer(factors.bond_hops), walker, move)
        else:  # rounding picked a blocked move, which happens about once in 10¹⁵ hops
            slots[_MOVE + slot] = -1

    # The updates for unequal flavours have separate loops. Inside the main loop their code would take registers, and so
    # slow down even the models that never run it.
    for slot in range(flying if len(factors.mutual_ratios) else 0):
        walker, move, flavor = _walker_in(slot, lattice, rows, slots), slots[_MOVE + slot], slots[_FLAVOR + slot]
        if move >= 0:
            update_mutual(lattice, factors.mutual_ratios, walker, move, flavor)

    hops, part_size = pointer(factors.hop), factors.hop[0].size
    for slot in range(flying):
        walker, move, flavor = _walker_in(slot, lattice, rows, slots), slots[_MOVE + slot], slots[_FLAVOR + slot]
        if move >= 0:
            row = shifted(hops, pointer(lattice.moves)[MOVE_COLUMNS * move + FACTOR_ROW])
            tables = shifted(row, pointer(lattice.parts)[flavor] * part_size), shifted(row, SHARED * part_size)
            if lattice.groups:
                hop.update_near_rates(lattice, walker, flavor, tables, move)
            else:
                pull = move_centre(lattice, factors.centre_hops, walker, move, flavor)
                if lattice.folded:
                    hop.update_folded_rates(lattice, walker, flavor, tables, pull)
                else:
                    hop.update_rates(lattice, walker, flavor, tables, pull)
            if len(factors.total_centre_ratios):
                move_total_centre(lattice, walker, move)
            # This is scalar work, which the processor overlaps with the vector stores above.
            hop.move_particle(lattice, walker, move, flavor)

    for slot in range(flying if len(lattice.flavor_field) else 0):
        walker, move, flavor = _walker_in(slot, lattice, rows, slots), slots[_MOVE + slot], slots[_FLAVOR + slot]
        if move >= 0:
            update_own_energy(lattice, walker, move, flavor)

    for slot in range(flying):
        sum_rates(_walker_in(slot, lattice, rows, slots), factors)


@routine
def advance(
    lattice: Lattice,
    factors: Factors,
    walkers: Floats,
    first: int,
    last: int,
    beta: float,
    in_flight: int,
    outputs: tuple[Pointer, Pointer, Floats, Ints],
    random_state: Pointer,
    scratch: Pointer,
) -> int:
    """Evolve the walkers from `first` up to `last` for the imaginary time `beta`, and return the number of hops.

    At most `in_flight` walkers are interleaved. The four `outputs` are:

    - the log weights, from each of which ∫ ω dτ is subtracted;
    - the energies, which receive each walker's final ω;
    - a row of counters for each walker, or an empty array. The last counter adds up the winding, which is the number of
      hops to the right minus that to the left;
    - for each bond, the index of the counter that counts its hops, or an empty array.
    """
    rows, slots, (log_weights, energies, counts, by_bond) = pointer(walkers), as_integers(scratch), outputs
    hops, flying, used = 0, 0, MAX_IN_FLIGHT
    while flying or first < last:
        while flying < in_flight and first < last:
            slots[_WALKER + flying], scratch[_TIME_LEFT + flying] = first, beta
            flying += 1
            first += 1
            # Prefetch the next walker into the cache. A folded walker is too small to need that, and on a long lattice
            # the caller has prefetched the whole batch.
            is_needed = first < last and not lattice.folded and not lattice.groups
            for place in range(first * lattice.size, (first + is_needed) * lattice.size, LANES):
                prefetch(rows, place)
        if used + flying > MAX_IN_FLIGHT:
            fill_uniform(random_state, scratch, 4 * MAX_IN_FLIGHT)
            for column in range(_WAIT, _WAIT + MAX_IN_FLIGHT, LANES):
                store(scratch, column, 0.0 - log(load(scratch, column)))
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
            flying += (rest > 0) & (wait > 0)  # an infinite rate gives no wait, and would loop for ever

        _choose_hops(lattice, rows, slots, flying, variates)
        _make_hops(lattice, factors, rows, slots, flying)
        for slot in range(flying if len(counts) else 0):
            move = slots[_MOVE + slot]
            if move >= 0:
                counts[slots[_WALKER + slot], -1] += 1 - 2 * (move & 1)
                if len(by_bond):
                    counts[slots[_WALKER + slot], by_bond[move >> 1]] += 1
        hops += flying
    return hops
