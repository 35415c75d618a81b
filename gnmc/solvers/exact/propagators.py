"""This module computes the first flavour's particle and hole propagators, which `physics/propagators.py` defines.

Between its two operators, a propagator evolves in a *neighbour* of the model. That is the same lattice with one fermion
more or less of the first flavour, and with every flavour's boundary condition unchanged.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gnmc.base.arrays import Array, Floats
from gnmc.observables.series import as_series
from gnmc.physics.model import Model
from gnmc.physics.propagators import HOLE, PARTICLE, PROPAGATORS, mode_shapes
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import correlator_of
from gnmc.solvers.exact.matrix import SectorMatrix, whole_spectrum
from gnmc.solvers.exact.sectors import ADDED, first_flavor_counts, neighbour_of, number_sectors

_ROUNDING = 1e-26  # a squared matrix element below this is zero by symmetry, and must not be amplified at long times


def _first_flavor(basis: Basis) -> Array:
    """Return whether the first flavour occupies a site, by [site, state]."""
    return np.concatenate(basis.over_occupations(lambda _, occupations: occupations[:, 0].T == 1), axis=1)


def _apply_mode(shape: Floats, vectors: Floats, before: Array, after: Array, adds: bool) -> Floats:
    """Apply Σ shape[n] c†_n, or Σ shape[n] c_n unless `adds`, to a vector or to the columns of a matrix.

    `before` and `after` are the occupations of the first flavour in the two plain bases. A plain basis is sorted as if
    the occupations were binary digits, and changing the same digit in all states keeps their order. So the states in
    which site n is empty correspond, one by one, to the states of the other basis in which it is occupied.
    """
    result, has_minus_sign = np.zeros((after.shape[1], *vectors.shape[1:])), np.zeros(before.shape[1], bool)
    for site, amplitude in enumerate(shape):
        sources, targets = np.flatnonzero(before[site] != adds), np.flatnonzero(after[site] == adds)
        moved = vectors[sources]
        np.multiply(moved.T, np.where(has_minus_sign[sources], -amplitude, amplitude), out=moved.T)
        result[targets] += moved
        has_minus_sign ^= before[site]  # the operator of a later site passes this fermion
    return result


def neighbour_matrix(model: Model, name: str, pool: Executor) -> SectorMatrix:
    """Return the Hamiltonian with which this propagator evolves between its two operators."""
    return SectorMatrix(Basis(*neighbour_of(model, ADDED[name]), pool))


def mode_starts(basis: Basis, neighbour: Basis, states: Sequence[Floats], name: str) -> Iterator[Iterator[Floats]]:
    """Yield for each mode the vectors c†|state⟩ of a particle, or c|state⟩ of a hole, for each real part and state."""
    before, after = _first_flavor(basis), _first_flavor(neighbour)
    for parts in mode_shapes(basis.model).T:
        yield (_apply_mode(shape, state, before, after, name == PARTICLE) for shape in parts for state in states)


def ground_state_propagator(
    basis: Basis, states: Sequence[Floats], energy: float, name: str, times: Sequence[float], pool: Executor
) -> dict[str, Floats]:
    """Return a propagator and its dispersion, averaged over the states of the lowest level in a plain basis.

    The dispersion is NaN for a mode whose operator annihilates all these states.
    """
    matrix = neighbour_matrix(basis.model, name, pool)
    modes = [correlator_of(matrix, starts, energy, times) for starts in mode_starts(basis, matrix.basis, states, name)]
    values = np.array([mode.values for mode in modes]) / len(states)
    return as_series(name, values) | as_series(PROPAGATORS[name], np.array([mode.lowest for mode in modes]))


class Eigenstates(NamedTuple):
    """These are all eigenstates at one set of particle numbers."""

    levels: Floats  # the eigenvalues of H − μN, in rising order
    vectors: Floats  # as columns
    occupied: Array  # as `_first_flavor` gives it
    is_in_ensemble: bool  # if false, the thermal average leaves these states out, and only a propagator reaches them


def rising_fillings(
    model: Model, others: tuple[int, ...], names: Sequence[str], pool: Executor
) -> Iterator[Eigenstates]:
    """Yield the spectra for rising numbers of particles in the first flavour. The other flavours have `others`."""
    fixed = replace(model, chemical_potential=None, particles=(model.particles[0], *others))
    for count in first_flavor_counts(model, names):
        basis = Basis(*neighbour_of(fixed, count - model.particles[0]), pool)
        levels, vectors = whole_spectrum(basis)
        levels -= (model.chemical_potential or 0) * sum(basis.model.particles)
        yield Eigenstates(
            levels, vectors, _first_flavor(basis), model.is_grand_canonical or count == model.particles[0]
        )


def squared_elements(shape: Floats, fewer: Eigenstates, more: Eigenstates) -> Floats:
    """Return |⟨n|c†|m⟩|² by [n, m], for c† = Σ shape[site] c†_site, m in `fewer` and n in `more`."""
    squares = np.square(more.vectors.T @ _apply_mode(shape, fewer.vectors, fewer.occupied, more.occupied, True))
    squares[squares < _ROUNDING] = 0
    return squares


def _log_traces(model: Model, fewer: Eigenstates, more: Eigenstates, times: Floats) -> Floats:
    """Return ln Σ exp(−(1/T − τ) E_m − τ E_n) |⟨n|c†_j|m⟩|² by [mode, time], for m in `fewer` and n in `more`."""
    remaining = 1 / model.temperature - times
    of_fewer = np.exp(-np.outer(fewer.levels - fewer.levels[0], remaining))
    of_more = np.exp(-np.outer(more.levels - more.levels[0], times))

    def trace(shape: Floats) -> Floats:
        return np.sum(of_more * (squared_elements(shape, fewer, more) @ of_fewer), axis=0)

    traces = [np.sum([trace(shape) for shape in parts], axis=0) for parts in mode_shapes(model).T]
    with np.errstate(divide="ignore"):
        return np.log(traces) - remaining * fewer.levels[0] - times * more.levels[0]


def thermal_propagators(
    model: Model, names: Sequence[str], times: Sequence[float], pool: Executor
) -> dict[str, Floats]:
    """Return these propagators at a temperature. Time evolves with H, or with H − μN for a chemical potential μ.

    A hole at the time τ has the same trace as a particle at 1/T − τ, so one pair of spectra serves both. All sums are
    taken in logarithms, since at a low temperature a weight can underflow while the evolution overflows.
    """
    beta = 1 / model.temperature
    both_times = np.concatenate([times, beta - np.array(times)])
    log_weights: list[float] = []
    log_terms: dict[str, list[Floats]] = {PARTICLE: [], HOLE: []}
    for others, copies in number_sectors(model, first_flavor=1).items():
        fewer = None
        for more in rising_fillings(model, others, names, pool):
            if more.is_in_ensemble:
                log_weights.append(np.log(copies) + logsumexp(-beta * more.levels))
            if fewer is not None:
                of_particle, of_hole = np.hsplit(np.log(copies) + _log_traces(model, fewer, more, both_times), 2)
                if fewer.is_in_ensemble:
                    log_terms[PARTICLE].append(of_particle)
                if more.is_in_ensemble:
                    log_terms[HOLE].append(of_hole)
            fewer = more
    values: dict[str, Floats] = {}
    for name in names:
        with np.errstate(over="ignore"):  # a value beyond the range of floats is left out of the result
            values |= as_series(name, np.exp(np.logaddexp.reduce(log_terms[name]) - logsumexp(log_weights)))
    return values
