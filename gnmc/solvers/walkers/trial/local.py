"""The terms of the trial function's exponent f that depend on heights or on σ, and their changes in each possible hop.

A hop has the *direction* d = 1 to the right and d = −1 to the left. Its change of f is stored as even + d × odd. In
this module a *rate* is the approximation exp(d ℓ) of an open move's rate, and a *current* is d times that. The
package's docstring defines the heights and ℓ.
"""

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer, pointer, shifted
from gnmc.compiler.vector_math import quick_exp
from gnmc.compiler.vectors import Vector, at_least, multiply_add, splat
from gnmc.solvers.walkers.hops.lattice import SHARED, Lattice
from gnmc.solvers.walkers.trial import terms
from gnmc.solvers.walkers.trial.lanes import MARGIN, fill_margins, get, line, occupied, put
from gnmc.solvers.walkers.trial.soliton import add_soliton_changes, locate_soliton

# The lines of the scratch space. The first six belong to all flavours together: the total density's part of ℓ, the
# summed rates and currents, the even and odd changes of f, and tension × height for the soliton. The next five are
# reused for one flavour after another. OPENED_EVEN and OPENED_ODD hold the rate that a blocked bond would have if a hop
# beside it opened a move there. From FLAVORS on, each flavour has the two lines of `lines_of`.
ALL_FIELDS, ALL_RATES, ALL_CURRENTS, ALL_EVEN, ALL_ODD, STRAINS = range(6)
HEIGHTS, RATES, CURRENTS, OPENED_EVEN, OPENED_ODD, FLAVORS = range(6, 12)
PHASE = -2  # where a flavour's phase z is kept, in the margin of its line of changes


def trial_scratch(lattice: Lattice) -> int:
    """Return the number of doubles that `evaluate` needs as scratch space."""
    return LANES * ((FLAVORS + 2 * lattice.flavors + 1) * (lattice.sites + 2 * MARGIN) + lattice.centres)


@inline
def own_block(lattice: Lattice, table: Pointer, flavor: int) -> Pointer:
    """Return the block of the table that holds the coefficients for this flavour's own heights."""
    return shifted(table, terms.BLOCK * pointer(lattice.parts)[flavor])


@inline
def lines_of(lattice: Lattice, work: Pointer, flavor: int) -> tuple[Pointer, Pointer]:
    """Return a flavour's two lines: the direction of the open move on each bond, and that move's change of f.

    The direction is 0 on a bond where the flavour can't hop.
    """
    return line(lattice, work, FLAVORS + 2 * flavor), line(lattice, work, FLAVORS + 2 * flavor + 1)


@inline
def smear(values: Pointer, site: int, one: Pointer, other: Pointer) -> tuple[Vector, Vector]:
    """Return Σ_r kernel[|r|] × values[site + r] for each of the two kernels `one` and `other`."""
    first, second = one[0] * get(values, site), other[0] * get(values, site)
    for distance in range(1, terms.REACH + 1):
        both = get(values, site - distance) + get(values, site + distance)
        first, second = multiply_add(one[distance], both, first), multiply_add(other[distance], both, second)
    return first, second


@inline
def _level_heights(lattice: Lattice, heights: Pointer, total: Vector) -> None:
    """Subtract the mean from the heights on a ring, and fill their margins. `total` is the sum of the heights."""
    if lattice.bonds == lattice.sites:
        for bond in range(lattice.bonds):
            put(heights, bond, get(heights, bond) - total * (1 / lattice.sites))
    fill_margins(lattice, heights, lattice.bonds, terms.REACH)


@inline
def total_density(
    lattice: Lattice, trial: terms.Trial, table: Pointer, words: Pointer, work: Pointer
) -> tuple[Vector, Vector]:
    """Initialise the lines that belong to all flavours together, from the heights of the total density.

    Return the sum of f's constant and its terms of first and second order in those heights, and 2σ.
    """
    heights = line(lattice, work, HEIGHTS)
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

    value, shared = splat(table[terms.OFFSET]), shifted(table, SHARED * terms.BLOCK)
    for bond in range(lattice.bonds):
        field, force = smear(heights, bond, shifted(shared, terms.FIELD), shifted(shared, terms.PAIRS))
        value -= (0.5 * force + table[terms.SITES + bond]) * get(heights, bond)
        put(line(lattice, work, ALL_FIELDS), bond, field)
        put(line(lattice, work, ALL_ODD), bond, force + table[terms.SITES + bond])
        put(line(lattice, work, ALL_RATES), bond, splat(0.0))
        put(line(lattice, work, ALL_CURRENTS), bond, splat(0.0))
    for bond in range(lattice.bonds * (trial.doped >= 0)):
        put(line(lattice, work, STRAINS), bond, shared[terms.TENSION] * get(heights, bond))
    return value, sigma * (2 / (lattice.sites * lattice.flavors))


