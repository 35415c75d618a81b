"""Averages at a temperature, from the whole spectrum of each sector of particle numbers."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gnmc.base.arrays import Array, Floats
from gnmc.base.eigen import eigenpairs
from gnmc.base.estimate import Estimate
from gnmc.exact.accuracy import admixture, with_errors
from gnmc.exact.sectors import number_sectors
from gnmc.physics.correlators import CORRELATORS, amplitudes, channels_in, connected, flavor_means
from gnmc.physics.model import Model
from gnmc.physics.moments import bond_weights, moments_of
from gnmc.physics.observables import STATIC, Observable, Values, columns_for, green_function, values_of, with_energy
from gnmc.physics.series import as_series

_ROUNDING = 1e-12  # relative


@functools.lru_cache(maxsize=64)
def _states(sites: int, count: int) -> Array:
    """Of one flavour, by [state, site]."""
    chosen = itertools.combinations(range(sites), count)
    return np.array([np.isin(np.arange(sites), one) for one in chosen], np.uint8)


@functools.lru_cache(maxsize=256)
def _moves(sites: int, count: int, distance: int) -> Array:
    """Of one flavour, by that distance to the right. The rows have their first sites, the numbers of the states after
    and before them, and the signs of the particles passed."""
    states, entries = _states(sites, count), []
    numbers = {state.tobytes(): number for number, state in enumerate(states)}
    for number, origin in np.argwhere(states > np.roll(states, -distance, axis=1)):
        moved, passed = states[number].copy(), int(np.roll(states[number], -origin)[1:distance].sum())
        moved[[origin, (origin + distance) % sites]] = 0, 1
        entries.append((origin, numbers[moved.tobytes()], number, (-1) ** passed))
    return np.array(entries, int).reshape(-1, 4).T


def _hops(model: Model, flavor: int, distance: int) -> tuple[Array, tuple[Array, Array], Array]:
    """The entries of c†_{n+distance} c_n for one flavour, with the ring's sign: n, their places, and their values."""
    count, moves = model.particles[flavor], _moves(model.sites, model.particles[flavor], distance)
    origins, rows, columns, signs = moves[:, moves[0] < (model.sites if model.is_ring else model.sites - distance)]
    return origins, (rows, columns), signs * np.where(origins + distance < model.sites, 1, model.closing_sign(count))


def _shape_about(model: Model, flavor: int) -> tuple[int, int, int]:
    """The numbers of states of the flavours before this one, of itself, and of those after it."""
    sizes = [math.comb(model.sites, count) for count in model.particles]
    return math.prod(sizes[:flavor]), sizes[flavor], math.prod(sizes[flavor + 1 :])


def _rightward(model: Model, flavor: int) -> sparse.csr_array:
    (bonds, places, signs), (before, size, after) = _hops(model, flavor, 1), _shape_about(model, flavor)
    own = sparse.csr_array((signs * model.hamiltonian.hopping[flavor, bonds], places), (size, size))
    return sparse.csr_array(sparse.kron(sparse.kron(sparse.identity(before), own), sparse.identity(after)))


def _mean_hops(model: Model, scaled: Floats, distances: int) -> Floats:
    """⟨c†_{n+distance} c_n⟩ by [flavour, distance − 1, n]. `scaled` has the eigenvectors, times the roots of their
    chances."""
    means = np.zeros((model.flavors, distances, model.sites))
    for flavor in range(model.flavors):
        before, size, _ = _shape_about(model, flavor)
        density_matrix = np.sum([part @ part.T for part in scaled.reshape(before, size, -1)], axis=0)
        for distance in range(1, distances + 1):
            origins, places, signs = _hops(model, flavor, distance)
            np.add.at(means[flavor, distance - 1], origins, signs * density_matrix[places])
    return means


def _green_columns(whole: Model, model: Model, scaled: Floats) -> Iterator[float]:
    means = _mean_hops(model, scaled, model.farthest).sum(axis=2) / model.pair_counts[1:]
    yield from means.mean(axis=0)
    if whole.has_both_rings:
        yield from (-1.0) ** np.array(model.particles) @ means / model.flavors
    if whole.is_grand_canonical:
        yield model.mean_density / model.flavors


def _hop_rates(model: Model, scaled: Floats) -> Floats:
    return 2 * np.sum(model.hamiltonian.hopping * _mean_hops(model, scaled, 1)[:, 0, : model.bonds], axis=0)


