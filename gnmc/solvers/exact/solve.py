"""This module finds the levels and the observables of one model."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gnmc.base.diagnostic import Diagnostic, Remedy
from gnmc.base.estimate import Estimate
from gnmc.base.threads import worker_threads
from gnmc.observables.arrays import Quantities
from gnmc.observables.catalogue.levels import LEVELS
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import difference, needing, needs_the_state, partners_for
from gnmc.observables.series import names_of
from gnmc.physics.entanglement import missing_charge_notes
from gnmc.physics.model import Model
from gnmc.physics.partners import ITSELF, partner_model
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import ground_state, levels_of
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.measure import Multiplet, gap_between, measure, top_of_level
from gnmc.solvers.exact.sectors import Sector, all_sectors, needs_parities, symmetric_sector
from gnmc.solvers.exact.size import full_dimension, largest_block, levels_for, needs_whole_space
from gnmc.solvers.exact.state import StateVector, state_of
from gnmc.solvers.exact.thermal import thermal_averages
from gnmc.solvers.exact.whole_space import measure_in_whole_space


@dataclass(frozen=True)
class ExactResult(Quantities):
    """This is the result of diagonalizing one model, as `gnmc.diagonalize` returns it.

    Attributes
    ----------
    model : Model
        The model that was solved.
    energy_per_flavor, energy, energy_per_site : Estimate
        The ground state's energy, or ⟨H⟩ at a temperature: per flavour, in total, and per site. In the ground state the
        error is the residual |Hψ − Eψ|, which is a strict bound.
    dimension : int
        The number of states at the model's particle numbers, or at all numbers if it has a chemical potential.
    reduced_dimension : int
        The dimension of the ground state's symmetry sector. At a temperature, it is the number of states at the
        particle numbers `model.particles`.
    levels : list of Estimate
        The lowest total energies in rising order. A degenerate level is repeated.
    estimates : dict of str to Estimate
        Every value of the observables, by name.
    observables : dict of str to Estimate
        The same, without the values that are given only in `arrays`.
    arrays : dict of str to EstimateArray
        The observables that have several values, with their axes. `array(name)` returns one of them.
    degeneracy : int
        The number of states in the lowest level. Ground-state observables are averaged over them.
    notes : list of Diagnostic
        Explanations, such as why an observable has no value.
    times : tuple of float
        The imaginary times of any correlators.
    """

    FIELDS: ClassVar[str] = (
        "model energy_per_flavor dimension reduced_dimension levels observables large_nf energy energy_per_site "
        "degeneracy notes arrays"
    )

    model: Model
    energy_per_flavor: Estimate
    dimension: int
    reduced_dimension: int
    levels: list[Estimate]
    estimates: dict[str, Estimate]
    degeneracy: int
    notes: list[Diagnostic]
    times: tuple[float, ...] = ()

    @property
    def state(self) -> StateVector:
        """The ground state with its basis. Each use diagonalizes the model again.

        Raises
        ------
        InputError
            If the model has a temperature, or its whole space does not fit into memory.
        """
        return state_of(self.model)


def _search(model: Model, bases: Iterable[Basis], count: int) -> tuple[list[Estimate], list[Multiplet]]:
    """Search all these sectors. Return the `count` lowest energies, and all states of the lowest level."""
    energies: list[Estimate] = []
    lowest: list[Multiplet] = []

    def limit() -> float:
        return max(energies[-1].value, top_of_level(model, energies[0])) if len(energies) == count else math.inf

    for basis in bases:
        for momentum, copies in basis.sector.momenta or [(None, 1)]:
            part = Multiplet(basis.sector, momentum, basis.sector.copies * copies, [])
            for level in levels_of(SectorMatrix(basis, momentum), limit=limit):
                if level.energy.value >= limit():
                    break
                energies = sorted(energies + [level.energy] * min(part.copies, count))[:count]
                if level.energy < top_of_level(model, energies[0]):
                    part.states.append(level)
                if model.is_sign_free and level.energy >= energies[-1] and len(energies) == count:
                    break  # without a sign problem the lowest level is not degenerate, so this sector is done
            top = top_of_level(model, energies[0]) if energies else math.inf
            lowest = [one for one in (*lowest, part) if one.states and one.states[0].energy < top]
        del basis
    return energies, lowest


def _differences(model: Model, energy: Estimate, observables: tuple[str, ...], cores: int) -> dict[str, Estimate]:
    energies = {
        name: solve(partner_model(model, name), cores=cores).levels[0]
        for name in partners_for(model, needing(observables, Need.PARTNERS))
    }
    return {name: difference(model, name, energies | {ITSELF: energy}) for name in needing(observables, Need.PARTNERS)}


def _notes(degeneracy: int, observables: tuple[str, ...], values: dict[str, Estimate]) -> list[Diagnostic]:
    if degeneracy == 1:
        return []
    message = f"The ground state is {degeneracy}-fold degenerate, and observables are averaged over the level."
    notes = [Diagnostic("degenerate", message)]
    if "stiffness" in observables and "stiffness" not in values:
        message = "A twist splits the level, which therefore has no stiffness."
        notes.append(Diagnostic("cusp", message, ("stiffness",), remedy=Remedy('The boundary "auto" has one.')))
    if split := tuple(name for name in needing(observables, Need.BOND_RESPONSE) if name not in values):
        message = "A dimerisation splits the level at first order, so the susceptibility is infinite."
        notes.append(Diagnostic("cusp", message, split, remedy=Remedy('The boundary "auto" has a finite one.')))
    if entropies := tuple(needing(observables, Need.PURITY, Need.SCHMIDT_SPECTRUM)):
        message = "Each state of the level has an entropy of its own, so none is given."
        notes.append(Diagnostic("degenerate", message, entropies, remedy=Remedy('The boundary "auto" has one.')))
    return notes


def _solve_alone(
    model: Model, observables: tuple[str, ...], levels: int, times: tuple[float, ...], pool: Executor
) -> ExactResult:
    """Solve the ground state of a model, without the differences of energies that need its partners."""
    by_parity, bases = needs_parities(model, observables), dict[Sector, Basis]()

    def basis_of(sector: Sector) -> Basis:
        if sector not in bases:
            bases.clear()  # there may be no room for two bases
            bases[sector] = Basis(model, sector, pool)
        return bases[sector]

    if levels > 1 or not model.is_sign_free:
        energies, lowest = _search(model, map(basis_of, all_sectors(model, by_parity)), levels)
    if model.is_sign_free:
        sector = symmetric_sector(model, by_parity)
        ground = ground_state(SectorMatrix(basis_of(sector)))
        energies, lowest = (
            [ground.energy, *(energies[1:] if levels > 1 else ())],
            [Multiplet(sector, None, 1, [ground])],
        )
    values, gap = measure(lowest, basis_of, observables, pool) if needs_the_state(observables) else ({}, 0.0)
    if len(energies) > 1:
        values["gap"] = gap_between(energies[1], energies[0])
    if needing(observables, Need.LEVELS):
        values |= dict(zip(names_of("levels", (LEVELS,)), energies, strict=False))
    degeneracy = sum(part.size for part in lowest)
    if needs_whole_space(observables):
        bases.clear()
        values |= measure_in_whole_space(model, degeneracy, gap, observables, times, pool)
    return ExactResult(
        model=model,
        energy_per_flavor=energies[0].scaled(1 / model.flavors),
        dimension=full_dimension(model),
        reduced_dimension=len(lowest[0].states[0].vector),
        levels=energies,
        estimates=values,
        degeneracy=degeneracy,
        notes=_notes(degeneracy, observables, values) + missing_charge_notes(model, values),
        times=times,
    )


def _solve_thermal(
    model: Model, observables: tuple[str, ...], levels: int, times: tuple[float, ...], pool: Executor
) -> ExactResult:
    energy, spectrum, values = thermal_averages(model, observables, times, pool)
    lowest = [Estimate(level, energy.error) for level in spectrum[:levels]]
    degeneracy = int(np.searchsorted(spectrum, top_of_level(model, lowest[0])))
    sizes = full_dimension(model), largest_block(model)
    return ExactResult(model, energy.scaled(1 / model.flavors), *sizes, lowest, values, degeneracy, [], times)


def solve(
    model: Model, observables: tuple[str, ...] = (), levels: int = 1, cores: int = 1, times: tuple[float, ...] = ()
) -> ExactResult:
    """Return the model's `levels` lowest levels and its observables, with any correlators at `times`."""
    with worker_threads(cores) as pool:
        if model.temperature:
            return _solve_thermal(model, observables, levels, times, pool)
        result = _solve_alone(model, observables, levels_for(observables, levels), times, pool)
    return replace(result, estimates=result.estimates | _differences(model, result.levels[0], observables, cores))