@inline
def read_flavor(
    lattice: Lattice, trial: terms.Trial, table: Pointer, words: Pointer, flavor: int, work: Pointer
) -> Vector:
    """Fill the lines of a flavour's directions and heights, and return its centre, the sum of its positions."""
    directions, heights = lines_of(lattice, work, flavor)[0], line(lattice, work, HEIGHTS)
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
    strains = line(lattice, work, STRAINS)
    for bond in range(lattice.bonds * (flavor == trial.doped)):
        put(
            strains,
            bond,
            multiply_add(own_block(lattice, table, flavor)[terms.TENSION], get(heights, bond), get(strains, bond)),
        )
    return centre


@inline
def sketch_rates(
    lattice: Lattice, trial: terms.Trial, table: Pointer, flavor: int, work: Pointer
) -> tuple[Vector, Vector, Vector]:
    """Compute a flavour's rates exp(±ℓ), and begin its line of changes of f.

    Return the flavour's pair terms of f, the sum of its rates and the sum of its currents.
    """
    directions, changes = lines_of(lattice, work, flavor)
    heights, usual = line(lattice, work, HEIGHTS), shifted(table, pointer(trial.kinds)[flavor] + lattice.sites)
    all_rates, all_currents = line(lattice, work, ALL_RATES), line(lattice, work, ALL_CURRENTS)
    own = own_block(lattice, table, flavor)
    value, total_rate, total_current = splat(0.0), splat(0.0), splat(0.0)
    for bond in range(lattice.bonds):
        field, force = smear(heights, bond, shifted(own, terms.FIELD), shifted(own, terms.PAIRS))
        value = multiply_add(force, get(heights, bond), value)
        put(changes, bond, force * get(directions, bond))
        put(line(lattice, work, RATES), bond, field + usual[bond] + get(line(lattice, work, ALL_FIELDS), bond))
    for bond in range(lattice.bonds):
        right, direction = quick_exp(get(line(lattice, work, RATES), bond)), get(directions, bond)
        left, is_open = 0.5 / right, direction * direction
        even, odd = multiply_add(0.5, right, left), 0.5 * right - left
        rate = multiply_add(direction, odd, is_open * even)
        put(changes, bond, multiply_add(own[terms.REVERSE], even - direction * odd, get(changes, bond)))
        put(line(lattice, work, RATES), bond, rate)
        put(line(lattice, work, CURRENTS), bond, rate * direction)
        put(line(lattice, work, OPENED_EVEN), bond, even - is_open * even)
        put(line(lattice, work, OPENED_ODD), bond, odd - is_open * odd)
        put(all_rates, bond, get(all_rates, bond) + rate)
        put(all_currents, bond, multiply_add(rate, direction, get(all_currents, bond)))
        total_rate, total_current = total_rate + rate, multiply_add(rate, direction, total_current)
    return -0.5 * value, total_rate, total_current


@inline
def _rates_change(rates: Pointer, currents: Pointer, bond: int, table: Pointer) -> tuple[Vector, Vector]:
    """Return the even and the odd part of the change in the nearby rates, for a hop over `bond`."""
    even, odd = table[terms.EVEN] * get(rates, bond), table[terms.ODDS] * get(currents, bond)
    for step in range(1, terms.REACH + 1):
        even = multiply_add(table[terms.EVEN + step], get(rates, bond - step) + get(rates, bond + step), even)
        odd = multiply_add(table[terms.ODDS + step], get(currents, bond - step) + get(currents, bond + step), odd)
    return even, odd


