"""This module measures the observables at equal times in a matrix product state."""

import itertools

import numpy as np
from tenpy.networks.mps import MPS

from gnmc.base.arrays import Floats
from gnmc.observables.catalogue.covariance import covariance_columns
from gnmc.observables.catalogue.green_function import flavor_signs, green_function, nonzero_distances
from gnmc.observables.catalogue.transfers import OF_TWO_FLAVORS, equivalent_pairs, flavor_columns, two_flavor_columns
from gnmc.observables.kinds import FromMoments, Need
from gnmc.observables.lookup import columns_for, needing, needs_of, of_kind, values_from_columns, values_of
from gnmc.observables.series import as_series
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA_2, SIGMA_4, Columns, bond_weights, moments_of, sigma_origins
from gnmc.solvers.dmrg.chain import Chain, ring_signs

_RENYI_ORDERS = {Need.SCHMIDT_SPECTRUM: 1, Need.PURITY: 2}
_STATES_AT_ONCE = 256


def occupations_of(chain: Chain, state: MPS) -> Floats:
    """Return the mean occupations by [flavour, site]."""
    tensors = chain.ordering.tensors
    return np.array([state.expectation_value(f"N{flavor}", tensors[flavor]) for flavor in range(len(tensors))])


def _products(chain: Chain, state: MPS, operators: tuple[str, str], flavors: tuple[int, int]) -> Floats:
    """Return ⟨A_i B_j⟩ for all pairs of sites, where A acts on the first flavour and B on the second."""
    names = (f"{name}{flavor}" for name, flavor in zip(operators, flavors, strict=True))
    tensors = (np.sort(chain.ordering.tensors[flavor]) for flavor in flavors)
    table = state.correlation_function(*names, *tensors, hermitian=flavors[0] == flavors[1])
    return table[np.ix_(chain.ordering.places, chain.ordering.places)]


def _covariance(chain: Chain, state: MPS, means: Floats, is_on_site: bool) -> Floats:
    """Return the covariance of the occupations by [flavour, site, flavour, site], or only its part within sites."""
    covariance, tensors = np.zeros(means.shape * 2), chain.ordering.tensors
    for one, other in itertools.combinations_with_replacement(range(len(means)), 2):
        if is_on_site:
            terms = ([(f"N{one}", first), (f"N{other}", second)] for first, second in tensors[[one, other]].T)
            block = np.diag(list(map(state.expectation_value_term, terms)) - means[one] * means[other])
        else:
            block = _products(chain, state, ("N", "N"), (one, other)) - np.outer(means[one], means[other])
        covariance[one, :, other], covariance[other, :, one] = block, block.T
    return covariance


