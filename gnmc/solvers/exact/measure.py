"""This module measures the observables of the lowest level, averaged over its states."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.covariance import weighted_covariance_columns
from gnmc.observables.catalogue.green_function import flavor_signs, green_function, nonzero_distances
from gnmc.observables.catalogue.hopping import with_energy
from gnmc.observables.catalogue.transfers import flavor_columns
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import columns_for, needing, needs_of, values_from_columns, values_of
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA, Columns, bond_weights, moments_of
from gnmc.solvers.exact.accuracy import admixture, with_errors
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.dimerisation import response_of, susceptibility_of
from gnmc.solvers.exact.lanczos import LEAST_OVERLAP, SOLVED, Level, divided_by_excitation, gap_above, levels_of
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.sectors import Sector

_NOTHING = 1e-9  # a smaller norm counts as zero, and so does a smaller gap in units of the hopping


@dataclass(frozen=True)
class Multiplet:
    """A multiplet holds the states of the lowest level that lie in one sector, at one momentum."""

    sector: Sector
    momentum: float | None
    copies: int  # the number of sectors and momenta that symmetry makes equivalent to this one, itself included
    states: list[Level]

    @property
    def size(self) -> int:
        return self.copies * len(self.states)


def top_of_level(model: Model, energy: Estimate) -> float:
    """Return the highest energy that counts as degenerate with this one."""
    return energy.value + _NOTHING * model.mean_hopping + 2 * energy.error


def gap_between(upper: Estimate, lower: Estimate) -> Estimate:
    return Estimate(upper.value - lower.value, upper.error + lower.error)


def _chances(basis: Basis, ground: Level) -> Floats:
    """Return the probability of each state of the basis, together with its images."""
    return np.square(ground.vector).reshape(basis.size, -1).sum(axis=1)


def _mean_moments(matrix: SectorMatrix, ground: Level, columns: Columns) -> Floats:
    """Return the state's mean moments. They are averaged over the symmetries that change the staggered density σ."""
    basis, model, chances = matrix.basis, matrix.model, _chances(matrix.basis, ground)
    images = {one.stagger_after(model).tobytes(): one for one in basis.sector.operations}.values()

    def moments(rows: slice, occupation: Array) -> Floats:
        moved = (occupation[..., np.argsort(one.sites(model.sites))] ^ one.swaps_holes for one in images)
        return np.mean([chances[rows] @ moments_of(model, columns, image) for image in moved], axis=0)

    means = np.sum(basis.over_occupations(moments), axis=0)
    if columns.bond_orbits:
        rates = model.hamiltonian.hopping * matrix.mean_hops(ground.vector, 1)[:, : model.bonds]
        means[columns.span("bond_orbits")] = rates.sum(axis=0) @ bond_weights(model)
    return means


def _equal_time_columns(matrix: SectorMatrix, ground: Level, needs: set[Need]) -> dict[Need, Floats]:
    """Return the columns of the Green functions and of the covariance, as far as they are needed."""
    model, found = matrix.model, {}
    if needs & {Need.ONE_BODY, Need.FLAVOR_ONE_BODY}:
        sums = np.zeros((model.flavors, model.farthest + 1))
        sums[:, 0] = model.particles
        for distance in nonzero_distances(model):
            sums[:, distance] = matrix.mean_hops(ground.vector, distance).sum(axis=1) / 2
        means = sums / model.pair_counts
        found[Need.ONE_BODY] = np.ravel(flavor_signs(model) @ means[:, 1:]) / model.flavors
        found[Need.FLAVOR_ONE_BODY] = flavor_columns(model, means)
    if Need.DENSITY_PAIRS in needs:
        chances = _chances(matrix.basis, ground)
        parts = matrix.basis.over_occupations(lambda rows, one: weighted_covariance_columns(model, chances[rows], one))
        found[Need.DENSITY_PAIRS] = np.sum(parts, axis=0)
    return found


def _lowest_reached(matrix: SectorMatrix, state: Floats) -> Level:
    """Return the lowest level with which this vector overlaps."""
    state = state / np.linalg.norm(state)
    return next(level for level in levels_of(matrix, state) if abs(level.vector @ state) > LEAST_OVERLAP)


