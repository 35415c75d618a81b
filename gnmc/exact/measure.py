"""Observables of a ground state that has been found."""

from concurrent.futures import Executor

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import GnmcError
from gnmc.base.estimate import Estimate
from gnmc.exact.basis import Basis
from gnmc.exact.hamiltonian import Hamiltonian
from gnmc.exact.lanczos import MAX_ITERATIONS, Level, levels_of
from gnmc.physics.moments import Columns, farthest, moments_of, pair_counts
from gnmc.physics.observables import STATIC, Observable, Values, columns_for, green_function, values_of, with_energy

_LEAST_OVERLAP = 1e-6  # rounding leaves far less in the levels that a symmetry keeps an operator from reaching
_NOTHING = 1e-9  # as a norm, or as the distance between two levels


def gap_between(upper: Estimate, lower: Estimate) -> Estimate:
    return Estimate(upper.value - lower.value, upper.error + lower.error)


def _mean_moments(basis: Basis, ground: Level, columns: Columns) -> Floats:
    """A state of the basis stands for its images too, in some of which σ differs."""
    model, chances = basis.model, np.square(ground.vector).reshape(basis.size, -1).sum(axis=1)
    images = {one.stagger_after(model).tobytes(): one for one in basis.sector.operations}.values()

    def moments(rows: slice, occupation: Array) -> Floats:
        moved = (occupation[..., np.argsort(one.sites(model.sites))] ^ one.swaps_holes for one in images)
        return np.mean([chances[rows] @ moments_of(model, columns, image) for image in moved], axis=0)

    return np.sum(basis.over_occupations(moments), axis=0)


def _green_function(hamiltonian: Hamiltonian, ground: Level) -> Floats:
    model, means = hamiltonian.model, np.zeros(farthest(hamiltonian.model))
    has_holes = any(one.swaps_holes for one in hamiltonian.basis.sector.operations)
    for distance in range(1, len(means) + 1, 1 + has_holes):  # swapping holes reverses the sign at even distances
        means[distance - 1] = ground.vector @ hamiltonian.hopped(ground.vector, distance)
    return means / (2 * model.flavors * pair_counts(model)[1:])


def _lowest_reached(hamiltonian: Hamiltonian, state: Floats) -> Level:
    state = state / np.linalg.norm(state)
    return next(level for level in levels_of(hamiltonian, state) if abs(level.vector @ state) > _LEAST_OVERLAP)


def _stiffness(hamiltonian: Hamiltonian, ground: Level, pool: Executor) -> float:
    """By second-order perturbation theory in the twist. It is NaN where the twist splits a degenerate level."""
    model, basis, energy = hamiltonian.model, hamiltonian.basis, ground.energy.value
    stays = basis.sector.after_current() == basis.sector
    excited = hamiltonian if stays else Hamiltonian(Basis(model, basis.sector.after_current(), pool))
    current, response = hamiltonian.hopped(ground.vector, 1, backward=-1, onto=excited.basis), 0.0

    def above_ground(vector: Floats) -> Floats:
        image = excited.apply(vector) - energy * vector
        return image + (excited.ceiling - energy) * (ground.vector @ vector) * ground.vector if stays else image

    if np.linalg.norm(current) > _NOTHING:
        if not model.is_sign_free and _lowest_reached(excited, current).energy.value < energy + _NOTHING:
            return np.nan
        operator = LinearOperator((len(current),) * 2, above_ground, dtype=float)
        solution, failure = cg(operator, current, rtol=1e-10, maxiter=MAX_ITERATIONS)
        if failure:
            raise GnmcError(f"The stiffness did not converge at {model}. Use a smaller lattice or coupling.")
        response = float(current @ solution)
    hops = float(ground.vector @ hamiltonian.hopped(ground.vector, 1))
    return model.amplitude * (hops - 2 * model.amplitude * response) / (2 * model.sites)


def _chiral_gap(basis: Basis, ground: Level, pool: Executor) -> Estimate | None:
    model, sector = basis.model, basis.sector
    sigmas = basis.over_occupations(lambda rows, occupation: occupation.sum(axis=1) @ model.stagger)
    state: Floats = ground.vector * np.concatenate(sigmas)
    if sector.after_sigma(model) == sector:
        state -= (state @ ground.vector) * ground.vector
    else:
        labels, basis = basis.labels, Basis(model, sector.after_sigma(model), pool)
        # A state that only one of the two sectors has is its own image under a symmetry that reverses σ, so σ = 0.
        _, old, new = np.intersect1d(labels, basis.labels, assume_unique=True, return_indices=True)
        moved = np.zeros(basis.size)
        moved[new], state = state[old], moved
    if np.linalg.norm(state) < _NOTHING:
        return None
    return gap_between(_lowest_reached(Hamiltonian(basis), state).energy, ground.energy)


def measure(
    hamiltonian: Hamiltonian, ground: Level, observables: tuple[Observable, ...], pool: Executor
) -> dict[str, Estimate]:
    """All but the differences of energies. What has no value in this state is left out."""
    model, columns = hamiltonian.model, columns_for(hamiltonian.model, observables)
    moments = _mean_moments(hamiltonian.basis, ground, columns)
    values: Values = {}
    if columns.flows:
        moments[columns.span("flows").start] = _stiffness(hamiltonian, ground, pool)
    for name in observables:
        if name in STATIC:
            values |= values_of(model, columns, name, moments)
    if "green_function" in observables:
        values |= green_function(model, _green_function(hamiltonian, ground))
    found = {name: Estimate(float(value), ground.energy.error) for name, value in values.items() if np.isfinite(value)}
    if "chiral_gap" in observables and (gap := _chiral_gap(hamiltonian.basis, ground, pool)):
        found["chiral_gap"] = gap
    return with_energy(found, ground.energy)
