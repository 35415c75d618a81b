"""From occupations to heights, and to the terms of f that are written in them."""

from gnmc.compiler.jit import inline
from gnmc.compiler.vector_math import quick_exp
from gnmc.compiler.vectors import Pointer, Vector, multiply_add, pointer, shifted, splat
from gnmc.walk.lattice import SHARED, Lattice
from gnmc.walk.trial.lanes import (
    fill_margins,
    get,
    line,
    occupied,
    put,
    smear,
)
from gnmc.walk.trial.terms import (
    BLOCK,
    FIELD,
    OFFSET,
    PAIRS,
    REACH,
    REVERSE,
    SITES,
    TENSION,
    Trial,
)
from gnmc.walk.trial.workspace import (
    ALL_CURRENTS,
    ALL_FIELDS,
    ALL_ODD,
    ALL_RATES,
    CURRENTS,
    HEIGHTS,
    OPENED_EVEN,
    OPENED_ODD,
    RATES,
    STRAINS,
    lines_of,
    own_block,
)


@inline
def _level_heights(lattice: Lattice, heights: Pointer, total: Vector) -> None:
    """`total` is their sum."""
    if lattice.bonds == lattice.sites:
        for bond in range(lattice.bonds):
            put(heights, bond, get(heights, bond) - total * (1 / lattice.sites))
    fill_margins(lattice, heights, lattice.bonds, REACH)


@inline
def total_density(
    lattice: Lattice, trial: Trial, table: Pointer, words: Pointer, work: Pointer
) -> tuple[Vector, Vector]:
    """Starts the lines of all flavours together. Returns their part of f so far, and 2σ."""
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

    value, shared = splat(table[OFFSET]), shifted(table, SHARED * BLOCK)
    for bond in range(lattice.bonds):
        field, force = smear(heights, bond, shifted(shared, FIELD), shifted(shared, PAIRS))
        value -= (0.5 * force + table[SITES + bond]) * get(heights, bond)
        put(line(lattice, work, ALL_FIELDS), bond, field)
        put(line(lattice, work, ALL_ODD), bond, force + table[SITES + bond])
        put(line(lattice, work, ALL_RATES), bond, splat(0.0))
        put(line(lattice, work, ALL_CURRENTS), bond, splat(0.0))
    for bond in range(lattice.bonds * (trial.doped >= 0)):
        put(line(lattice, work, STRAINS), bond, shared[TENSION] * get(heights, bond))
    return value, sigma * (2 / (lattice.sites * lattice.flavors))


@inline
def read_flavor(lattice: Lattice, trial: Trial, table: Pointer, words: Pointer, flavor: int, work: Pointer) -> Vector:
    """Sets its directions and heights, and returns its centre."""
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
            multiply_add(own_block(lattice, table, flavor)[TENSION], get(heights, bond), get(strains, bond)),
        )
    return centre


@inline
def sketch_rates(
    lattice: Lattice, trial: Trial, table: Pointer, flavor: int, work: Pointer
) -> tuple[Vector, Vector, Vector]:
    """One flavour's exp(± ℓ), and the start of its changes. Returns its pair terms, total rate and total current."""
    directions, changes = lines_of(lattice, work, flavor)
    heights, usual = line(lattice, work, HEIGHTS), shifted(table, pointer(trial.kinds)[flavor] + lattice.sites)
    all_rates, all_currents = line(lattice, work, ALL_RATES), line(lattice, work, ALL_CURRENTS)
    own = own_block(lattice, table, flavor)
    value, total_rate, total_current = splat(0.0), splat(0.0), splat(0.0)
    for bond in range(lattice.bonds):
        field, force = smear(heights, bond, shifted(own, FIELD), shifted(own, PAIRS))
        value = multiply_add(force, get(heights, bond), value)
        put(changes, bond, force * get(directions, bond))
        put(line(lattice, work, RATES), bond, field + usual[bond] + get(line(lattice, work, ALL_FIELDS), bond))
    for bond in range(lattice.bonds):
        right, direction = quick_exp(get(line(lattice, work, RATES), bond)), get(directions, bond)
        left, is_open = 0.5 / right, direction * direction
        even, odd = multiply_add(0.5, right, left), 0.5 * right - left
        rate = multiply_add(direction, odd, is_open * even)
        put(changes, bond, multiply_add(own[REVERSE], even - direction * odd, get(changes, bond)))
        put(line(lattice, work, RATES), bond, rate)
        put(line(lattice, work, CURRENTS), bond, rate * direction)
        put(line(lattice, work, OPENED_EVEN), bond, even - is_open * even)
        put(line(lattice, work, OPENED_ODD), bond, odd - is_open * odd)
        put(all_rates, bond, get(all_rates, bond) + rate)
        put(all_currents, bond, multiply_add(rate, direction, get(all_currents, bond)))
        total_rate, total_current = total_rate + rate, multiply_add(rate, direction, total_current)
    return -0.5 * value, total_rate, total_current
