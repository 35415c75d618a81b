"""This module computes averages at a temperature, from the whole spectrum of each sector of particle numbers."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.covariance import weighted_covariance_columns
from gnmc.observables.catalogue.green_function import green_function
from gnmc.observables.catalogue.hopping import with_energy
from gnmc.observables.catalogue.transfers import OF_TWO_FLAVORS, equivalent_pairs, flavor_columns
from gnmc.observables.kinds import Diagonal, Need
from gnmc.observables.lookup import columns_for, needing, needs_of, of_kind, values_from_columns, values_of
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
from gnmc.solvers.exact.size import OF_THE_DENSITY_MATRIX
from gnmc.solvers.exact.transfers import transfer_columns
from gnmc.solvers.exact.whole_space import diagonal_mean

_ROUNDING = 1e-12  # the error of a dense spectrum, relative to its largest level


def _mean_hops(basis: Basis, density_matrix: Floats, distance: int) -> Floats:
    """Return ⟨c†_{n+distance} c_n + h.c.⟩ by [flavour, n]."""
    starts, columns, codes, places = basis.hops_from(basis.labels, distance)
    entries = density_matrix[np.repeat(np.arange(basis.size), np.diff(starts)), columns] * np.where(codes % 2, -1, 1)
    return np.bincount(places, entries, len(basis.amplitudes)).reshape(basis.model.flavors, -1)


def _green_columns(whole: Model, basis: Basis, density_matrix: Floats) -> dict[Need, Floats]:
    """Return this sector's columns of the Green function, and those of each flavour's own."""
    model = basis.model
    sums = [_mean_hops(basis, density_matrix, distance).sum(axis=1) / 2 for distance in range(1, model.farthest + 1)]
    means = np.transpose([model.particles, *sums]) / model.pair_counts
    parts = [means[:, 1:].mean(axis=0)]
    if whole.has_both_rings:
        parts.append((-1.0) ** np.array(model.particles) @ means[:, 1:] / model.flavors)
    if whole.is_grand_canonical:
        parts.append(model.mean_density / model.flavors)
    return {Need.ONE_BODY: np.hstack(parts), Need.FLAVOR_ONE_BODY: flavor_columns(whole, means, model.particles)}


def _two_flavor_columns(whole: Model, basis: Basis, need: Need, density_matrix: Floats) -> Floats:
    """Return this sector's columns of the pairs or of the spin flips.

    The sector may stand for all that differ from it by a permutation of equal flavours. So any two of those may be the
    first two, and the result depends only on their numbers of particles.
    """
    particles = basis.model.particles
    pairs = equivalent_pairs(whole) if whole.hamiltonian.has_equal_flavors else [(0, 1)]
    examples = {(particles[one], particles[other]): (one, other) for one, other in pairs}
    copies = Counter((particles[one], particles[other]) for one, other in pairs)
    rows = [
        transfer_columns(whole, basis, need, lambda rows, columns: density_matrix[rows, columns], examples[counts])
        for counts in copies
    ]
    return np.average(rows, axis=0, weights=list(copies.values()))


def _kubo_response(model: Model, levels: Floats, chances: Floats, elements: Floats) -> float:
    """Return ∫ ⟨O†(τ) O(0)⟩ dτ from 0 to 1/T, given the matrix elements of O between the levels."""
    response = 0.0
    for level, chance, row in zip(levels, chances, elements, strict=True):
        gaps = np.maximum(np.abs(levels - level), 1e-100)
        response += row**2 @ (np.maximum(chances, chance) * -np.expm1(-gaps / model.temperature) / gaps)
    return float(response)


def _stiffness(basis: Basis, levels: Floats, vectors: Floats, chances: Floats) -> float:
    """Return (L/2) d²F/dφ² by Kubo's formula, where F is the free energy and φ the twist of the boundary.

    The mean current vanishes, since H is real.
    """
    hop_rate = np.einsum("sl,sl,l->", vectors, hop_matrix(basis, 1) @ vectors, chances)
    response = _kubo_response(basis.model, levels, chances, vectors.T @ (hop_matrix(basis, -1) @ vectors))
    return float(hop_rate - response) / (2 * basis.model.sites)


def _bond_columns(basis: Basis, levels: Floats, vectors: Floats, chances: Floats) -> Floats:
    """Return this sector's columns of the bond susceptibility."""
    model = basis.model
    elements = vectors.T @ (hop_matrix(basis, 1, -model.stagger) @ vectors)
    mean = chances @ elements.diagonal() / np.sqrt(model.temperature * model.sites)
    return np.array([_kubo_response(model, levels, chances, elements) / model.sites, mean])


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
    """These are the levels of H in one sector of particle numbers, and the thermal means within that sector."""

    levels: Floats
    moments: Floats
    columns: dict[Need, Floats]
    correlators: Floats
    diagonals: list[Floats]


