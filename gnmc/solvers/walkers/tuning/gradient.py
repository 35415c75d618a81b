"""The derivatives of a walker's local energy ω and of ln Φ by the guide's parameters, at a fixed state.

ln Φ = ln Φ_free + Σ_k p_k T_k, with the parameters p_k and the terms T_k. So ∂ ln Φ/∂p_k = T_k. Since ω is the
potential energy minus the sum of the rates,

    ∂ω/∂p_k = −Σ_{s′} rate(s → s′) × (T_k(s′) − T_k(s)).

Each term is a linear combination of `features`, so these sums are first computed for each feature. In this module a
feature's *change* is Σ rate × (its change in the hop), and a site's *inflow* is the change of its density in that
sense.
"""

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer, as_bytes, as_integers, padded, pointer, shifted
from gnmc.compiler.vectors import Vector, lane_sum, load, multiply_add, splat, store
from gnmc.solvers.walkers.hops.bonds import add_bond_changes, count_bonds
from gnmc.solvers.walkers.hops.centres import centre_after, centres_of
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import OWN, Lattice
from gnmc.solvers.walkers.hops.layout import DENSITY, LANE_SUMS, ON_EVEN_SITES, TOTAL_CENTRE, WIDTH
from gnmc.solvers.walkers.hops.rebuild import lane_factors, open_ratios
from gnmc.solvers.walkers.tuning.local_features import add_near_changes, add_near_pairs, add_own_features


def gradient_scratch(lattice: Lattice, factors: Factors) -> int:
    """Return the number of doubles that `energy_gradient` and `term_values` need as scratch space."""
    return factors.order + 3 * padded(lattice.span + LANES)