def _quadratic_moments(model: Model, columns: Columns, means: Floats, covariance: Floats | None) -> Floats:
    """Return the means of the moments that are at most quadratic in the occupations.

    For such a function f, ⟨f⟩ = f(μ) + Σ λ [f(μ + v) + f(μ − v) − 2 f(μ)]/2, where μ holds the mean occupations, and
    the sum runs over the eigenvalues λ and the eigenvectors v of their covariance.
    """
    centre = moments_of(model, columns, means[None])[0]
    if covariance is None:
        return centre
    variances, directions = np.linalg.eigh(covariance.reshape(means.size, means.size))
    total = centre.copy()
    for part in np.array_split(np.arange(means.size), -(-means.size // _STATES_AT_ONCE)):
        shifts = directions.T[part].reshape(-1, *means.shape)
        above, below = (moments_of(model, columns, means + sign * shifts) for sign in (1, -1))
        total += variances[part] @ ((above + below) / 2 - centre)
    return total


def _sigma_moment(chain: Chain, state: MPS, exponent: int) -> float:
    model, total = chain.model, 0.0
    for origin, weight in enumerate(sigma_origins(model)):
        if weight:
            weights = np.tile(np.roll(model.stagger, origin), (model.flavors, 1)) / (model.sites * model.flavors)
            total += weight * chain.power(weights, exponent).expectation_value(state)
    return total


def _hop_rates(chain: Chain, state: MPS) -> Floats:
    """Return minus the kinetic energy on each bond."""
    model, tensors = chain.model, chain.ordering.tensors
    means = np.empty((model.flavors, model.bonds))
    for flavor, bond in np.ndindex(means.shape):
        term = [(f"Cd{flavor}", tensors[flavor, bond]), (f"C{flavor}", tensors[flavor, (bond + 1) % model.sites])]
        means[flavor, bond] = state.expectation_value_term(term)
    if model.is_ring:
        means[:, -1] *= ring_signs(model)
    return 2 * (model.hamiltonian.hopping * means).sum(axis=0)


def _by_distance(model: Model, table: Floats, ring_sign: float) -> Floats:
    """Return the mean of table[n, n + R] for each R from 0. A pair that wraps round a ring has this sign."""
    site = np.arange(model.sites)
    other = site + np.arange(model.farthest + 1)[:, None]
    factors = np.where(other < model.sites, 1.0, ring_sign if model.is_ring else 0.0)
    return np.sum(factors * table[site, other % model.sites], axis=1) / model.pair_counts


def _hop_means(chain: Chain, state: MPS) -> Floats:
    """Return the mean of ⟨c†_n c_{n+R}⟩ by [flavour, R from 0]."""
    model = chain.model
    means, allowed = np.zeros((model.flavors, model.farthest + 1)), [0, *nonzero_distances(model)]
    for flavor, sign in enumerate(ring_signs(model)):
        table = _products(chain, state, ("Cd", "C"), (flavor, flavor))
        means[flavor, allowed] = _by_distance(model, table, sign)[allowed]
    return means


def _two_flavor_table(chain: Chain, state: MPS, need: Need, one: int, other: int) -> Floats:
    """Return ⟨A_i A†_j⟩ for all pairs of sites.

    A creates a pair of the flavours `one` and `other` or, for spin flips, turns `other` into `one`.
    """
    ordering, (added, removed) = chain.ordering, ("Cd", "C") if need is Need.PAIRS else ("C", "Cd")
    starts = len(ordering.groups) * np.arange(chain.model.sites)  # the first tensor of each place in the MPS
    first, second = ordering.tensors[[one, other], 0].tolist()  # site 0 has the first place
    term, adjoint = (
        [(f"Cd{one}", first), (f"{added}{other}", second)],
        [(f"{removed}{other}", second), (f"C{one}", first)],
    )
    table = np.diag(
        [state.expectation_value_term([(name, at + start) for name, at in term + adjoint]) for start in starts]
    )
    for place, start in enumerate(starts[:-1], 1):
        row = state.term_correlation_function_right(term, adjoint, start, starts[place:])
        table[place - 1, place:] = table[place:, place - 1] = row
    return table[np.ix_(ordering.places, ordering.places)]


def _two_flavor_means(chain: Chain, state: MPS, need: Need) -> Floats:
    """Return the mean correlation of pairs or of spin flips for each R from 0, averaged over the equal flavours."""
    pairs = equivalent_pairs(chain.model)
    unordered = [(one, other) for one, other in pairs if one < other or (other, one) not in pairs]
    table = np.mean([_two_flavor_table(chain, state, need, *pair) for pair in unordered], axis=0)
    return _by_distance(chain.model, table, ring_signs(chain.model)[:2].prod())


def measure(chain: Chain, state: MPS, observables: tuple[str, ...], means: Floats, energy: float) -> dict[str, float]:
    """Return the values of the observables at equal times, with the symmetries imposed.

    `means` are the state's occupations, and `energy` is its energy.
    """
    model, needs, by_need = chain.model, needs_of(observables), dict[Need, Floats]()
    columns = columns_for(model, observables)
    reach = model.sites if Need.DENSITY_PAIRS in needs else max(columns.distances, columns.flavor_distances)
    covariance = _covariance(chain, state, means, is_on_site=reach == 1) if reach else None
    moments = _quadratic_moments(model, columns, means, covariance)
    wanted = {column for one in of_kind(observables, FromMoments) for column in one.columns(columns)}
    for column, exponent in ((SIGMA_2, 2), (SIGMA_4, 4)):
        if column in wanted:
            moments[column] = _sigma_moment(chain, state, exponent)
    if columns.bond_orbits or columns.potentials:
        rates = _hop_rates(chain, state)
        moments[columns.span("potentials")] = energy + rates.sum()
        if columns.bond_orbits:
            moments[columns.span("bond_orbits")] = rates @ bond_weights(model)
    values = values_of(model, columns, observables, moments)
    if columns.potentials:
        values["kinetic_energy"] = values["kinetic_energy"] + energy
    if needs & {Need.ONE_BODY, Need.FLAVOR_ONE_BODY}:
        hops = _hop_means(chain, state)
        by_need[Need.FLAVOR_ONE_BODY] = flavor_columns(model, hops)
        if Need.ONE_BODY in needs:
            values |= green_function(model, np.ravel(flavor_signs(model) @ hops[:, 1:]) / model.flavors)
    for need in needs.intersection(OF_TWO_FLAVORS):
        by_need[need] = two_flavor_columns(model, _two_flavor_means(chain, state, need))
    if covariance is not None and Need.DENSITY_PAIRS in needs:
        excesses = means.sum(axis=0) - model.mean_density
        products = covariance.sum(axis=(0, 2)) + np.outer(excesses, excesses)
        by_need[Need.DENSITY_PAIRS] = covariance_columns(model, excesses, products)
    values |= values_from_columns(model, observables, by_need)
    cuts = len(chain.ordering.groups) * np.arange(1, model.sites // 2 + 1)
    for need, order in _RENYI_ORDERS.items():
        for name in needing(observables, need):
            values |= as_series(name, state.entanglement_entropy(order, cuts))
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}
