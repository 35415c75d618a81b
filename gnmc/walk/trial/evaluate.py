"""f and the local energy of the trial function, for eight walkers at once.

A bond's `direction` is 1 or −1 if a flavour can hop over it to the right or left, and else 0. What that hop does to f
is kept as an even part + direction × an odd part.
"""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vector_math import quick_exp
from gnmc.compiler.vectors import LANES, Pointer, Vector, at_least, multiply_add, pointer, shifted, splat
from gnmc.walk.factors import Factors
from gnmc.walk.lattice import POTENTIAL, SHARED, Lattice
from gnmc.walk.trial.collective import (
    joint_phase_term,
    order_term,
    phase_change,
    phase_of,
    single_phase_term,
    turned,
)
from gnmc.walk.trial.lanes import (
    MARGIN,
    fill_margins,
    gather_occupations,
    gather_rates,
    get,
    line,
    occupied,
    put,
    smear,
    walker_in,
)
from gnmc.walk.trial.soliton import add_soliton_changes, locate_soliton
from gnmc.walk.trial.terms import (
    BLOCK,
    EVEN,
    FAR,
    FIELD,
    HOP,
    ODDS,
    OFFSET,
    OPENING,
    PAIRS,
    RANGE,
    REACH,
    REVERSE,
    SITES,
    STRENGTH,
    TENSION,
    Trial,
)

# The lines of the scratch space. Those of all flavours together come first. Each flavour then has two of its own.
_ALL_FIELDS, _ALL_RATES, _ALL_CURRENTS, _ALL_EVEN, _ALL_ODD, _STRAINS = range(6)
_HEIGHTS, _RATES, _CURRENTS, _OPENED_EVEN, _OPENED_ODD, _FLAVORS = range(6, 12)
_PHASE = -2  # in the margin of a flavour's line of changes


def trial_scratch(lattice: Lattice) -> int:
    return LANES * ((_FLAVORS + 2 * lattice.flavors + 1) * (lattice.sites + 2 * MARGIN) + lattice.centres)


@inline
def _own_block(lattice: Lattice, table: Pointer, flavor: int) -> Pointer:
    return shifted(table, BLOCK * pointer(lattice.parts)[flavor])


@inline
def _level_heights(lattice: Lattice, heights: Pointer, total: Vector) -> None:
    """`total` is their sum."""
    if lattice.bonds == lattice.sites:
        for bond in range(lattice.bonds):
            put(heights, bond, get(heights, bond) - total * (1 / lattice.sites))
    fill_margins(lattice, heights, lattice.bonds, REACH)


@inline
def _total_density(
    lattice: Lattice, trial: Trial, table: Pointer, words: Pointer, work: Pointer
) -> tuple[Vector, Vector]:
    """Starts the lines of all flavours together. Returns their part of f so far, and 2σ."""
    heights = line(lattice, work, _HEIGHTS)
    height, total, sigma = splat(0.0), splat(0.0), splat(0.0)
    for site in range(lattice.sites):
        density, usual = splat(0.0), 0.0
        for flavor in range(lattice.flavors):
            density += occupied(words, flavor * lattice.sites + site)
            usual += table[pointer(trial.kinds)[flavor] + site]
        height += density - usual
        total += height
        put(heights, site, height)
        sigma = multiply_add(density, 1 - 2 * (site & 1), sigma)
    _level_heights(lattice, heights, total)

    value, shared = splat(table[OFFSET]), shifted(table, SHARED * BLOCK)
    for bond in range(lattice.bonds):
        field, force = smear(heights, bond, shifted(shared, FIELD), shifted(shared, PAIRS))
        value -= (0.5 * force + table[SITES + bond]) * get(heights, bond)
        put(line(lattice, work, _ALL_FIELDS), bond, field)
        put(line(lattice, work, _ALL_ODD), bond, force + table[SITES + bond])
        put(line(lattice, work, _ALL_RATES), bond, splat(0.0))
        put(line(lattice, work, _ALL_CURRENTS), bond, splat(0.0))
    for bond in range(lattice.bonds * (trial.doped >= 0)):
        put(line(lattice, work, _STRAINS), bond, shared[TENSION] * get(heights, bond))
    return value, sigma * (2 / (lattice.sites * lattice.flavors))