@inline
def extend(lattice: Lattice, values: Pointer) -> None:
    """Extend an array over the sites to the right by the largest distance: periodically on a ring, else with zeros."""
    if lattice.bonds == lattice.sites:
        for site in range(lattice.sites // 2):
            values[lattice.sites + site] = values[site]
    else:
        for site in range(lattice.sites):
            values[lattice.sites + site] = 0.0


@inline
def correlate(sites: int, distances: int, left: Pointer, extended: Pointer, sums: Pointer) -> None:
    """Add Σ_x left[x] × extended[x + d] to `sums[d]`, for each d below `distances` rounded up to a whole vector."""
    for distance in range(0, distances, LANES):
        even, odd = load(sums, distance), splat(0.0)
        for site in range(0, sites - 1, 2):
            even = multiply_add(left[site], load(extended, site + distance), even)
            odd = multiply_add(left[site + 1], load(extended, site + 1 + distance), odd)
        if sites % 2:
            even = multiply_add(left[sites - 1], load(extended, sites - 1 + distance), even)
        store(sums, distance, even + odd)


@inline
def _dot(left: Pointer, right: Pointer, count: int) -> float:
    total = splat(0.0)
    for index in range(0, count, LANES):
        total = multiply_add(load(left, index), load(right, index), total)
    return lane_sum(total)


@inline
def _flavor_density(lattice: Lattice, walker: Pointer, flavor: int, density: Pointer) -> None:
    """Fill `density` with one flavour's occupations, and extend it."""
    occupied = shifted(as_bytes(shifted(walker, lattice.occupation)), flavor * lattice.sites)
    for site in range(lattice.sites):
        density[site] = occupied[site]
    extend(lattice, density)


@inline
def _inflow(
    lattice: Lattice,
    walker: Pointer,
    first_flavor: int,
    last_flavor: int,
    order: Vector,
    rates: Pointer,
    inflow: Pointer,
) -> float:
    """Fill `rates` by move and `inflow` by site, summed over a range of flavours, and return the total rate.

    `order` holds the lane factors of the rates.
    """
    total = splat(0.0)
    for move in range(0, lattice.span, LANES):
        rate = open_ratios(lattice, walker, first_flavor, last_flavor, move) * order
        if not lattice.folded:
            rate *= load(walker, lattice.shared + move)
        store(rates, move, rate)
        total += rate
    arriving = rates[2 * lattice.sites - 2] - rates[2 * lattice.sites - 1]
    for site in range(lattice.sites):
        leaving = rates[2 * site] - rates[2 * site + 1]
        inflow[site] = arriving - leaving
        arriving = leaving
    extend(lattice, inflow)
    return lane_sum(total)


@inline
def _add_pair_changes(
    lattice: Lattice, distances: int, density: Pointer, inflow: Pointer, rate: float, changes: Pointer
) -> None:
    """Add the change of Σ_x density[x] density[x + d] to `changes[d]`. `rate` is the total rate behind `inflow`."""
    sites = lattice.sites
    correlate(sites, distances, density, inflow, changes)
    correlate(sites, distances, inflow, density, changes)
    # These terms are of second order in a hop's change of the density. On a ring of two sites, its source and its
    # target are neighbours in both directions.
    changes[0] += 2 * rate
    changes[1] -= rate * (2 if sites == 2 == lattice.bonds else 1)


@inline
def _pairs_of(lattice: Lattice, factors: Factors, flavor: int) -> int:
    """Return the offset of the features that count this flavour's pairs."""
    return factors.same if lattice.parts[flavor] == OWN else factors.odd


@inline
def _include_odd_pairs(factors: Factors, features: Pointer) -> None:
    """Add the features `odd` to the features `same`, which count the pairs within every flavour."""
    for distance in range(factors.odd - factors.same):
        features[factors.same + distance] += features[factors.odd + distance]


@inline
def _add_centre_changes(sites: int, centre: int, rates: Pointer, changes: Pointer) -> None:
    """Add the changes of the features that indicate the value of a centre, which each hop shifts by ±1."""
    for backward in range(2):
        rate = 0.0
        for bond in range(sites):
            rate += rates[2 * bond + backward]
        changes[centre_after(centre, backward, sites)] += rate
        changes[centre] -= rate


@inline
def energy_gradient(lattice: Lattice, factors: Factors, walker: Pointer, gradient: Pointer, scratch: Pointer) -> None:
    """Fill `gradient` with ∂ω/∂p_k for each parameter p_k of the guide."""
    sites, distances, last_factor = lattice.sites, factors.odd - factors.same, lane_factors(walker, factors)
    changes, rates = scratch, shifted(scratch, factors.order)  # changes: Σ rate × change, for each feature
    inflow, density = shifted(rates, lattice.span + LANES), shifted(rates, 2 * (lattice.span + LANES))
    for feature in range(0, factors.order, LANES):
        store(changes, feature, splat(0.0))

    for flavor in range(lattice.flavors * factors.has_same):
        _flavor_density(lattice, walker, flavor, density)
        rate = _inflow(lattice, walker, flavor, flavor + 1, last_factor, rates, inflow)
        _add_pair_changes(
            lattice, distances, density, inflow, rate, shifted(changes, _pairs_of(lattice, factors, flavor))
        )
        if factors.has_near:
            add_near_changes(lattice, density, inflow, rates, shifted(changes, factors.near_same))
        add_own_features(lattice, factors, walker, flavor, inflow, 1.0, changes)
        if len(factors.centre_ratios) and lattice.parts[flavor] == OWN:
            _add_centre_changes(sites, centres_of(lattice, walker)[flavor], rates, shifted(changes, factors.centre))
    _include_odd_pairs(factors, changes)

    _inflow(lattice, walker, 0, lattice.flavors, last_factor, rates, inflow)
    if len(factors.total_centre_ratios):
        _add_centre_changes(sites, as_integers(walker)[TOTAL_CENTRE], rates, shifted(changes, factors.total_centre))
    if len(factors.bond_ratios):
        add_bond_changes(lattice, walker, rates, shifted(changes, factors.bond))
    traffic_before = rates[2 * sites - 2] + rates[2 * sites - 1]
    for site in range(sites):
        density[site] = walker[DENSITY + site]
        traffic = rates[2 * site] + rates[2 * site + 1]
        changes[factors.linear + site] = inflow[site]
        changes[factors.square + site] = 2 * density[site] * inflow[site] + traffic_before + traffic
        traffic_before = traffic
    extend(lattice, density)
    _add_pair_changes(lattice, distances, density, inflow, walker[WIDTH], shifted(changes, factors.total))

    if factors.has_near:
        add_near_changes(lattice, density, inflow, rates, shifted(changes, factors.near_total))
    store(rates, 0, load(walker, LANE_SUMS) * last_factor)
    filling, to_even = as_integers(walker)[ON_EVEN_SITES], rates[1] + rates[2] + rates[5] + rates[6]
    above, below = min(filling + 1, len(factors.order_ratios) - 1), max(filling - 1, 0)
    for parameter in range(len(factors.parameters)):
        term = shifted(pointer(factors.terms), parameter * factors.terms.shape[1])
        order = shifted(term, factors.order)
        order_change = to_even * (order[above] - order[filling])
        order_change += (walker[WIDTH] - to_even) * (order[below] - order[filling])
        gradient[parameter] = -_dot(term, changes, factors.order) - order_change


@inline
def term_values(lattice: Lattice, factors: Factors, walker: Pointer, values: Pointer, scratch: Pointer) -> None:
    """Fill `values` with ∂ ln Φ/∂p_k for each parameter p_k, which is the value of its term in the walker's state."""
    sites, distances = lattice.sites, factors.odd - factors.same
    features, density = scratch, shifted(scratch, factors.order)
    for feature in range(0, factors.order, LANES):
        store(features, feature, splat(0.0))
    for flavor in range(lattice.flavors):
        _flavor_density(lattice, walker, flavor, density)
        correlate(sites, distances, density, density, shifted(features, _pairs_of(lattice, factors, flavor)))
        if factors.has_near:
            add_near_pairs(lattice, density, density, shifted(features, factors.near_same))
        add_own_features(lattice, factors, walker, flavor, density, 0.5, features)
        if len(factors.centre_ratios) and lattice.parts[flavor] == OWN:
            features[factors.centre + centres_of(lattice, walker)[flavor]] += 1.0
    _include_odd_pairs(factors, features)
    for site in range(sites):
        density[site] = features[factors.linear + site] = walker[DENSITY + site]
        features[factors.square + site] = density[site] ** 2
    extend(lattice, density)
    correlate(sites, distances, density, density, shifted(features, factors.total))
    if factors.has_near:
        add_near_pairs(lattice, density, density, shifted(features, factors.near_total))
    if len(factors.total_centre_ratios):
        features[factors.total_centre + as_integers(walker)[TOTAL_CENTRE]] = 1.0
    if len(factors.bond_ratios):
        count_bonds(lattice, walker, shifted(features, factors.bond))
    for parameter in range(len(factors.parameters)):
        term = shifted(pointer(factors.terms), parameter * factors.terms.shape[1])
        values[parameter] = (
            _dot(term, features, factors.order) + term[factors.order + as_integers(walker)[ON_EVEN_SITES]]
        )
