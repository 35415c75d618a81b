"""The poles and weights behind the correlators in time.

A level n that an operator reaches from the level m gives a pole at ω = E_n − E_m. For a hole it lies at the opposite
frequency, which is the energy that the removed fermion had.
"""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from gnmc.analysis.spectral_poles import ACCURACY, MERGED_WIDTH, Poles
from gnmc.base.arrays import Floats
from gnmc.base.threads import worker_threads
from gnmc.physics.correlators import CORRELATORS, amplitudes, connected, flavor_means, wave_count
from gnmc.physics.model import Model
from gnmc.physics.propagators import HOLE, PARTICLE, mode_shapes
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import NOTHING, ritz_values
from gnmc.solvers.exact.matrix import SectorMatrix, whole_spectrum
from gnmc.solvers.exact.propagators import mode_starts, neighbour_matrix, rising_fillings, squared_elements
from gnmc.solvers.exact.sectors import number_sectors, plain_sector
from gnmc.solvers.exact.size import require_room
from gnmc.solvers.exact.solve import solve
from gnmc.solvers.exact.whole_space import lowest_level, wave_starts

_DENSE_DIMENSION = 1500  # a space up to this size is diagonalized whole, which tells all its levels apart
_HEAVY = 0.01  # of a vector's weight
_CHEAP_WORK = 2e7  # steps of a recurrence, times the length of its vectors
_ROWS_AT_A_TIME = 256  # of a matrix of transitions; this bounds the memory


def _change(poles: Poles, before: Poles, resolution: float) -> float:
    """Return the largest difference between two smeared curves, as the weight of a pole that is as high."""
    places = np.unique(np.round(np.append(before.frequencies, poles.frequencies) / resolution)) * resolution
    difference = Poles.joined([poles, before.scaled(-1)]).smeared(places, resolution).values
    return float(np.abs(difference).max() * np.sqrt(2 * np.pi) * resolution)


def _lanczos_poles(matrix: SectorMatrix, start: Floats, resolution: float) -> Poles:
    """Return the energies and weights in a vector, from a recurrence that runs until their curve has settled.

    While its steps are cheap, it goes on until each heavy pole is a single level.
    """
    before, doubt, weight = None, 1.0, float(start @ start)
    for found in ritz_values(matrix, start):
        poles, shifts = Poles(found.energies, found.weights, found.residuals), found.residuals / resolution
        doubt = float(found.weights @ np.minimum(shifts, 1))
        if before is not None:
            doubt = min(doubt, _change(poles, before, resolution))
        are_single = np.all(shifts[found.weights > _HEAVY] < MERGED_WIDTH)
        if doubt < ACCURACY / 10 and (are_single or len(shifts) * matrix.dimension > _CHEAP_WORK):
            return poles.scaled(weight)
        before = poles
    return replace(poles, inaccuracy=doubt).scaled(weight)


def _levels_in(matrix: SectorMatrix, waves: Iterable[Iterable[Floats]], resolution: float) -> Iterator[Poles]:
    """Yield for each wave the energies of the levels that its vectors contain, with their squared overlaps."""
    if matrix.dimension <= _DENSE_DIMENSION:
        levels, vectors = whole_spectrum(matrix.basis)
        for starts in waves:
            yield Poles(levels, np.sum(np.square(np.array(list(starts)) @ vectors), axis=0), np.zeros(len(levels)))
    else:
        for starts in waves:
            yield Poles.joined(_lanczos_poles(matrix, one, resolution) for one in starts if one @ one > NOTHING)


def _ground_state_poles(model: Model, names: Sequence[str], resolution: float, pool: Executor) -> Iterator[list[Poles]]:
    """Yield the poles of each correlator by wave, averaged over the states of the lowest level."""
    matrix = SectorMatrix(Basis(model, plain_sector(model), pool))
    level = lowest_level(matrix, 1 if model.is_sign_free else solve(model).degeneracy)
    states, energy = [one.vector for one in level], level[0].energy.value
    for name in names:
        waves: Iterable[Iterable[Floats]]
        if name in CORRELATORS:
            excited, waves = matrix, [wave_starts(matrix.basis, states, name, one) for one in range(wave_count(model))]
        else:
            excited = neighbour_matrix(model, name, pool)
            waves = mode_starts(matrix.basis, excited.basis, states, name)
        sign = -1 if name == HOLE else 1
        yield [
            replace(found, frequencies=sign * (found.frequencies - energy)).scaled(1 / len(states))
            for found in _levels_in(excited, waves, resolution)
        ]


class _Sector(NamedTuple):
    """What one set of particle numbers adds to a thermal average."""

    log_weight: float  # ln Σ exp(−(H − μN)/T) over its levels, and over the sectors that it stands for
    waves: list[Poles]  # with the weights that they have within the sector