def _solve_sector(whole: Model, basis: Basis, observables: tuple[str, ...], times: Sequence[float]) -> _Means:
    """Diagonalize one sector of particle numbers. `whole` is the model of the run, which may span many sectors."""
    model, columns, needs = basis.model, columns_for(whole, observables), needs_of(observables)
    occupation = np.concatenate(basis.over_occupations(lambda _, one: one))
    levels, vectors = whole_spectrum(basis)
    chances = np.exp((levels[0] - levels) / model.temperature)
    chances /= chances.sum()
    of_states = np.einsum("sl,sl,l->s", vectors, vectors, chances)
    moments, by_need = of_states @ moments_of(whole, columns, occupation), dict[Need, Floats]()
    if columns.bond_orbits or needs & OF_THE_DENSITY_MATRIX:
        density_matrix = (vectors * chances) @ vectors.T
        if columns.bond_orbits:
            rates = model.hamiltonian.hopping * _mean_hops(basis, density_matrix, 1)[:, : model.bonds]
            moments[columns.span("bond_orbits")] = rates.sum(axis=0) @ bond_weights(whole)
        if needs & {Need.ONE_BODY, Need.FLAVOR_ONE_BODY}:
            by_need |= _green_columns(whole, basis, density_matrix)
        for need in needs.intersection(OF_TWO_FLAVORS):
            by_need[need] = _two_flavor_columns(whole, basis, need, density_matrix)
        del density_matrix
    if Need.DENSITY_PAIRS in needs:
        by_need[Need.DENSITY_PAIRS] = weighted_covariance_columns(whole, of_states, occupation)
    if Need.BOND_RESPONSE in needs:
        by_need[Need.BOND_RESPONSE] = _bond_columns(basis, levels, vectors, chances)
    if columns.windings:
        moments[columns.span("windings")] = _stiffness(basis, levels, vectors, chances)
    profiles = flavor_means(whole) @ np.tensordot(of_states, occupation, 1)
    products = [
        _products(whole, amplitudes(whole, name, occupation), levels, vectors, times)
        for name in channels_in(observables)
    ]
    diagonals = [diagonal_mean(basis, whole, one, of_states) for one in of_kind(observables, Diagonal)]
    return _Means(levels, moments, by_need, np.concatenate([profiles.ravel(), *products]), diagonals)


def thermal_averages(
    model: Model, observables: tuple[str, ...], times: Sequence[float], pool: Executor
) -> tuple[Estimate, Floats, dict[str, Estimate]]:
    """Return ⟨H⟩, all levels of H in rising order, and the observables."""
    columns, diagonals = columns_for(model, observables), of_kind(observables, Diagonal)
    sectors = number_sectors(model, by_symmetry=not diagonals)  # a diagonal observable may tell equal flavours apart
    fixed = [replace(model, chemical_potential=None, particles=particles) for particles in sectors]
    solved = [_solve_sector(model, Basis(one, plain_sector(one), pool), observables, times) for one in fixed]
    spectra = [one.levels for one in solved]
    sector = np.repeat(np.arange(len(fixed)), list(map(len, spectra)))
    levels, copies = np.concatenate(spectra), np.array(list(sectors.values()))[sector]
    actions = levels - (model.chemical_potential or 0) * np.sum(list(sectors), axis=1)[sector]
    exponents = (actions - actions.min()) / model.temperature
    weights = copies * np.exp(-exponents)
    chances, log_sum = weights / weights.sum(), np.log(weights.sum())

    shares = np.bincount(sector, chances)
    means = shares @ np.array([one.moments for one in solved])
    means[columns.span("heats")] = [0, chances @ (actions - chances @ actions) ** 2][: columns.heats]
    values = values_of(model, columns, observables, means)
    by_need = {need: shares @ np.array([one.columns[need] for one in solved]) for need in solved[0].columns}
    if Need.ONE_BODY in needs_of(observables):
        values |= green_function(model, by_need[Need.ONE_BODY])
    values |= values_from_columns(model, observables, by_need)
    potentials = {"free_energy": actions.min() - model.temperature * log_sum, "entropy": chances @ exponents + log_sum}
    values |= {name: potentials[name] for name in needing(observables, Need.FREE_ENERGY)}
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
    if "free_energy" in found:  # the free energy shifts with the levels, even if their weights do not
        found["free_energy"] = found["free_energy"].widened(energy.error)
    return energy, np.sort(np.repeat(levels, copies)), with_energy(found, energy)