def _stiffnesses(matrix: SectorMatrix, states: list[Level], pool: Executor) -> Floats:
    """Return the stiffness of each state, by degenerate perturbation theory in the twist of the boundary.

    The result is NaN if the twist splits the level at first order.
    """
    model, basis, energy = matrix.model, matrix.basis, states[0].energy
    stays = basis.sector.after_current() == basis.sector
    excited = matrix if stays else SectorMatrix(Basis(model, basis.sector.after_current(), pool))
    vectors = [state.vector for state in states]
    currents = [matrix.hopped(vector, backward=-1, onto=excited.basis) for vector in vectors]
    curvature = np.zeros((len(states), len(states)))
    for row, vector, current in zip(curvature, vectors, currents, strict=True):
        hopped = matrix.hopped(vector)
        row += [other @ hopped for other in vectors]
        if np.linalg.norm(current) <= _NOTHING * model.mean_hopping:
            continue
        if not model.is_sign_free and _lowest_reached(excited, current).energy < top_of_level(model, energy):
            return np.array([np.nan])
        solution = divided_by_excitation(excited, states if stays else [], energy.value, current)
        row -= [2 * (other @ solution) for other in currents]
    return np.linalg.eigvalsh(curvature) / (2 * model.sites)


def _chiral_gap(basis: Basis, ground: Level, mean_sigma: float, pool: Executor) -> Estimate | None:
    """Return the gap to the lowest level that σ − ⟨σ⟩ reaches from this state, or None if it reaches none."""
    model, sector = basis.model, basis.sector
    sigmas = basis.over_occupations(lambda rows, occupation: occupation.sum(axis=1) @ model.stagger)
    state: Floats = ground.vector * np.concatenate(sigmas)
    if sector.after_sigma(model) == sector:
        state -= mean_sigma * model.sites * model.flavors * ground.vector
    else:
        labels, basis = basis.labels, Basis(model, sector.after_sigma(model), pool)
        # A state that lies in only one of the two sectors is its own image under a symmetry that reverses σ. It has σ =
        # 0, and can be left out.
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
    moments, rows, stiffnesses, responses, gap = [], [], [], [], np.inf
    for part in level:
        matrix = SectorMatrix(basis_of(part.sector), part.momentum)
        gap = min(gap, gap_above(matrix, part.states))
        moments += [_mean_moments(matrix, state, columns) for state in part.states]
        rows += [_equal_time_columns(matrix, state, needs) for state in part.states]
        if Need.BOND_RESPONSE in needs:
            responses.append(response_of(matrix, part.states, pool))
        if Need.TWIST in needs:
            stiffnesses += list(_stiffnesses(matrix, part.states, pool))
    means = np.average(moments, axis=0, weights=shares)
    if stiffnesses:
        is_split = not np.allclose(stiffnesses, stiffnesses[0], 1e-6, _NOTHING * model.mean_hopping)
        means[columns.span("windings").start] = np.nan if is_split else stiffnesses[0]
    values = values_of(model, columns, observables, means)
    by_need = {need: np.average([row[need] for row in rows], axis=0, weights=shares) for need in rows[0]}
    if Need.ONE_BODY in needs:
        values |= green_function(model, by_need[Need.ONE_BODY])
    susceptibility = susceptibility_of(responses) if responses else None
    if susceptibility is not None:
        by_need[Need.BOND_RESPONSE] = np.array([susceptibility.value, 0])
    values |= values_from_columns(model, observables, by_need)
    found = with_errors(values, max(admixture(state.energy, gap) for part in level for state in part.states))
    if stiffness := found.get("stiffness"):
        found["stiffness"] = stiffness.widened(SOLVED * max(abs(stiffness.value), model.mean_hopping))
    if susceptibility is not None:
        found["bond_susceptibility"] = found["bond_susceptibility"].widened(susceptibility.error)
    for name in needing(observables, Need.SIGMA_IN_TIME):
        gaps = [_chiral_gap(basis_of(part.sector), one, means[SIGMA], pool) for part in level for one in part.states]
        if any(gaps):
            found[name] = min(filter(None, gaps))
    return with_energy(found, energy), gap
