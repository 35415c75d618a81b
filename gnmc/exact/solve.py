"""Levels and ground-state observables of one model."""

import itertools
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.base.totals import Totals
from gnmc.exact.hamiltonian import Hamiltonian
from gnmc.exact.lanczos import Level, levels_of
from gnmc.exact.sectors import Sector, all_sectors, symmetric_sector
from gnmc.exact.size import full_dimension
from gnmc.physics.model import Model
from gnmc.physics.observables import Observable, moments_of, needs_moments, static_observables

_LEAST_OVERLAP = 1e-6  # with σψ₀; rounding leaves far less in levels that a symmetry keeps from it


@dataclass(frozen=True)
class ExactResult(Totals):
    model: Model
    energy_per_flavor: Estimate
    dimension: int  # of the whole space at these particle numbers
    reduced_dimension: int  # of the ground state's sector
    levels: list[Estimate]  # total energies, with their multiplicities
    observables: dict[str, Estimate]


def _difference(upper: Estimate, lower: Estimate) -> Estimate:
    return Estimate(upper.value - lower.value, upper.error + lower.error)


def _symmetric_ground_state(model: Model, pool: Executor) -> tuple[Hamiltonian, Level]:
    hamiltonian = Hamiltonian(model, symmetric_sector(model), pool)
    excess = hamiltonian.potential - hamiltonian.potential.min()
    return hamiltonian, next(
        levels_of(hamiltonian, np.exp(-0.5 * excess) * hamiltonian.norms.min() / hamiltonian.norms)
    )


def _search_all_sectors(model: Model, count: int, pool: Executor) -> tuple[list[Estimate], Sector, Level]:
    """The lowest energies, and the ground state with its sector."""
    energies: list[Estimate] = []
    for sector in all_sectors(model):
        for level in itertools.islice(levels_of(Hamiltonian(model, sector, pool)), count):
            if len(energies) == count and level.energy.value >= energies[-1].value:
                break
            if not energies or level.energy.value < energies[0].value:
                lowest = sector, level
            energies = sorted(energies + [level.energy] * min(sector.copies, count), key=lambda energy: energy.value)[
                :count
            ]
    return energies, *lowest


def _static_observables(
    hamiltonian: Hamiltonian, ground: Level, observables: tuple[Observable, ...]
) -> dict[str, Estimate]:
    model = hamiltonian.model
    parts = hamiltonian.over_densities(
        lambda rows, density: ground.vector[rows] ** 2 @ moments_of(model, observables, density)
    )
    values = static_observables(model, observables, np.sum(parts, axis=0))
    return {name: Estimate(float(value), ground.energy.error) for name, value in values.items() if np.isfinite(value)}


def _chiral_gap(hamiltonian: Hamiltonian, ground: Level, pool: Executor) -> Estimate | None:
    model, sector = hamiltonian.model, hamiltonian.sector
    state: Floats = ground.vector * np.concatenate(
        hamiltonian.over_densities(lambda rows, density: density @ model.stagger)
    )
    if sector.after_sigma() == sector:
        state -= (state @ ground.vector) * ground.vector
    else:
        labels, hamiltonian = hamiltonian.labels, Hamiltonian(model, sector.after_sigma(), pool)
        # A state that only one of the two sectors has is its own image under a symmetry that reverses σ, so σ = 0.
        _, old, new = np.intersect1d(labels, hamiltonian.labels, assume_unique=True, return_indices=True)
        moved = np.zeros(hamiltonian.dimension)
        moved[new], state = state[old], moved
    if np.linalg.norm(state) < 1e-9:
        return None
    state /= np.linalg.norm(state)
    level = next(level for level in levels_of(hamiltonian, state) if abs(level.vector @ state) > _LEAST_OVERLAP)
    return _difference(level.energy, ground.energy)


def solve(model: Model, observables: tuple[Observable, ...] = (), levels: int = 1, cores: int = 1) -> ExactResult:
    values: dict[str, Estimate] = {}
    pool = ThreadPoolExecutor(cores)
    try:
        if levels > 1 or not model.is_sign_free:
            energies, sector, ground = _search_all_sectors(model, levels, pool)
        if model.is_sign_free:
            hamiltonian, ground = _symmetric_ground_state(model, pool)
            energies = [ground.energy, *energies[1:]] if levels > 1 else [ground.energy]
        else:
            hamiltonian = Hamiltonian(model, sector, pool)
        if needs_moments(observables):
            values |= _static_observables(hamiltonian, ground, observables)
        if len(energies) > 1:
            values["gap"] = _difference(energies[1], energies[0])
        if "chiral_gap" in observables and (gap := _chiral_gap(hamiltonian, ground, pool)):
            values["chiral_gap"] = gap
    finally:
        pool.shutdown(cancel_futures=True)
    reduced_dimension = hamiltonian.dimension
    del hamiltonian, ground
    if "fermion_mass" in observables:
        values["fermion_mass"] = _difference(solve(model.with_added_fermion(), cores=cores).levels[0], energies[0])
    energy = Estimate(energies[0].value / model.flavors, energies[0].error / model.flavors)
    return ExactResult(model, energy, full_dimension(model), reduced_dimension, energies, values)
