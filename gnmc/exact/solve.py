"""Levels and ground-state observables of one model."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.base.totals import Totals
from gnmc.exact.basis import Basis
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


def _symmetric_ground_state(basis: Basis) -> Level:
    start = np.exp(-0.5 * basis.model.time_unit * (basis.potential - basis.potential.min()))
    # The floor lets Lanczos see a state that wins by its kinetic energy alone.
    return next(levels_of(Hamiltonian(basis), (start + 1e-6) * basis.norms.min() / basis.norms))


def _search(model: Model, sectors: list[Sector], count: int, pool: Executor) -> tuple[list[Estimate], Sector, Level]:
    """The lowest energies, and the ground state with its sector."""
    energies: list[Estimate] = []

    def limit() -> float:
        return energies[-1].value if len(energies) == count else math.inf

    for sector in sectors:
        basis = Basis(model, sector, pool)
        for momentum, copies in sector.momenta or [(None, 1)]:
            for _, level in zip(range(count), levels_of(Hamiltonian(basis, momentum), limit=limit), strict=False):
                if level.energy.value >= limit():
                    break
                if not energies or level.energy < energies[0]:
                    lowest = sector, level
                energies = sorted(energies + [level.energy] * min(sector.copies * copies, count))[:count]
        del basis
    return energies, *lowest


def _static_observables(basis: Basis, ground: Level, observables: tuple[Observable, ...]) -> dict[str, Estimate]:
    """A state of the basis stands for its images too, in some of which σ differs."""
    model, chances = basis.model, np.square(ground.vector).reshape(basis.size, -1).sum(axis=1)
    images = {one.stagger_after(model).tobytes(): one for one in basis.sector.operations}.values()

    def moments(rows: slice, density: Floats) -> Floats:
        moved = (
            np.abs(one.swaps_holes * model.flavors - density[:, np.argsort(one.sites(model.sites))]) for one in images
        )
        return np.mean([chances[rows] @ moments_of(model, observables, image) for image in moved], axis=0)

    values = static_observables(model, observables, np.sum(basis.over_densities(moments), axis=0))
    return {name: Estimate(float(value), ground.energy.error) for name, value in values.items() if np.isfinite(value)}


def _chiral_gap(basis: Basis, ground: Level, pool: Executor) -> Estimate | None:
    model, sector = basis.model, basis.sector
    state: Floats = ground.vector * np.concatenate(basis.over_densities(lambda rows, density: density @ model.stagger))
    if sector.after_sigma(model) == sector:
        state -= (state @ ground.vector) * ground.vector
    else:
        labels, basis = basis.labels, Basis(model, sector.after_sigma(model), pool)
        # A state that only one of the two sectors has is its own image under a symmetry that reverses σ, so σ = 0.
        _, old, new = np.intersect1d(labels, basis.labels, assume_unique=True, return_indices=True)
        moved = np.zeros(basis.size)
        moved[new], state = state[old], moved
    if np.linalg.norm(state) < 1e-9:
        return None
    state /= np.linalg.norm(state)
    level = next(level for level in levels_of(Hamiltonian(basis), state) if abs(level.vector @ state) > _LEAST_OVERLAP)
    return _difference(level.energy, ground.energy)


def solve(model: Model, observables: tuple[Observable, ...] = (), levels: int = 1, cores: int = 1) -> ExactResult:
    values: dict[str, Estimate] = {}
    pool, wants_gap = ThreadPoolExecutor(cores), "chiral_gap" in observables
    try:
        if levels > 1 or not model.is_sign_free:
            energies, sector, ground = _search(model, all_sectors(model, wants_gap), levels, pool)
        if model.is_sign_free:
            basis = Basis(model, symmetric_sector(model, wants_gap), pool)
            ground = _symmetric_ground_state(basis)
            energies = [ground.energy, *energies[1:]] if levels > 1 else [ground.energy]
        elif needs_moments(observables):
            basis = Basis(model, sector, pool)
        if needs_moments(observables):
            values |= _static_observables(basis, ground, observables)
        if len(energies) > 1:
            values["gap"] = _difference(energies[1], energies[0])
        if wants_gap and (gap := _chiral_gap(basis, ground, pool)):
            values["chiral_gap"] = gap
    finally:
        pool.shutdown(cancel_futures=True)
    reduced_dimension = len(ground.vector)
    basis = ground = None  # type: ignore[assignment]  # makes room for the next
    if "fermion_mass" in observables:
        values["fermion_mass"] = _difference(solve(model.with_added_fermion(), cores=cores).levels[0], energies[0])
    return ExactResult(
        model, energies[0].scaled(1 / model.flavors), full_dimension(model), reduced_dimension, energies, values
    )
