"""What a hop over each bond does to f. It is kept as an even part + the hop's direction × an odd part."""

from gnmc.compiler.jit import inline
from gnmc.compiler.vectors import Pointer, Vector, multiply_add, shifted, splat
from gnmc.walk.lattice import SHARED, Lattice
from gnmc.walk.trial.collective import (
    order_term,
)
from gnmc.walk.trial.lanes import (
    fill_margins,
    get,
    line,
    put,
)
from gnmc.walk.trial.soliton import add_soliton_changes, locate_soliton
from gnmc.walk.trial.terms import (
    BLOCK,
    EVEN,
    FAR,
    HOP,
    ODDS,
    OPENING,
    REACH,
    TENSION,
    Trial,
)
from gnmc.walk.trial.workspace import (
    ALL_CURRENTS,
    ALL_EVEN,
    ALL_ODD,
    ALL_RATES,
    CURRENTS,
    OPENED_EVEN,
    OPENED_ODD,
    RATES,
    STRAINS,
    lines_of,
    own_block,
)


@inline
def _rates_change(rates: Pointer, currents: Pointer, bond: int, table: Pointer) -> tuple[Vector, Vector]:
    """The even and odd parts that come from nearby rates."""
    even, odd = table[EVEN] * get(rates, bond), table[ODDS] * get(currents, bond)
    for step in range(1, REACH + 1):
        even = multiply_add(table[EVEN + step], get(rates, bond - step) + get(rates, bond + step), even)
        odd = multiply_add(table[ODDS + step], get(currents, bond - step) + get(currents, bond + step), odd)
    return even, odd


@inline
def own_changes(lattice: Lattice, table: Pointer, flavor: int, rate: Vector, current: Vector, work: Pointer) -> None:
    """Completes what a flavour's hops do to its own terms."""
    directions, changes = lines_of(lattice, work, flavor)
    rates, currents = line(lattice, work, RATES), line(lattice, work, CURRENTS)
    opened_even, opened_odd = line(lattice, work, OPENED_EVEN), line(lattice, work, OPENED_ODD)
    fill_margins(lattice, rates, lattice.bonds, REACH)
    fill_margins(lattice, currents, lattice.bonds, REACH)
    fill_margins(lattice, opened_even, lattice.bonds, 1)
    fill_margins(lattice, opened_odd, lattice.bonds, 1)
    far_even, far_odd = table[EVEN + FAR] * rate + table[HOP], table[ODDS + FAR] * current
    for bond in range(lattice.bonds):
        even, odd = _rates_change(rates, currents, bond, table)
        even += multiply_add(table[OPENING], get(opened_even, bond - 1) + get(opened_even, bond + 1), far_even)
        odd += multiply_add(table[OPENING], get(opened_odd, bond - 1) + get(opened_odd, bond + 1), far_odd)
        put(changes, bond, multiply_add(odd, get(directions, bond), even + get(changes, bond)))


@inline
def shared_changes(
    lattice: Lattice, table: Pointer, rate: Vector, current: Vector, sigma: Vector, work: Pointer
) -> None:
    """Completes what any flavour's hop does to f."""
    rates, currents = line(lattice, work, ALL_RATES), line(lattice, work, ALL_CURRENTS)
    evens, odds, shared = line(lattice, work, ALL_EVEN), line(lattice, work, ALL_ODD), shifted(table, SHARED * BLOCK)
    fill_margins(lattice, rates, lattice.bonds, REACH)
    fill_margins(lattice, currents, lattice.bonds, REACH)
    step = 4 / (lattice.sites * lattice.flavors)
    higher, lower = order_term(table, sigma + step), order_term(table, sigma - step)
    far_even = shared[EVEN + FAR] * rate + shared[HOP] + 0.5 * (higher + lower) - order_term(table, sigma)
    far_odd, staggered = shared[ODDS + FAR] * current, 0.5 * (lower - higher)
    for bond in range(lattice.bonds):
        even, odd = _rates_change(rates, currents, bond, shared)
        put(evens, bond, even + far_even)
        put(odds, bond, odd + (far_odd + staggered + get(odds, bond)))
        staggered = 0.0 - staggered


@inline
def soliton_changes(lattice: Lattice, trial: Trial, table: Pointer, work: Pointer) -> Vector:
    """Adds its changes, those of the doped flavour to that one's own, and returns the term."""
    chances, evens, odds = line(lattice, work, STRAINS), line(lattice, work, RATES), line(lattice, work, CURRENTS)
    value, tension = locate_soliton(lattice.sites, chances), table[SHARED * BLOCK + TENSION]
    for bond in range(lattice.sites):
        put(evens, bond, splat(0.0))
        put(odds, bond, splat(0.0))
    add_soliton_changes(lattice.sites, chances, tension, evens, odds)
    for bond in range(lattice.sites):
        for own, shared in ((evens, line(lattice, work, ALL_EVEN)), (odds, line(lattice, work, ALL_ODD))):
            put(shared, bond, get(shared, bond) + get(own, bond))
            put(own, bond, 0.0 - get(own, bond))
    add_soliton_changes(lattice.sites, chances, tension + own_block(lattice, table, trial.doped)[TENSION], evens, odds)
    directions, changes = lines_of(lattice, work, trial.doped)
    for bond in range(lattice.sites):
        put(changes, bond, multiply_add(get(odds, bond), get(directions, bond), get(evens, bond) + get(changes, bond)))
    return value
