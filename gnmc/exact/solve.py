"""Levels and ground-state observables of one model."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gnmc.base.estimate import Estimate
from gnmc.base.totals import Totals
from gnmc.exact.basis import Basis
from gnmc.exact.hamiltonian import Hamiltonian
from gnmc.exact.lanczos import Level, levels_of
from gnmc.exact.measure import gap_between, measure
from gnmc.exact.sectors import Sector, all_sectors, needs_parities, symmetric_sector
from gnmc.exact.size import full_dimension
from gnmc.physics.differences import DIFFERENCES, ITSELF, difference, partner_model, partners_for
from gnmc.physics.model import Model
from gnmc.physics.observables import Observable, needs_moments


@dataclass(frozen=True)
class ExactResult(Totals):
    model: Model
    energy_per_flavor: Estimate
    dimension: int  # of the whole space at these particle numbers
    reduced_dimension: int  # of the ground state's sector
    levels: list[Estimate]  # total energies, with their multiplicities
    observables: dict[str, Estimate]


def _symmetric_ground_state(hamiltonian: Hamiltonian) -> Level:
    basis = hamiltonian.basis
    start = np.exp(-0.5 * basis.model.time_unit * (basis.potential - basis.potential.min()))
    # The floor lets Lanczos see a state that wins by its kinetic energy alone.
    return next(levels_of(hamiltonian, (start + 1e-6) * basis.norms.min() / basis.norms))


def _search(
    model: Model, sectors: list[Sector], count: int, pool: Executor
) -> tuple[list[Estimate], Sector, float | None, Level]:
    """The lowest energies, and the ground state with its sector and momentum."""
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
                    lowest = sector, momentum, level
                energies = sorted(energies + [level.energy] * min(sector.copies * copies, count))[:count]
        del basis
    return energies, *lowest


def _differences(
    model: Model, energy: Estimate, observables: tuple[Observable, ...], cores: int
) -> dict[str, Estimate]:
    energies = {ITSELF: energy}
    if partners := partners_for(observables):
        for partner in partners + [ITSELF] * (not model.is_sign_free):
            energies[partner] = solve(partner_model(model, partner), cores=cores).levels[0]
    return {name: difference(name, energies) for name in observables if name in DIFFERENCES}


def solve(model: Model, observables: tuple[Observable, ...] = (), levels: int = 1, cores: int = 1) -> ExactResult:
    values: dict[str, Estimate] = {}
    pool, by_parity = ThreadPoolExecutor(cores), needs_parities(model, observables)
    try:
        if levels > 1 or not model.is_sign_free:
            energies, sector, momentum, ground = _search(model, all_sectors(model, by_parity), levels, pool)
        if model.is_sign_free:
            hamiltonian = Hamiltonian(Basis(model, symmetric_sector(model, by_parity), pool))
            ground = _symmetric_ground_state(hamiltonian)
            energies = [ground.energy, *energies[1:]] if levels > 1 else [ground.energy]
        elif needs_moments(observables):
            hamiltonian = Hamiltonian(Basis(model, sector, pool), momentum)
        if needs_moments(observables):
            values = measure(hamiltonian, ground, observables, pool)
    finally:
        pool.shutdown(cancel_futures=True)
    if len(energies) > 1:
        values["gap"] = gap_between(energies[1], energies[0])
    reduced_dimension = len(ground.vector)
    hamiltonian = ground = None  # type: ignore[assignment]  # makes room for the partners
    values |= _differences(model, energies[0], observables, cores)
    return ExactResult(
        model, energies[0].scaled(1 / model.flavors), full_dimension(model), reduced_dimension, energies, values
    )
