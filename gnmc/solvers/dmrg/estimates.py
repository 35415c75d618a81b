"""This module turns the readings of a run of DMRG into its `Solution`, with warnings and notes."""

from collections.abc import Iterator, Sequence

from gnmc.analysis.solution import Solution
from gnmc.base.diagnostic import ENERGIES, Diagnostic, Remedy, raising
from gnmc.base.estimate import Estimate
from gnmc.base.text import grouped, stem
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needing, observable_of
from gnmc.physics.correlators import channels_in
from gnmc.physics.entanglement import central_charge, missing_charge_notes
from gnmc.solvers.dmrg.course import Reading
from gnmc.solvers.dmrg.extrapolation import energy_of, has_stalled, is_lopsided, level_of, series_of, susceptibility_of
from gnmc.solvers.dmrg.settings import DmrgPoint
from gnmc.solvers.dmrg.starts import BROKEN

DIAGNOSTICS = "kept_states", "energy_variance", "discarded_weight", "upper_bound", "competing_searches"
_CAP = "walk.bond_dimension"
_SPREAD = 1e-3  # if competing states differ by less than this in an observable, they give no warning about it
_OF_EXCITATIONS = Need.SIGMA_IN_TIME, Need.WAVES_IN_TIME, Need.LEVELS


def _entropies(point: DmrgPoint) -> list[str]:
    return needing(point.measure.observables, Need.PURITY, Need.SCHMIDT_SPECTRUM)


def _has_one_state(reading: Reading) -> bool:
    """Return whether the state is the ground state itself, and not one of several that the ground state may mix."""
    return reading.asymmetry <= BROKEN and reading.ambiguity <= BROKEN


def _estimates(point: DmrgPoint, readings: Sequence[Reading], energy: Estimate) -> dict[str, Estimate]:
    before, last = readings[-2:]
    estimates: dict[str, Estimate] = {}
    for name, values in grouped((one for one in last.values if one in before.values), stem).items():
        need = observable_of(name, point.measure.observables).need
        if need is Need.BOND_RESPONSE:
            estimates[name] = susceptibility_of(point.model, name, readings)
        elif need in _OF_EXCITATIONS:
            estimates |= {one: energy if one == "levels_0" else level_of(point.model, one, readings) for one in values}
        elif name not in _entropies(point) or _has_one_state(last):
            estimates |= series_of(point.model, values, readings)
    if renyi := [one for name, one in estimates.items() if stem(name) == "renyi_entropy"]:
        estimates |= central_charge(point.model, renyi)
    return estimates


def _warnings(point: DmrgPoint, readings: Sequence[Reading], estimates: dict[str, Estimate]) -> Iterator[Diagnostic]:
    last = readings[-1]
    if has_stalled(point.model, readings):
        cause = "Doubling the bond dimension has hardly lowered the variance of H, so the state is far from converged."
        yield Diagnostic("not_converged", cause, (*ENERGIES, *estimates), raising(_CAP))
    elif is_lopsided(point.model, last):
        cause = "The truncation has broken a symmetry of the model, so the state is far from converged."
        yield Diagnostic("not_converged", cause, (*ENERGIES, *estimates), raising(_CAP))
    if missing := tuple(one for one in needing(point.measure.observables, Need.BOND_RESPONSE) if one not in estimates):
        cause = "A dimerisation connects the state to a level that DMRG can't tell from it, so no value is given."
        yield Diagnostic("competing_states", cause, missing, raising(_CAP, otherwise='use method = "worldlines"'))
    undecided = tuple(name for name in estimates if last.spreads.get(name, 0) > max(estimates[name].error / 2, _SPREAD))
    if undecided and last.ambiguity > BROKEN:
        cause = "Several states lie within the error of the energy. These values are in their middle, and span them."
        yield Diagnostic("competing_states", cause, undecided, raising(_CAP))


def _notes(point: DmrgPoint, last: Reading, estimates: dict[str, Estimate]) -> Iterator[Diagnostic]:
    if _entropies(point) and not _has_one_state(last):
        cause = "DMRG has found one of several states of all but equal energy. Each mixture has an entropy of its own."
        remedy = Remedy("A small model.mass, or an open chain, may single one out.")
        yield Diagnostic("degenerate", cause, tuple(_entropies(point)), remedy)
    if channels := channels_in(point.measure.observables):
        cause = "DMRG gives no correlators in time, but only the dispersion of the longest wave."
        yield Diagnostic("no_correlators", cause, tuple(channels), Remedy("Name any other wave in walk.target_error."))
    if missing := tuple(probe for probe in point.probes if probe not in estimates):
        cause = "No level that this operator reaches was found among the lowest few."
        yield Diagnostic(
            "level_not_found", cause, missing, raising(_CAP, otherwise='use method = "exact" or "walkers"')
        )
    yield from missing_charge_notes(point.model, estimates)


def solution_of(point: DmrgPoint, readings: Sequence[Reading]) -> Solution | None:
    """Return the solution from the readings so far, or None until there are two to compare."""
    if len(readings) < 2:
        return None
    last, energy = readings[-1], energy_of(point.model, readings)
    estimates = _estimates(point, readings, energy)
    figures = last.bond_dimension, last.variance, last.discarded_weight, last.energy, last.rivals
    return Solution(
        Estimate(energy.value / point.model.flavors, energy.error / point.model.flavors),
        estimates,
        list(_warnings(point, readings, estimates)),
        list(_notes(point, last, estimates)),
        dict(zip(DIAGNOSTICS, figures, strict=True)),
    )
