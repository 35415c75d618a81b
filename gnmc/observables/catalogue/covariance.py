"""The covariance of the densities on any two sites.

With the excess x_i = ρ_i − `model.mean_density`, the columns are the means of x on each orbit of sites, as in
`Columns.orbits`, and then the means of x_i x_j on each orbit of pairs. An orbit is a set that symmetries relate, so a
uniform ring has only L/2 + 1 columns. `covariance_columns` builds them from the means on all sites and pairs.
"""

import functools

import numpy as np
from scipy import sparse

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.observables.kinds import FromColumns, Need, Values
from gnmc.observables.series import Series, as_series
from gnmc.physics.model import Model
from gnmc.physics.moments import by_orbit, density_orbits, orbit_count
from gnmc.physics.symmetries import symmetries


@functools.lru_cache(maxsize=4)
def pair_orbits(model: Model) -> Ints:
    """Return the number of the orbit of each pair of sites, by [site, site]. The matrix is symmetric."""
    first = np.full((model.sites, model.sites), model.sites**2)
    for operation in symmetries(model):
        image = operation.sites(model.sites)
        np.minimum(first, image[:, None] * model.sites + image, out=first)
    return np.unique(np.minimum(first, first.T), return_inverse=True)[1].reshape(first.shape)


@functools.lru_cache(maxsize=4)
def _pair_weights(model: Model) -> sparse.csr_array:
    """Return the matrix [orbit, pair] that averages over the pairs of each orbit."""
    orbits = pair_orbits(model).ravel()
    return sparse.csr_array((1 / np.bincount(orbits)[orbits], (orbits, np.arange(len(orbits)))))


def covariance_columns(model: Model, excesses: Floats, products: Floats) -> Floats:
    """Return the columns, from the means of x_i by [..., site] and those of x_i x_j by [..., site, site]."""
    of_pairs = (_pair_weights(model) @ products.reshape(-1, model.sites**2).T).T
    of_sites = by_orbit(model, excesses)[..., : orbit_count(model)]
    return np.concatenate([of_sites, of_pairs.reshape(*excesses.shape[:-1], -1)], axis=-1)


def weighted_covariance_columns(model: Model, weights: Floats, occupations: Array) -> Floats:
    """Return the weighted sum of the columns of states whose occupations are given by [state, flavour, site]."""
    excesses = occupations.sum(axis=1, dtype=float) - model.mean_density
    return covariance_columns(model, weights @ excesses, (excesses.T * weights) @ excesses)


def _count(model: Model) -> int:
    return orbit_count(model) + int(pair_orbits(model).max()) + 1


def _density_covariance(model: Model, columns: Floats) -> Values:
    orbits, signs = density_orbits(model)
    excesses = signs * columns[..., orbits]
    products = columns[..., orbit_count(model) + pair_orbits(model)]
    return as_series("density_covariance", products - excesses[..., :, None] * excesses[..., None, :])


OBSERVABLES = (
    FromColumns(
        name="density_covariance",
        need=Need.DENSITY_PAIRS,
        series={
            "density_covariance": Series(
                "other_site", r"\langle\rho_i\,\rho_j\rangle-\langle\rho_i\rangle\langle\rho_j\rangle", outer="site"
            )
        },
        picture="density-covariance",
        count=_count,
        formula=_density_covariance,
    ),
)