def _stiffness(model: Model, rightward: sparse.csr_array, levels: Floats, vectors: Floats, chances: Floats) -> float:
    """Kubo's formula, for (L/2) d²F/dφ². The mean current vanishes, since H is real."""
    hops, response = vectors.T @ (rightward @ vectors), 0.0
    for level, chance, current in zip(
        levels, chances, (row - column for row, column in zip(hops, hops.T, strict=True)), strict=True
    ):
        gaps = np.maximum(np.abs(levels - level), 1e-100)
        response += current**2 @ (np.maximum(chances, chance) * -np.expm1(-gaps / model.temperature) / gaps)
    return float(2 * chances @ hops.diagonal() - response) / (2 * model.sites)


def _products(model: Model, waves: Floats, levels: Floats, vectors: Floats, times: Sequence[float]) -> Floats:
    """⟨O†(τ) O(0)⟩ by wave and time, in one row."""
    before, after = (
        np.exp(-np.outer(levels - levels[0], one)) for one in (1 / model.temperature - np.array(times), times)
    )
    squares = (sum((vectors.T @ (one[:, None] * vectors)) ** 2 for one in parts) for parts in waves.T)
    return (
        np.ravel([np.sum(before * (one @ after), axis=0) for one in squares])
        / np.exp((levels[0] - levels) / model.temperature).sum()
    )


def _solve_sector(
    whole: Model, model: Model, observables: tuple[Observable, ...], times: Sequence[float]
) -> tuple[Floats, ...]:
    """Its levels of H, its mean moments, its columns of the Green function, and its row of the correlators."""
    terms, columns = model.hamiltonian, columns_for(whole, observables)
    choices = [_states(model.sites, count) for count in model.particles]
    picks = np.indices([len(states) for states in choices]).reshape(model.flavors, -1)
    occupation = np.stack([states[pick] for states, pick in zip(choices, picks, strict=True)], axis=1)
    rightward = sum(_rightward(model, flavor) for flavor in range(model.flavors))
    matrix = sparse.diags(terms.diagonal(occupation)) - rightward - rightward.T  # type: ignore[union-attr]
    levels, vectors = eigenpairs(matrix.toarray())  # unlike SciPy's, NumPy's solver lets other threads handle a stop
    chances = np.exp((levels[0] - levels) / model.temperature)
    chances /= chances.sum()
    moments = np.einsum("sl,sl,l->s", vectors, vectors, chances) @ moments_of(whole, columns, occupation)
    if columns.bond_orbits:
        moments[columns.span("bond_orbits")] = _hop_rates(model, vectors * np.sqrt(chances)) @ bond_weights(whole)
    if columns.windings:
        moments[columns.span("windings")] = _stiffness(model, rightward, levels, vectors, chances)
    green = _green_columns(whole, model, vectors * np.sqrt(chances)) if "green_function" in observables else ()
    profiles = flavor_means(whole) @ np.tensordot(np.square(vectors) @ chances, occupation, 1)
    products = [
        _products(whole, amplitudes(whole, name, occupation), levels, vectors, times)
        for name in channels_in(observables)
    ]
    return levels, moments, np.array([*green]), np.concatenate([profiles.ravel(), *products])


def thermal_averages(
    model: Model, observables: tuple[Observable, ...], times: Sequence[float]
) -> tuple[Estimate, Floats, dict[str, Estimate]]:
    """⟨H⟩, all levels of H in order, and the observables."""
    sectors, columns = number_sectors(model), columns_for(model, observables)
    fixed = [replace(model, chemical_potential=None, particles=particles) for particles in sectors]
    spectra, moments, greens, rows = zip(*(_solve_sector(model, one, observables, times) for one in fixed), strict=True)
    sector = np.repeat(np.arange(len(fixed)), list(map(len, spectra)))
    levels, copies = np.concatenate(spectra), np.array(list(sectors.values()))[sector]
    actions = levels - (model.chemical_potential or 0) * np.sum(list(sectors), axis=1)[sector]
    chances = copies * np.exp((actions.min() - actions) / model.temperature)
    chances /= chances.sum()

    shares, values = np.bincount(sector, chances), Values()
    means = shares @ np.array(moments)
    means[columns.span("heats")] = [0, chances @ (actions - chances @ actions) ** 2][: columns.heats]
    for name in observables:
        if name in STATIC:
            values |= values_of(model, columns, name, means)
        elif name in CORRELATORS:
            values |= as_series(name, connected(model, channels_in(observables), name, shares @ np.array(rows)))
        elif name == "green_function":
            values |= green_function(model, shares @ np.array(greens))
    energy = Estimate(chances @ levels, _ROUNDING * max(np.abs(levels).max(), 1))
    # Rounding shifts the levels, and so their weights, unless a gap leaves only the lowest one with any weight.
    gap = np.ptp(np.sort(actions)[:2]) if len(actions) > 1 else np.inf
    found = with_errors(values, admixture(energy, max(model.temperature, gap)))
    return energy, np.sort(np.repeat(levels, copies)), with_energy(found, energy)
