"""Observables of the lowest level, averaged over its states."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import GnmcError
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.green_function import flavor_signs, green_function, nonzero_distances
from gnmc.observables.catalogue.hopping import with_energy
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import columns_for, needing, needs_of, values_of
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA, Columns, bond_weights, moments_of
from gnmc.solvers.exact.accuracy import admixture, with_errors
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import LEAST_OVERLAP, MAX_ITERATIONS, Level, gap_above, levels_of
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.sectors import Sector

_NOTHING = 1e-9  # as a norm, or in units of the hopping as the distance between two levels
_SOLVED = 1e-10  # the relative residual of a linear system


@dataclass(frozen=True)
class Multiplet:
    """The states of the lowest level that lie in one sector, at one momentum."""

    sector: Sector
    momentum: float | None
    copies: int  # how many sectors and momenta have the like
    states: list[Level]

    @property
    def size(self) -> int:
        return self.copies * len(self.states)


def top_of_level(model: Model, energy: Estimate) -> float:
    """Up to here, energies can't be told from this one."""
    return energy.value + _NOTHING * model.mean_hopping + 2 * energy.error


def gap_between(upper: Estimate, lower: Estimate) -> Estimate:
    return Estimate(upper.value - lower.value, upper.error + lower.error)


def _mean_moments(matrix: SectorMatrix, ground: Level, columns: Columns) -> Floats:
    """A state of the basis stands for its images too, in some of which σ differs."""
    basis, model = matrix.basis, matrix.model
    chances = np.square(ground.vector).reshape(basis.size, -1).sum(axis=1)
    images = {one.stagger_after(model).tobytes(): one for one in basis.sector.operations}.values()

    def moments(rows: slice, occupation: Array) -> Floats:
        moved = (occupation[..., np.argsort(one.sites(model.sites))] ^ one.swaps_holes for one in images)
        return np.mean([chances[rows] @ moments_of(model, columns, image) for image in moved], axis=0)

    means = np.sum(basis.over_occupations(moments), axis=0)
    if columns.bond_orbits:
        rates = model.hamiltonian.hopping * matrix.mean_hops(ground.vector, 1)[:, : model.bonds]
        means[columns.span("bond_orbits")] = rates.sum(axis=0) @ bond_weights(model)
    return means


def _green_function(matrix: SectorMatrix, ground: Level) -> Floats:
    model = matrix.model
    signs = flavor_signs(model)
    means = np.zeros((len(signs), model.farthest))
    for distance in nonzero_distances(model):
        means[:, distance - 1] = signs @ matrix.mean_hops(ground.vector, distance).sum(axis=1)
    return np.ravel(means / (2 * model.flavors * model.pair_counts[1:]))


def _lowest_reached(matrix: SectorMatrix, state: Floats) -> Level:
    state = state / np.linalg.norm(state)
    return next(level for level in levels_of(matrix, state) if abs(level.vector @ state) > LEAST_OVERLAP)


def _stiffnesses(matrix: SectorMatrix, states: list[Level], pool: Executor) -> Floats:
    """Of each state, by degenerate perturbation theory in the twist. NaN if its first order splits the level."""
    model, basis, energy = matrix.model, matrix.basis, states[0].energy
    stays = basis.sector.after_current() == basis.sector
    excited = matrix if stays else SectorMatrix(Basis(model, basis.sector.after_current(), pool))
    vectors = [state.vector for state in states]
    currents = [matrix.hopped(vector, backward=-1, onto=excited.basis) for vector in vectors]

    def above_ground(vector: Floats) -> Floats:
        image = excited.apply(vector) - energy.value * vector
        for ground in vectors if stays else ():
            image += (excited.ceiling - energy.value) * (ground @ vector) * ground
        return image

    curvature = np.zeros((len(states), len(states)))
    for row, vector, current in zip(curvature, vectors, currents, strict=True):
        hopped = matrix.hopped(vector)
        row += [other @ hopped for other in vectors]
        if np.linalg.norm(current) <= _NOTHING * model.mean_hopping:
            continue
        if not model.is_sign_free and _lowest_reached(excited, current).energy < top_of_level(model, energy):
            return np.array([np.nan])
        operator = LinearOperator((len(current),) * 2, above_ground, dtype=float)
        solution, failure = cg(operator, current, rtol=_SOLVED, maxiter=MAX_ITERATIONS)
        if failure:
            raise GnmcError(f"The stiffness did not converge at {model}. Use a smaller lattice or coupling.")
        row -= [2 * (other @ solution) for other in currents]
    return np.linalg.eigvalsh(curvature) / (2 * model.sites)


def _chiral_gap(basis: Basis, ground: Level, mean_sigma: float, pool: Executor) -> Estimate | None:
    """To the lowest level that σ − ⟨σ⟩ reaches."""
    model, sector = basis.model, basis.sector
    sigmas = basis.over_occupations(lambda rows, occupation: occupation.sum(axis=1) @ model.stagger)
    state: Floats = ground.vector * np.concatenate(sigmas)
    if sector.after_sigma(model) == sector:
        state -= mean_sigma * model.sites * model.flavors * ground.vector
    else:
        labels, basis = basis.labels, Basis(model, sector.after_sigma(model), pool)
        # A state that only one of the two sectors has is its own image under a symmetry that reverses σ, so σ = 0.
        _, old, new = np.intersect1d(labels, basis.labels, assume_unique=True, return_indices=True)
        moved = np.zeros(basis.size)
        moved[new], state = state[old], moved
    if np.linalg.norm(state) < _NOTHING:
        return None
    return gap_between(_lowest_reached(SectorMatrix(basis), state).energy, ground.energy)


def measure(
    level: list[Multiplet], basis_of: Callable[[Sector], Basis], observables: tuple[str, ...], pool: Executor
) -> tuple[dict[str, Estimate], float]:
    """Return all observables but the differences of energies, and the gap that limits their accuracy.

    An observable that has no value in this level is left out.
    """
    model, energy = basis_of(level[0].sector).model, level[0].states[0].energy
    columns, shares = columns_for(model, observables), [part.copies for part in level for _ in part.states]
    needs = needs_of(observables)
    moments, greens, stiffnesses, gap = [], [], [], np.inf
    for part in level:
        matrix = SectorMatrix(basis_of(part.sector), part.momentum)
        gap = min(gap, gap_above(matrix, part.states))
        moments += [_mean_moments(matrix, state, columns) for state in part.states]
        if Need.ONE_BODY in needs:
            greens += [_green_function(matrix, state) for state in part.states]
        if Need.TWIST in needs:
            stiffnesses += list(_stiffnesses(matrix, part.states, pool))
    means = np.average(moments, axis=0, weights=shares)
    if stiffnesses:
        is_split = not np.allclose(stiffnesses, stiffnesses[0], 1e-6, _NOTHING * model.mean_hopping)
        means[columns.span("windings").start] = np.nan if is_split else stiffnesses[0]
    values = values_of(model, columns, observables, means)
    if greens:
        values |= green_function(model, np.average(greens, axis=0, weights=shares))
    found = with_errors(values, max(admixture(state.energy, gap) for part in level for state in part.states))
    if stiffness := found.get("stiffness"):
        found["stiffness"] = stiffness.widened(_SOLVED * max(abs(stiffness.value), model.mean_hopping))
    for name in needing(observables, Need.SIGMA_IN_TIME):
        gaps = [_chiral_gap(basis_of(part.sector), one, means[SIGMA], pool) for part in level for one in part.states]
        if any(gaps):
            found[name] = min(filter(None, gaps))
    return with_energy(found, energy), gap
