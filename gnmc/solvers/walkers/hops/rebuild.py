"""The computation of a walker's rates from its occupations alone, which removes the rounding errors of its hops."""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, as_bytes, as_integers, pointer, shifted
from gnmc.compiler.vectors import Vector, at_least, load, multiply_add, running_sums, splat, store
from gnmc.solvers.walkers.hops.bonds import apply_bonds
from gnmc.solvers.walkers.hops.centres import centres_of
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.flavors import apply_mutual, own_energy
from gnmc.solvers.walkers.hops.lattice import GROUP, OWN, SHARED, Lattice
from gnmc.solvers.walkers.hops.layout import (
    DENSITY,
    LANE_SUMS,
    ON_EVEN_SITES,
    POTENTIAL,
    RUNNING_RATES,
    TOTAL_CENTRE,
    WIDTH,
)


@inline
def local_energy(walker: Pointer) -> float:
    """Return the local energy ω, which is the potential energy minus the total rate Γ."""
    return walker[POTENTIAL] - walker[WIDTH]


@inline
def lane_factors(walker: Pointer, factors: Factors) -> Vector:
    """Return the factor on each lane's rates from the guide's terms in σ and in the total centre.

    It depends only on a move's direction and on its bond's parity, which all moves of a lane have in common.
    """
    ratios = load(pointer(factors.order_ratios), LANES * as_integers(walker)[ON_EVEN_SITES])
    if len(factors.total_centre_ratios):
        ratios *= load(pointer(factors.total_centre_ratios), LANES * as_integers(walker)[TOTAL_CENTRE])
    return ratios


@inline
def sum_rates(walker: Pointer, factors: Factors) -> None:
    """Set the walker's running sums of the rates over the lanes. The last of them is the total rate Γ."""
    store(walker, RUNNING_RATES, running_sums(load(walker, LANE_SUMS) * lane_factors(walker, factors)))


@inline
def open_ratios(lattice: Lattice, walker: Pointer, first_flavor: int, last_flavor: int, move: int) -> Vector:
    """Return the sum of the positive `own` over a range of flavours, for the eight moves from `move` on."""
    total = splat(0.0)
    for flavor in range(first_flavor, last_flavor):
        total += at_least(load(walker, lattice.own + flavor * lattice.span + move), 0.0)
    return total


@inline
def scale(own: Pointer, factors: Vector, move: int) -> Vector:
    """Multiply eight entries of `own` by `factors` in place, and return them with zeros for the blocked moves."""
    ratios = load(own, move) * factors
    store(own, move, ratios)
    return at_least(ratios, 0.0)


@inline
def group_moves(lattice: Lattice, group: int) -> tuple[int, int]:
    """Return the first move of a group and the end of its range. A lattice without groups counts as one group."""
    return GROUP * group, GROUP * (group + 1) if group + 1 < lattice.groups else lattice.span


@inline
def sum_flavors(lattice: Lattice, walker: Pointer) -> Vector:
    """Set `available` and the groups' sums of a walker that is not folded, and return its lane sums."""
    lane_sums = splat(0.0)
    for group in range(max(lattice.groups, 1)):
        (first, last), sums = group_moves(lattice, group), splat(0.0)
        for move in range(first, last, LANES):
            available = open_ratios(lattice, walker, 0, lattice.flavors, move)
            store(walker, lattice.available + move, available)
            sums = multiply_add(available, load(walker, lattice.shared + move), sums)
        if lattice.groups:
            store(walker, lattice.group_sums + LANES * group, sums)
        lane_sums += sums
    return lane_sums