@inline
def _read_flavor(lattice: Lattice, trial: Trial, table: Pointer, words: Pointer, flavor: int, work: Pointer) -> Vector:
    """Sets its directions and heights, and returns its centre."""
    directions, heights = line(lattice, work, _FLAVORS + 2 * flavor), line(lattice, work, _HEIGHTS)
    height, total, centre = splat(0.0), splat(0.0), splat(0.0)
    before = occupied(words, flavor * lattice.sites + lattice.sites - 1)
    for site in range(lattice.sites):
        here = occupied(words, flavor * lattice.sites + site)
        height += here - table[pointer(trial.kinds)[flavor] + site]
        total += height
        centre = multiply_add(here, site, centre)
        put(heights, site, height)
        put(directions, site - 1, before - here)
        before = here
    put(directions, lattice.sites - 1, get(directions, -1))
    _level_heights(lattice, heights, total)
    strains = line(lattice, work, _STRAINS)
    for bond in range(lattice.bonds * (flavor == trial.doped)):
        put(
            strains,
            bond,
            multiply_add(_own_block(lattice, table, flavor)[TENSION], get(heights, bond), get(strains, bond)),
        )
    return centre


@inline
def _sketch_rates(
    lattice: Lattice, trial: Trial, table: Pointer, flavor: int, work: Pointer
) -> tuple[Vector, Vector, Vector]:
    """One flavour's exp(± ℓ), and the start of its changes. Returns its pair terms, total rate and total current."""
    directions, changes = line(lattice, work, _FLAVORS + 2 * flavor), line(lattice, work, _FLAVORS + 2 * flavor + 1)
    heights, usual = line(lattice, work, _HEIGHTS), shifted(table, pointer(trial.kinds)[flavor] + lattice.sites)
    all_rates, all_currents = line(lattice, work, _ALL_RATES), line(lattice, work, _ALL_CURRENTS)
    own = _own_block(lattice, table, flavor)
    value, total_rate, total_current = splat(0.0), splat(0.0), splat(0.0)
    for bond in range(lattice.bonds):
        field, force = smear(heights, bond, shifted(own, FIELD), shifted(own, PAIRS))
        value = multiply_add(force, get(heights, bond), value)
        put(changes, bond, force * get(directions, bond))
        put(line(lattice, work, _RATES), bond, field + usual[bond] + get(line(lattice, work, _ALL_FIELDS), bond))
    for bond in range(lattice.bonds):
        right, direction = quick_exp(get(line(lattice, work, _RATES), bond)), get(directions, bond)
        left, is_open = 0.5 / right, direction * direction
        even, odd = multiply_add(0.5, right, left), 0.5 * right - left
        rate = multiply_add(direction, odd, is_open * even)
        put(changes, bond, multiply_add(own[REVERSE], even - direction * odd, get(changes, bond)))
        put(line(lattice, work, _RATES), bond, rate)
        put(line(lattice, work, _CURRENTS), bond, rate * direction)
        put(line(lattice, work, _OPENED_EVEN), bond, even - is_open * even)
        put(line(lattice, work, _OPENED_ODD), bond, odd - is_open * odd)
        put(all_rates, bond, get(all_rates, bond) + rate)
        put(all_currents, bond, multiply_add(rate, direction, get(all_currents, bond)))
        total_rate, total_current = total_rate + rate, multiply_add(rate, direction, total_current)
    return -0.5 * value, total_rate, total_current


@inline
def _rates_change(rates: Pointer, currents: Pointer, bond: int, table: Pointer) -> tuple[Vector, Vector]:
    """The even and odd parts that come from nearby rates."""
    even, odd = table[EVEN] * get(rates, bond), table[ODDS] * get(currents, bond)
    for step in range(1, REACH + 1):
        even = multiply_add(table[EVEN + step], get(rates, bond - step) + get(rates, bond + step), even)
        odd = multiply_add(table[ODDS + step], get(currents, bond - step) + get(currents, bond + step), odd)
    return even, odd


