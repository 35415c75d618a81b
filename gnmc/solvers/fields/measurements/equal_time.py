"""This module measures the energy, the moments and the Green function in one field, by Wick's theorem.

With the one-body matrix P = right leftᵀ, a flavour has ⟨n_i n_j⟩ = P_ii P_jj + δ_ij P_ii − P_ij P_ji. The last two
terms are its *exchange* part. Different flavours are independent in a given field.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.observables.catalogue.covariance import covariance_columns
from gnmc.observables.catalogue.green_function import flavor_signs, nonzero_distances
from gnmc.observables.catalogue.transfers import flavor_columns, two_flavor_columns
from gnmc.observables.kinds import Need
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.moments import Columns, bond_weights, by_orbit
from gnmc.solvers.fields.measurements.slices import Slices

_ENTRIES_AT_A_TIME = 1 << 18  # the entries of P that are computed at once, so that they stay in the cache


@dataclass(frozen=True)
class Local:
    """These quantities involve only single sites and neighbours. The first axis of each array runs over the slices."""

    occupations: list[Floats]  # of one flavour of each species
    density: Floats
    hop_rates: Floats  # minus the kinetic energy of each bond
    potential: Floats

    @property
    def energy(self) -> Floats:
        return self.potential - self.hop_rates.sum(axis=1)


def local_values(model: GrossNeveu, species: Sequence[Slices]) -> Local:
    occupations, density = [one.densities() for one in species], np.zeros((len(species[0].right), model.sites))
    hop_rates, spreads = np.zeros_like(density), np.zeros_like(density)
    for one, filled in zip(species, occupations, strict=True):
        (forward, backward), variances = one.hops(), filled * (1 - filled)
        density += one.flavors * filled
        hop_rates += one.flavors * model.amplitude * (forward + backward)
        spreads += one.flavors * (variances + np.roll(variances, -1, axis=1) + 2 * forward * backward)
    squares = ((density - np.roll(density, -1, axis=1)) ** 2 + spreads)[:, : model.bonds].sum(axis=1)
    potential = density @ model.site_energies - model.coupling**2 / (8 * model.flavors) * squares
    return Local(occupations, density, hop_rates[:, : model.bonds], potential)


def _mean_one_body(one: Slices, weights: Floats) -> Floats:
    """Return the mean of P by [reading, site, site]. All slices that have the same weights share one product."""
    sites = one.right.shape[1]
    edges = [*np.flatnonzero(np.diff(weights, prepend=0).any(axis=0))]
    sums = np.empty((len(edges) - 1, sites, sites), np.float32)
    for total, (first, last) in zip(sums, itertools.pairwise(edges), strict=True):
        right, left = (states[first:last].swapaxes(0, 1).reshape(sites, -1) for states in (one.right, one.left))
        np.matmul(right, left.T, out=total)
    return np.tensordot(weights[:, edges[:-1]], sums, 1)


def _mean_entrywise(weights: Floats, first: Slices, second: Slices, is_crossed: bool) -> Floats:
    """Return the mean of P_ij P'_ij, or of the crossed P_ij P'_ji, for the matrices P and P' of two species."""
    sites, used = first.right.shape[1], np.flatnonzero(weights.any(axis=0))
    mean, count = np.zeros((len(weights), sites**2)), max(_ENTRIES_AT_A_TIME // sites**2, 8)
    rows, columns = (second.left, second.right) if is_crossed else (second.right, second.left)
    for start in range(used[0], used[-1] + 1, count):
        part = slice(start, min(start + count, used[-1] + 1))
        entries = first.right[part] @ first.left[part].swapaxes(1, 2)
        entries *= rows[part] @ columns[part].swapaxes(1, 2)
        mean += weights[:, part].astype(np.float32) @ entries.reshape(len(entries), -1)
    return mean.reshape(-1, sites, sites)


def _pair_sums(model: GrossNeveu, matrices: Floats, count: int, seam: int = 1) -> Floats:
    """Sum the entries (n, n + R) over n, for R from 0 to `count` − 1. Pairs that wrap round get the sign `seam`."""
    site = np.arange(model.sites)[:, None]
    other = site + np.arange(count)
    factors = np.where(other < model.sites, 1, seam * model.is_ring)
    return np.einsum("rnd,nd->rd", matrices[:, site, other % model.sites], factors)


def _mean_products(weights: Floats, values: Floats) -> Floats:
    """Return the weighted means of v_i v_j by [reading, i, j], for values v by [slice, site]."""
    return (weights[:, None] * values.T) @ values


def _sigma_moments(model: GrossNeveu, species: Sequence[Slices], local: Local, with_fourth: bool) -> Floats:
    """Return ⟨σ⟩, ⟨σ²⟩ and ⟨σ⁴⟩ by [slice, moment]. The last is left at zero unless it is asked for.

    σ is the staggered density. With X = leftᵀ (−1)^n right, a flavour's generating function is det(cosh λ + X sinh λ).
    Its cumulants k1 to k4 add over the flavours.
    """
    k1, (k2, k3, k4) = local.density @ model.stagger, np.zeros((3, len(local.density)))
    for one, filled in zip(species, local.occupations, strict=True):
        count = one.determinant.species.particles
        # Since leftᵀ right = 1, X is twice the sum over the even sites, minus 1.
        even = one.left[:, ::2, :count].swapaxes(1, 2) @ one.right[:, ::2, :count]
        on_even = filled[:, ::2].sum(axis=1)
        variance = 4 * (on_even - np.einsum("tij,tji->t", even, even, dtype=float))
        k2 += one.flavors * variance
        if with_fourth:
            matrices = 2 * even - np.eye(count, dtype=np.float32)
            squares = matrices @ matrices
            third, fourth = (np.einsum("tij,tji->t", squares, power, dtype=float) for power in (matrices, squares))
            k3 += one.flavors * 2 * (third - (2 * on_even - count))
            k4 += one.flavors * (8 * (count - variance) - 6 * fourth - 2 * count)
    fourth = k4 + 4 * k3 * k1 + 3 * k2**2 + 6 * k2 * k1**2 + k1**4 if with_fourth else 0 * k1
    return np.column_stack([k1, k2 + k1**2, fourth]) / float(model.sites * model.flavors) ** np.array([1, 2, 4])


class EqualTime:
    """This class averages one field's observables over the slices, with `weights` by [reading, slice]."""

    def __init__(self, model: GrossNeveu, species: Sequence[Slices], local: Local, weights: Floats) -> None:
        self.model, self.species, self.local, self.weights = model, species, local, weights

    @cached_property
    def one_body(self) -> list[Floats]:
        """The mean of P for each species, by [reading, site, site]."""
        return [_mean_one_body(one, self.weights) for one in self.species]

    @cached_property
    def exchange(self) -> Floats:
        """The exchange part of ⟨ρ_i ρ_j⟩, by [reading, i, j]."""
        parts = [
            (self.weights @ filled)[:, None] * np.eye(self.model.sites) - _mean_entrywise(self.weights, one, one, True)
            for one, filled in zip(self.species, self.local.occupations, strict=True)
        ]
        return np.tensordot([one.flavors for one in self.species], parts, 1)

    def _flavor_pairs(self) -> Array:
        """Return the mean over the flavours of ⟨s_i s_j⟩, where s is a flavour's occupation less the flavours' mean."""
        flavors, pairs = self.model.flavors, self.exchange * (1 - 1 / self.model.flavors)
        for one, filled in zip(self.species, self.local.occupations, strict=True) if len(self.species) > 1 else ():
            pairs = pairs + one.flavors * _mean_products(self.weights, filled - self.local.density / flavors)
        return pairs / flavors

    def moments(self, columns: Columns, with_fourth: bool) -> Floats:
        """Return the rows that `physics/moments.py` defines. ⟨σ⁴⟩ is left at zero unless it is asked for."""
        model, local, weights = self.model, self.local, self.weights
        parts = [weights @ _sigma_moments(model, self.species, local, with_fourth)]
        if columns.distances:
            pairs = _mean_products(weights, local.density / model.flavors - 0.5) + self.exchange / model.flavors**2
            parts.append(_pair_sums(model, pairs, columns.distances))
        if columns.orbits:
            parts.append(by_orbit(model, weights @ local.density - model.mean_density))
        if columns.flavor_distances:
            parts.append(_pair_sums(model, self._flavor_pairs(), columns.flavor_distances))
        for one, filled in zip(self.species, local.occupations, strict=True) if columns.flavor_orbits else ():
            parts.append(by_orbit(model, weights @ filled - one.determinant.species.particles / model.sites))
        if columns.potentials:
            parts.append(weights @ local.hop_rates.sum(axis=1))
        if columns.bond_orbits:
            parts.append(weights @ local.hop_rates @ bond_weights(model))
        return np.column_stack(parts)

    def _by_distance(self, matrices: Floats, seam: int) -> Floats:
        """Return the mean of the entries (n, n + R) and (n + R, n), by [reading, R from 0]."""
        sums = _pair_sums(self.model, matrices + matrices.swapaxes(1, 2), self.model.farthest + 1, seam)
        return sums / (2 * self.model.pair_counts)

    @cached_property
    def _species_of_flavors(self) -> list[int]:
        counts = [one.determinant.species.particles for one in self.species]
        return [counts.index(count) for count in self.model.particles]

    @cached_property
    def _hops(self) -> Floats:
        """The means of c†_n c_{n+R} by [reading, flavour, R from 0]. What symmetry forbids is set to zero."""
        pairs = zip(self.species, self.one_body, strict=True)
        means = np.stack([self._by_distance(matrices, one.determinant.species.seam) for one, matrices in pairs], axis=1)
        return (means * self._is_allowed if self.model.is_half_filled else means)[:, self._species_of_flavors]

    @property
    def _is_allowed(self) -> Array:
        return np.isin(np.arange(self.model.farthest + 1), [0, *nonzero_distances(self.model)])

    def green(self) -> Floats:
        """Return the columns that `green_columns` counts."""
        means = flavor_signs(self.model) @ (self._hops * self._is_allowed)[..., 1:] / self.model.flavors
        return means.reshape(len(means), -1)

    def columns(self, need: Need) -> Floats:
        """Return the columns of the observable that has this need, as its module in the catalogue lays them out."""
        model, weights = self.model, self.weights
        if need is Need.FLAVOR_ONE_BODY:
            return flavor_columns(model, self._hops)
        if need is Need.DENSITY_PAIRS:
            excess = self.local.density - model.mean_density
            return covariance_columns(model, weights @ excess, _mean_products(weights, excess) + self.exchange)
        first, second = (self.species[index] for index in self._species_of_flavors[:2])
        products = _mean_entrywise(weights, first, second, need is Need.SPIN_FLIPS)
        means = self._by_distance(products, first.determinant.species.seam * second.determinant.species.seam)
        if need is Need.SPIN_FLIPS:
            means = (np.arange(model.farthest + 1) == 0) * model.particles[0] / model.sites - means
        return two_flavor_columns(model, means)
