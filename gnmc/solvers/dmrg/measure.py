"""The observables at equal times of a matrix product state."""

import itertools

import numpy as np
from tenpy.networks.mps import MPS

from gnmc.base.arrays import Floats
from gnmc.observables.catalogue.green_function import flavor_signs, green_function, nonzero_distances
from gnmc.observables.kinds import FromMoments, Need
from gnmc.observables.lookup import columns_for, needing, needs_of, of_kind, values_of
from gnmc.observables.series import as_series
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


def _quadratic_moments(chain: Chain, state: MPS, columns: Columns, means: Floats) -> Floats:
    """Return the means of the moments that are at most quadratic in the occupations.

    For such a function f, ⟨f⟩ = f(μ) + Σ λ [f(μ + v) + f(μ − v) − 2 f(μ)]/2, where μ holds the mean occupations, and
    the sum runs over the eigenvalues λ and the eigenvectors v of their covariance.
    """
    centre = moments_of(chain.model, columns, means[None])[0]
    reach = max(columns.distances, columns.flavor_distances)
    if not reach:
        return centre
    covariance = _covariance(chain, state, means, is_on_site=reach == 1).reshape(means.size, means.size)
    variances, directions = np.linalg.eigh(covariance)
    total = centre.copy()
    for part in np.array_split(np.arange(means.size), -(-means.size // _STATES_AT_ONCE)):
        shifts = directions.T[part].reshape(-1, *means.shape)
        above, below = (moments_of(chain.model, columns, means + sign * shifts) for sign in (1, -1))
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


def _green_columns(chain: Chain, state: MPS) -> Floats:
    model, site = chain.model, np.arange(chain.model.sites)
    means = np.zeros((model.flavors, model.farthest))
    for flavor, sign in enumerate(ring_signs(model)):
        table = _products(chain, state, ("Cd", "C"), (flavor, flavor))
        for distance in nonzero_distances(model):
            factors = np.where(site + distance < model.sites, 1.0, sign if model.is_ring else 0.0)
            means[flavor, distance - 1] = factors @ table[site, (site + distance) % model.sites]
    return np.ravel(flavor_signs(model) @ means / (model.flavors * model.pair_counts[1:]))


def measure(chain: Chain, state: MPS, observables: tuple[str, ...], means: Floats, energy: float) -> dict[str, float]:
    """Return the values of the observables at equal times, with the symmetries imposed.

    `means` are the state's occupations, and `energy` is its energy.
    """
    model = chain.model
    columns = columns_for(model, observables)
    moments = _quadratic_moments(chain, state, columns, means)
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
    if Need.ONE_BODY in needs_of(observables):
        values |= green_function(model, _green_columns(chain, state))
    cuts = len(chain.ordering.groups) * np.arange(1, model.sites // 2 + 1)
    for need, order in _RENYI_ORDERS.items():
        for name in needing(observables, need):
            values |= as_series(name, state.entanglement_entropy(order, cuts))
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}