@inline
def _own_changes(lattice: Lattice, table: Pointer, flavor: int, rate: Vector, current: Vector, work: Pointer) -> None:
    """Completes what a flavour's hops do to its own terms."""
    directions, changes = line(lattice, work, _FLAVORS + 2 * flavor), line(lattice, work, _FLAVORS + 2 * flavor + 1)
    rates, currents = line(lattice, work, _RATES), line(lattice, work, _CURRENTS)
    opened_even, opened_odd = line(lattice, work, _OPENED_EVEN), line(lattice, work, _OPENED_ODD)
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
def _shared_changes(
    lattice: Lattice, table: Pointer, rate: Vector, current: Vector, sigma: Vector, work: Pointer
) -> None:
    """Completes what any flavour's hop does to f."""
    rates, currents = line(lattice, work, _ALL_RATES), line(lattice, work, _ALL_CURRENTS)
    evens, odds, shared = line(lattice, work, _ALL_EVEN), line(lattice, work, _ALL_ODD), shifted(table, SHARED * BLOCK)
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
def _soliton(lattice: Lattice, trial: Trial, table: Pointer, work: Pointer) -> Vector:
    """Adds its changes, those of the doped flavour to that one's own, and returns the term."""
    chances, evens, odds = line(lattice, work, _STRAINS), line(lattice, work, _RATES), line(lattice, work, _CURRENTS)
    value, tension = locate_soliton(lattice.sites, chances), table[SHARED * BLOCK + TENSION]
    for bond in range(lattice.sites):
        put(evens, bond, splat(0.0))
        put(odds, bond, splat(0.0))
    add_soliton_changes(lattice.sites, chances, tension, evens, odds)
    for bond in range(lattice.sites):
        for own, shared in ((evens, line(lattice, work, _ALL_EVEN)), (odds, line(lattice, work, _ALL_ODD))):
            put(shared, bond, get(shared, bond) + get(own, bond))
            put(own, bond, 0.0 - get(own, bond))
    add_soliton_changes(lattice.sites, chances, tension + _own_block(lattice, table, trial.doped)[TENSION], evens, odds)
    directions, changes = (
        line(lattice, work, _FLAVORS + 2 * trial.doped),
        line(lattice, work, _FLAVORS + 2 * trial.doped + 1),
    )
    for bond in range(lattice.sites):
        put(changes, bond, multiply_add(get(odds, bond), get(directions, bond), get(evens, bond) + get(changes, bond)))
    return value


@inline
def _clipped(table: Pointer, value: Vector) -> Vector:
    return 0.0 - at_least(0.0 - at_least(value, -table[RANGE]), -table[RANGE])


@routine
def evaluate(
    lattice: Lattice,
    factors: Factors,
    trial: Trial,
    table: Pointer,
    walkers: Floats,
    first: int,
    last: int,
    work: Pointer,
) -> None:
    """For the walkers from `first` on, starts `work` with three vectors: exp(f) ω_Ψ, exp(f), and f unclipped."""
    words = line(lattice, work, _FLAVORS + 2 * lattice.flavors)
    gather_occupations(lattice, walkers, first, last, words)
    value, sigma = _total_density(lattice, trial, table, words, work)
    rate, current = splat(0.0), splat(0.0)
    total, product = (splat(0.0), splat(0.0)), (splat(1.0), splat(0.0))
    for flavor in range(lattice.flavors):
        centre = _read_flavor(lattice, trial, table, words, flavor, work)
        z = phase_of(trial.phases, centre, shifted(line(lattice, work, _FLAVORS + 2 * flavor + 1), LANES * _PHASE))
        pairs, own_rate, own_current = _sketch_rates(lattice, trial, table, flavor, work)
        _own_changes(lattice, _own_block(lattice, table, flavor), flavor, own_rate, own_current, work)
        value, rate, current = value + pairs + single_phase_term(table, z), rate + own_rate, current + own_current
        total, product = (total[0] + z[0], total[1] + z[1]), turned(product, z[0], z[1])
    _shared_changes(lattice, table, rate, current, sigma, work)
    if trial.doped >= 0:
        value += _soliton(lattice, trial, table, work)
    value += table[STRENGTH] * rate + order_term(table, sigma) + joint_phase_term(table, total, product)

    flow, rates = splat(0.0), line(lattice, work, _RATES)
    evens, odds = line(lattice, work, _ALL_EVEN), line(lattice, work, _ALL_ODD)
    for flavor in range(lattice.flavors):
        directions, changes = line(lattice, work, _FLAVORS + 2 * flavor), line(lattice, work, _FLAVORS + 2 * flavor + 1)
        z = get(changes, _PHASE), get(changes, _PHASE + 1)
        right = phase_change(table, z, total, product, trial.phases[1, 0], trial.phases[1, 1])
        left = phase_change(table, z, total, product, trial.phases[1, 0], -trial.phases[1, 1])
        even, odd = value + 0.5 * (right + left), 0.5 * (right - left)
        gather_rates(lattice, factors, walkers, first, last, flavor, rates)
        for bond in range(lattice.bonds):
            after = multiply_add(
                get(directions, bond), odd + get(odds, bond), even + get(evens, bond) + get(changes, bond)
            )
            flow = multiply_add(get(rates, bond), quick_exp(_clipped(table, after)), flow)

    for lane in range(LANES):
        work[lane] = walker_in(lattice, walkers, first, last, lane)[POTENTIAL]
    weight = quick_exp(_clipped(table, value))
    for index, vector in enumerate((weight * get(work, 0) - flow, weight, value)):
        put(work, index, vector)