@inline
def own_changes(lattice: Lattice, table: Pointer, flavor: int, rate: Vector, current: Vector, work: Pointer) -> None:
    """Complete a flavour's line of changes with the effect of each of its hops on its own rates.

    `table` is the flavour's block, and `rate` and `current` are the sums that `sketch_rates` has returned.
    """
    directions, changes = lines_of(lattice, work, flavor)
    rates, currents = line(lattice, work, RATES), line(lattice, work, CURRENTS)
    opened_even, opened_odd = line(lattice, work, OPENED_EVEN), line(lattice, work, OPENED_ODD)
    fill_margins(lattice, rates, lattice.bonds, terms.REACH)
    fill_margins(lattice, currents, lattice.bonds, terms.REACH)
    fill_margins(lattice, opened_even, lattice.bonds, 1)
    fill_margins(lattice, opened_odd, lattice.bonds, 1)
    far_even, far_odd = table[terms.EVEN + terms.FAR] * rate + table[terms.HOP], table[terms.ODDS + terms.FAR] * current
    for bond in range(lattice.bonds):
        even, odd = _rates_change(rates, currents, bond, table)
        even += multiply_add(table[terms.OPENING], get(opened_even, bond - 1) + get(opened_even, bond + 1), far_even)
        odd += multiply_add(table[terms.OPENING], get(opened_odd, bond - 1) + get(opened_odd, bond + 1), far_odd)
        put(changes, bond, multiply_add(odd, get(directions, bond), even + get(changes, bond)))


@inline
def shared_changes(
    lattice: Lattice, table: Pointer, rate: Vector, current: Vector, sigma: Vector, work: Pointer
) -> None:
    """Complete the lines ALL_EVEN and ALL_ODD, which hold the change of f that is the same for a hop of any flavour.

    `rate` and `current` are summed over all flavours and bonds, and `sigma` is 2σ.
    """
    rates, currents = line(lattice, work, ALL_RATES), line(lattice, work, ALL_CURRENTS)
    evens, odds, shared = (
        line(lattice, work, ALL_EVEN),
        line(lattice, work, ALL_ODD),
        shifted(table, SHARED * terms.BLOCK),
    )
    fill_margins(lattice, rates, lattice.bonds, terms.REACH)
    fill_margins(lattice, currents, lattice.bonds, terms.REACH)
    step = 4 / (lattice.sites * lattice.flavors)
    higher, lower = order_term(table, sigma + step), order_term(table, sigma - step)
    far_even = (
        shared[terms.EVEN + terms.FAR] * rate + shared[terms.HOP] + 0.5 * (higher + lower) - order_term(table, sigma)
    )
    far_odd, staggered = shared[terms.ODDS + terms.FAR] * current, 0.5 * (lower - higher)
    for bond in range(lattice.bonds):
        even, odd = _rates_change(rates, currents, bond, shared)
        put(evens, bond, even + far_even)
        put(odds, bond, odd + (far_odd + staggered + get(odds, bond)))
        staggered = 0.0 - staggered


@inline
def soliton_changes(lattice: Lattice, trial: terms.Trial, table: Pointer, work: Pointer) -> Vector:
    """Return the soliton's term of f, and add its change in each hop to the lines of changes.

    Every hop changes the total heights, and that effect goes into the lines of all flavours. A hop of the doped flavour
    also changes its own heights, and the difference goes into that flavour's line.
    """
    chances, evens, odds = line(lattice, work, STRAINS), line(lattice, work, RATES), line(lattice, work, CURRENTS)
    value, tension = locate_soliton(lattice.sites, chances), table[SHARED * terms.BLOCK + terms.TENSION]
    for bond in range(lattice.sites):
        put(evens, bond, splat(0.0))
        put(odds, bond, splat(0.0))
    add_soliton_changes(lattice.sites, chances, tension, evens, odds)
    for bond in range(lattice.sites):
        for own, shared in ((evens, line(lattice, work, ALL_EVEN)), (odds, line(lattice, work, ALL_ODD))):
            put(shared, bond, get(shared, bond) + get(own, bond))
            put(own, bond, 0.0 - get(own, bond))
    add_soliton_changes(
        lattice.sites, chances, tension + own_block(lattice, table, trial.doped)[terms.TENSION], evens, odds
    )
    directions, changes = lines_of(lattice, work, trial.doped)
    for bond in range(lattice.sites):
        put(changes, bond, multiply_add(get(odds, bond), get(directions, bond), get(evens, bond) + get(changes, bond)))
    return value


@inline
def order_term(table: Pointer, sigma: Vector) -> Vector:
    """Return the terms of f in the condensate: multiples of |x|, x², x³ and x⁴, where x = `sigma` is 2σ."""
    powers = multiply_add(
        multiply_add(table[terms.ORDER + 3], sigma, table[terms.ORDER + 2]), sigma, table[terms.ORDER + 1]
    )
    return table[terms.ORDER] * at_least(sigma, 0.0 - sigma) + powers * sigma * sigma
