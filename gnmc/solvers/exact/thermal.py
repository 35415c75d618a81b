"""Averages at a temperature, from the whole spectrum of each sector of particle numbers."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.green_function import green_function
from gnmc.observables.catalogue.hopping import with_energy
from gnmc.observables.kinds import Diagonal, Need
from gnmc.observables.lookup import columns_for, needs_of, of_kind, values_of
from gnmc.observables.series import as_series
from gnmc.physics.correlators import amplitudes, channels_in, connected, flavor_means
from gnmc.physics.model import Model
from gnmc.physics.moments import bond_weights, moments_of
from gnmc.physics.propagators import propagators_in
from gnmc.solvers.exact.accuracy import admixture, with_errors
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.matrix import hop_matrix, whole_spectrum
from gnmc.solvers.exact.propagators import thermal_propagators
from gnmc.solvers.exact.sectors import number_sectors, plain_sector
from gnmc.solvers.exact.whole_space import diagonal_mean

_ROUNDING = 1e-12  # relative


def _mean_hops(basis: Basis, density_matrix: Floats, distance: int) -> Floats:
    """Return ⟨c†_{n+distance} c_n + h.c.⟩ by [flavour, n]."""
    starts, columns, codes, places = basis.hops_from(basis.labels, distance)
    entries = density_matrix[np.repeat(np.arange(basis.size), np.diff(starts)), columns] * np.where(codes % 2, -1, 1)
    return np.bincount(places, entries, len(basis.amplitudes)).reshape(basis.model.flavors, -1)


def _green_columns(whole: Model, basis: Basis, density_matrix: Floats) -> Iterator[float]:
    """Yield this sector's part of the means that `green_function` takes."""
    model = basis.model
    sums = [_mean_hops(basis, density_matrix, distance).sum(axis=1) for distance in range(1, model.farthest + 1)]
    means = np.transpose(sums) / (2 * model.pair_counts[1:])
    yield from means.mean(axis=0)
    if whole.has_both_rings:
        yield from (-1.0) ** np.array(model.particles) @ means / model.flavors
    if whole.is_grand_canonical:
        yield model.mean_density / model.flavors


def _stiffness(basis: Basis, levels: Floats, vectors: Floats, chances: Floats) -> float:
    """Return (L/2) d²F/dφ² by Kubo's formula. The mean current vanishes, since H is real."""
    model, response = basis.model, 0.0
    hop_rate = np.einsum("sl,sl,l->", vectors, hop_matrix(basis, 1) @ vectors, chances)
    for level, chance, currents in zip(levels, chances, vectors.T @ (hop_matrix(basis, -1) @ vectors), strict=True):
        gaps = np.maximum(np.abs(levels - level), 1e-100)
        response += currents**2 @ (np.maximum(chances, chance) * -np.expm1(-gaps / model.temperature) / gaps)
    return float(hop_rate - response) / (2 * model.sites)


def _products(model: Model, waves: Floats, levels: Floats, vectors: Floats, times: Sequence[float]) -> Floats:
    """Return ⟨O†(τ) O(0)⟩ by wave and time, in one row."""
    before, after = (
        np.exp(-np.outer(levels - levels[0], one)) for one in (1 / model.temperature - np.array(times), times)
    )
    squares = (sum((vectors.T @ (one[:, None] * vectors)) ** 2 for one in parts) for parts in waves.T)
    return (
        np.ravel([np.sum(before * (one @ after), axis=0) for one in squares])
        / np.exp((levels[0] - levels) / model.temperature).sum()
    )


class _Means(NamedTuple):
    """The levels of H in one sector of particle numbers, and the thermal means within that sector."""

    levels: Floats
    moments: Floats
    green: Floats
    correlators: Floats
    diagonals: list[Floats]


def _solve_sector(whole: Model, basis: Basis, observables: tuple[str, ...], times: Sequence[float]) -> _Means:
    model, columns, needs_green = basis.model, columns_for(whole, observables), Need.ONE_BODY in needs_of(observables)
    occupation = np.concatenate(basis.over_occupations(lambda _, one: one))
    levels, vectors = whole_spectrum(basis)
    chances = np.exp((levels[0] - levels) / model.temperature)
    chances /= chances.sum()
    of_states = np.einsum("sl,sl,l->s", vectors, vectors, chances)
    moments, green = of_states @ moments_of(whole, columns, occupation), np.zeros(0)
    if columns.bond_orbits or needs_green:
        density_matrix = (vectors * chances) @ vectors.T
        if columns.bond_orbits:
            rates = model.hamiltonian.hopping * _mean_hops(basis, density_matrix, 1)[:, : model.bonds]
            moments[columns.span("bond_orbits")] = rates.sum(axis=0) @ bond_weights(whole)
        if needs_green:
            green = np.array([*_green_columns(whole, basis, density_matrix)])
        del density_matrix
    if columns.windings:
        moments[columns.span("windings")] = _stiffness(basis, levels, vectors, chances)
    profiles = flavor_means(whole) @ np.tensordot(of_states, occupation, 1)
    products = [
        _products(whole, amplitudes(whole, name, occupation), levels, vectors, times)
        for name in channels_in(observables)
    ]
    diagonals = [diagonal_mean(basis, whole, one, of_states) for one in of_kind(observables, Diagonal)]
    return _Means(levels, moments, green, np.concatenate([profiles.ravel(), *products]), diagonals)


def thermal_averages(
    model: Model, observables: tuple[str, ...], times: Sequence[float], pool: Executor
) -> tuple[Estimate, Floats, dict[str, Estimate]]:
    """Return ⟨H⟩, all levels of H in rising order, and the observables."""
    columns, diagonals = columns_for(model, observables), of_kind(observables, Diagonal)
    sectors = number_sectors(model, by_symmetry=not diagonals)  # any function may tell equal flavours apart
    fixed = [replace(model, chemical_potential=None, particles=particles) for particles in sectors]
    solved = [_solve_sector(model, Basis(one, plain_sector(one), pool), observables, times) for one in fixed]
    spectra = [one.levels for one in solved]
    sector = np.repeat(np.arange(len(fixed)), list(map(len, spectra)))
    levels, copies = np.concatenate(spectra), np.array(list(sectors.values()))[sector]
    actions = levels - (model.chemical_potential or 0) * np.sum(list(sectors), axis=1)[sector]
    chances = copies * np.exp((actions.min() - actions) / model.temperature)
    chances /= chances.sum()

    shares = np.bincount(sector, chances)
    means = shares @ np.array([one.moments for one in solved])
    means[columns.span("heats")] = [0, chances @ (actions - chances @ actions) ** 2][: columns.heats]
    values = values_of(model, columns, observables, means)
    if Need.ONE_BODY in needs_of(observables):
        values |= green_function(model, shares @ np.array([one.green for one in solved]))
    for name in (channels := channels_in(observables)):
        rows = shares @ np.array([one.correlators for one in solved])
        values |= as_series(name, connected(model, channels, name, rows))
    if propagators := propagators_in(observables):
        values |= thermal_propagators(model, propagators, times, pool)
    for index, observable in enumerate(diagonals):
        values |= observable.named(np.tensordot(shares, [one.diagonals[index] for one in solved], 1))
    energy = Estimate(chances @ levels, _ROUNDING * max(np.abs(levels).max(), 1))
    # Rounding shifts the levels, and so their weights, unless a gap leaves only the lowest one with any weight.
    gap = np.ptp(np.sort(actions)[:2]) if len(actions) > 1 else np.inf
    found = with_errors(values, admixture(energy, max(model.temperature, gap)))
    return energy, np.sort(np.repeat(levels, copies)), with_energy(found, energy)
