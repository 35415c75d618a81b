"""This module measures the observables that keep no symmetry, and so need the whole space.

They are the correlators in time, the entropies, the correlations of two flavours, and any diagonal observable.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.transfers import OF_TWO_FLAVORS
from gnmc.observables.kinds import Diagonal, Need
from gnmc.observables.lookup import OBSERVABLES, needing, needs_of, of_kind, values_from_columns
from gnmc.observables.series import as_series
from gnmc.physics.correlators import CORRELATORS, amplitudes, channels_in, wave_count
from gnmc.physics.entanglement import central_charge
from gnmc.physics.model import Model
from gnmc.physics.propagators import propagators_in
from gnmc.solvers.exact.accuracy import admixture, with_errors
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import SETTLED, Level, correlator_of, ground_state, levels_of
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.propagators import ground_state_propagator
from gnmc.solvers.exact.sectors import plain_sector
from gnmc.solvers.exact.transfers import transfer_columns


def _operators(basis: Basis, name: str, wave: int) -> Floats:
    """Return a density wave's value in each state of the basis, by [component, state]."""
    return np.concatenate(basis.over_occupations(lambda _, one: amplitudes(basis.model, name, one)[..., wave])).T


def wave_starts(basis: Basis, states: Sequence[Floats], name: str, wave: int) -> Iterator[Floats]:
    """Yield (O − ⟨O⟩)|state⟩ for each real part O of a wave, and for each state of the lowest level."""
    for operator in _operators(basis, name, wave):
        mean = np.mean([state**2 @ operator for state in states])
        yield from ((operator - mean) * state for state in states)


def lowest_level(matrix: SectorMatrix, degeneracy: int) -> list[Level]:
    """Return the states of the lowest level in the whole space."""
    if matrix.model.is_sign_free:
        return [ground_state(matrix)]
    return [one for _, one in zip(range(degeneracy), levels_of(matrix), strict=False)]


def _correlator(
    matrix: SectorMatrix, states: list[Floats], energy: float, name: str, times: Sequence[float]
) -> dict[str, Floats]:
    """Return a correlator in time and its dispersion, averaged over the states of the lowest level."""
    starts = (wave_starts(matrix.basis, states, name, wave) for wave in range(wave_count(matrix.model)))
    waves = [correlator_of(matrix, own, energy, times, floor=0) for own in starts]
    values = np.array([wave.values for wave in waves]) / len(states)
    return as_series(name, values) | as_series(CORRELATORS[name], np.array([wave.lowest for wave in waves]))


def _numbered(rows: Ints) -> Ints:
    """Return an index for each row of occupations, such that equal rows get the same one."""
    return np.unique(np.packbits(rows.reshape(len(rows), -1), axis=1), axis=0, return_inverse=True)[1].ravel()


def _schmidt_weights(basis: Basis, state: Floats, size: int) -> Floats:
    """Return the eigenvalues of the reduced density matrix of the first `size` sites.

    The fermions' signs can be ignored. They depend only on the numbers of particles in those sites, which the reduced
    density matrix conserves.
    """
    occupation = np.concatenate(basis.over_occupations(lambda _, one: one))
    sectors = np.ravel_multi_index(occupation[..., :size].sum(axis=2).T, np.add(basis.model.particles, 1))
    order, weights = np.argsort(sectors, kind="stable"), []
    for members in np.split(order, np.flatnonzero(np.diff(sectors[order])) + 1):
        inside, outside = _numbered(occupation[members, :, :size]), _numbered(occupation[members, :, size:])
        block = np.zeros((inside.max() + 1, outside.max() + 1))
        block[inside, outside] = state[members]
        weights.append(np.linalg.svd(block, compute_uv=False) ** 2)
    return np.concatenate(weights)


def _entropies(basis: Basis, state: Floats, observables: tuple[str, ...]) -> dict[str, Floats]:
    spectra = [_schmidt_weights(basis, state, size) for size in range(1, basis.model.sites // 2 + 1)]
    by_need: dict[Need, list[Any]] = {
        Need.SCHMIDT_SPECTRUM: [-one[one > 0] @ np.log(one[one > 0]) for one in spectra],
        Need.PURITY: [-math.log(one @ one) for one in spectra],
    }
    return {
        key: value
        for name in needing(observables, *by_need)
        for key, value in as_series(name, np.abs(by_need[OBSERVABLES[name].need])).items()
    }


def _transfers(basis: Basis, states: list[Floats], observables: tuple[str, ...]) -> dict[str, Floats]:
    """Return any correlations of pairs and of spin flips, averaged over the states of the lowest level."""

    def elements(rows: Ints, columns: Ints) -> Floats:
        return np.mean([state[rows] * state[columns] for state in states], axis=0)

    needs = needs_of(observables).intersection(OF_TWO_FLAVORS)
    by_need = {need: transfer_columns(basis.model, basis, need, elements) for need in needs}
    return values_from_columns(basis.model, observables, by_need)


def diagonal_mean(basis: Basis, model: Model, observable: Diagonal, chances: Floats) -> Floats:
    """Return the mean of a diagonal observable, where `chances` are the probabilities of a plain basis's states."""

    def weighted(rows: slice, occupations: Array) -> Floats:
        return np.tensordot(chances[rows], observable.function(model, occupations.astype(np.int64)), 1)

    return np.sum(basis.over_occupations(weighted), axis=0)


def measure_in_whole_space(
    model: Model, degeneracy: int, gap: float, observables: tuple[str, ...], times: Sequence[float], pool: Executor
) -> dict[str, Estimate]:
    """Find the lowest level without any symmetry, and return the observables that need that.

    A degenerate level gets no entropies, since its states differ in them. A wave that is constant reaches no level, and
    gets no dispersion.
    """
    matrix, values = SectorMatrix(Basis(model, plain_sector(model), pool)), dict[str, Floats]()
    found = lowest_level(matrix, degeneracy)
    states, energy = [level.vector for level in found], found[0].energy
    for name in channels_in(observables):
        values |= _correlator(matrix, states, energy.value, name, times)
    for name in propagators_in(observables):
        values |= ground_state_propagator(matrix.basis, states, energy.value, name, times, pool)
    values |= _transfers(matrix.basis, states, observables)
    for observable in of_kind(observables, Diagonal):
        values |= observable.named(diagonal_mean(matrix.basis, model, observable, np.mean(np.square(states), axis=0)))
    if degeneracy == 1 and needing(observables, Need.PURITY, Need.SCHMIDT_SPECTRUM):
        values |= _entropies(matrix.basis, states[0], observables)
    estimates = with_errors(values, max(admixture(energy, gap), SETTLED))
    renyi = [one for name, one in estimates.items() if name.startswith("renyi")]
    return estimates | (central_charge(model, renyi) if renyi else {})