def _transitions(upper: Floats, lower: Floats, weights: Floats, resolution: float) -> Poles:
    """Return the poles at ω = upper[n] − lower[m], for weights by [n, m]."""
    groups = []
    for first in range(0, len(upper), _ROWS_AT_A_TIME):
        rows = slice(first, first + _ROWS_AT_A_TIME)
        frequencies = np.ravel(upper[rows, None] - lower)
        poles = Poles(frequencies, weights[rows].ravel(), np.zeros(len(frequencies)))
        groups.append(poles.merged(MERGED_WIDTH * resolution))
    return Poles.joined(groups).merged(MERGED_WIDTH * resolution)


def _thermal_mean(sectors: Sequence[_Sector], log_partition: float) -> list[Poles]:
    shares = [np.exp(one.log_weight - log_partition) for one in sectors]
    by_wave = zip(*(one.waves for one in sectors), strict=True)
    return [Poles.joined(map(Poles.scaled, poles, shares)) for poles in by_wave]


def _thermal_fermion_poles(model: Model, name: str, resolution: float, pool: Executor) -> list[Poles]:
    """Return the poles by mode. A particle starts in the sector with fewer fermions, and a hole in that with more."""
    beta, log_weights, sectors = 1 / model.temperature, [], []
    for others, copies in number_sectors(model, first_flavor=1).items():
        fewer = None
        for more in rising_fillings(model, others, [name], pool):
            if more.is_in_ensemble:
                log_weights.append(np.log(copies) + logsumexp(-beta * more.levels))
            if fewer is not None:
                actions = -beta * (fewer.levels if name == PARTICLE else more.levels[:, None])
                modes = [
                    Poles.joined(
                        _transitions(
                            more.levels, fewer.levels, softmax(actions) * squared_elements(one, fewer, more), resolution
                        )
                        for one in parts
                    )
                    for parts in mode_shapes(model).T
                ]
                sectors.append(_Sector(np.log(copies) + logsumexp(actions), modes))
            fewer = more
    return _thermal_mean(sectors, logsumexp(log_weights))


def _thermal_wave_poles(model: Model, name: str, resolution: float, pool: Executor) -> list[Poles]:
    """Return the poles by wave. The correlator is connected, so the pole at ω = 0 lacks the weight |⟨O⟩|²."""
    sectors, profiles = [], []
    for particles, copies in number_sectors(model).items():
        fixed = replace(model, chemical_potential=None, particles=particles)
        basis = Basis(fixed, plain_sector(fixed), pool)
        levels, vectors = whole_spectrum(basis)
        actions = ((model.chemical_potential or 0) * sum(particles) - levels) / model.temperature
        chances, occupation = softmax(actions), np.concatenate(basis.over_occupations(lambda _, one: one))
        waves = []
        for parts in amplitudes(model, name, occupation).T:
            weights = (chances * np.square(vectors.T @ (one[:, None] * vectors)) for one in parts)
            waves.append(Poles.joined(_transitions(levels, levels, one, resolution) for one in weights))
        sectors.append(_Sector(np.log(copies) + logsumexp(actions), waves))
        profiles.append(flavor_means(model) @ np.tensordot(np.square(vectors) @ chances, occupation, 1))
    log_weights = [one.log_weight for one in sectors]
    profile = np.tensordot(softmax(log_weights), profiles, 1)
    corrections = connected(model, [name], name, np.append(profile, np.zeros(wave_count(model))))
    return [
        Poles.joined([poles, Poles(np.zeros(1), correction, np.zeros(1))])
        for poles, correction in zip(_thermal_mean(sectors, logsumexp(log_weights)), corrections, strict=True)
    ]


def exact_poles(model: Model, names: Sequence[str], resolution: float) -> list[Poles]:
    """Diagonalize a model, and return the poles of the sum of some correlators.

    Parameters
    ----------
    model
        It may have a temperature.
    names
        One correlator, or those of the particle and of the hole.
    resolution
        The poles give the right curve if they are smeared with a Gaussian of this or a larger standard deviation.

    Returns
    -------
    list of Poles
        One for each wave or mode, in rising order of the frequency.

    Raises
    ------
    InputError
        If the model is too large for the memory.
    """
    require_room(model, 1, tuple(names))
    with worker_threads(1) as pool:
        if model.temperature:
            find = _thermal_wave_poles if names[0] in CORRELATORS else _thermal_fermion_poles
            parts = [find(model, name, resolution, pool) for name in names]
        else:
            parts = list(_ground_state_poles(model, names, resolution, pool))
    return [Poles.joined(wave).merged(MERGED_WIDTH * resolution) for wave in zip(*parts, strict=True)]