@inline
def _recount(lattice: Lattice, walker: Pointer) -> None:
    """Set the walker's density, count on even sites, total centre and potential energy from its occupations."""
    occupation, density = as_bytes(shifted(walker, lattice.occupation)), shifted(walker, DENSITY)
    on_even_sites, centre = 0, 0
    for site in range(lattice.sites):
        count = 0
        for flavor in range(lattice.flavors):
            count += occupation[flavor * lattice.sites + site]
        density[site] = count
        on_even_sites += count * (1 - (site & 1))
        centre += count * site
    as_integers(walker)[TOTAL_CENTRE] = centre % lattice.sites
    as_integers(walker)[ON_EVEN_SITES], density[lattice.sites] = on_even_sites, lattice.flavors + 1

    partners, pairs = pointer(lattice.partner_sites), pointer(lattice.partner_pairs)
    width, potential = lattice.partner_sites.shape[1], lattice.constant
    for site in range(lattice.sites):
        felt = 0.0
        for index in range(site * width, (site + 1) * width):
            felt += pairs[index] * density[partners[index]]
        potential += density[site] * (0.5 * felt + pointer(lattice.field)[site])
        for flavor in range(len(lattice.flavor_field)):
            potential += occupation[flavor * lattice.sites + site] * own_energy(lattice, walker, flavor, site, 0.5)
    walker[POTENTIAL] = potential


@routine
def rebuild(
    lattice: Lattice, factors: Factors, walkers: Floats, first: int, last: int, recount: bool, scratch: Pointer
) -> None:
    """Compute all rates of the walkers from `first` up to `last` from their occupations.

    With `recount`, the densities and the potential energy are computed too. That is not needed if only the guide has
    changed.
    """
    sites, span = lattice.sites, lattice.span
    shared_table = pointer(factors.insert[SHARED])
    site_rows, rows, signs = pointer(lattice.site_rows), as_integers(shifted(scratch, span)), scratch
    for move in range(2 * lattice.bonds, span):
        signs[move] = 0.0
    for index in range(first, last):
        walker = shifted(pointer(walkers), index * lattice.size)
        shared = shifted(scratch, 2 * span) if lattice.folded else shifted(walker, lattice.shared)
        if recount:
            _recount(lattice, walker)
        for place in range(lattice.hop_counts, lattice.group_sums):
            walker[place] = 0.0
        for move in range(0, span, LANES):
            store(shared, move, load(pointer(factors.empty), move))
        if len(factors.bond_ratios):
            apply_bonds(lattice, factors.bond_ratios, walker, shared)

        for flavor in range(lattice.flavors):
            occupied = shifted(as_bytes(shifted(walker, lattice.occupation)), flavor * sites)
            own, own_table = (
                shifted(walker, lattice.own + flavor * span),
                pointer(factors.insert[lattice.parts[flavor]]),
            )
            particles, centre = 0, 0
            for site in range(sites):
                rows[particles] = site_rows[site]
                particles += occupied[site]
                centre += site * occupied[site]
                if site < lattice.bonds:
                    step = 2 * (occupied[site] + 0.0 - occupied[site + 1 if site + 1 < sites else 0])
                    signs[2 * site], signs[2 * site + 1] = at_least(step - 1, -1.0), at_least(-step - 1, -1.0)
            centres_of(lattice, walker)[flavor] = centre = centre % sites if lattice.parts[flavor] == OWN else sites
            pull = load(pointer(factors.centre_ratios), LANES * centre) if len(factors.centre_ratios) else splat(1.0)
            empty = pointer(factors.own_empty[lattice.kinds[flavor]])
            for move in range(0, span, LANES):
                own_ratio, shared_ratio = pull * load(empty, move), load(shared, move)
                for particle in range(particles):
                    own_ratio *= load(own_table, rows[particle] + move)
                    shared_ratio *= load(shared_table, rows[particle] + move)
                store(own, move, own_ratio * load(signs, move))
                store(shared, move, shared_ratio)

        apply_mutual(lattice, factors.mutual_ratios, walker)
        lane_sums = splat(0.0)
        if lattice.folded:
            for flavor in range(lattice.flavors):
                own, flavor_sums = shifted(walker, lattice.own + flavor * span), splat(0.0)
                for move in range(0, span, LANES):
                    flavor_sums += scale(own, load(shared, move), move)
                store(walker, lattice.available + flavor * LANES, flavor_sums)
                lane_sums += flavor_sums
        else:
            lane_sums = sum_flavors(lattice, walker)
        store(walker, LANE_SUMS, lane_sums)
        sum_rates(walker, factors)
