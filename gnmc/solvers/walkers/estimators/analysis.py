"""All that the replicas of one walk say."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gnmc.analysis.result import Analysis, Result
from gnmc.analysis.trace import measured_steps
from gnmc.base.diagnostic import ENERGIES, STEPS, Diagnostic, raising
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis, analyse_energy
from gnmc.solvers.walkers.estimators.energy_diagnostics import (
    energy_notes,
    energy_warnings,
    outlasts_the_run,
    walk_warnings,
)
from gnmc.solvers.walkers.estimators.forward import ForwardAnalysis, analyse_forward
from gnmc.solvers.walkers.estimators.parameters import final_parameters
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace, WalkerWalk

_OF_THE_ENERGY = "variance", "window", "autocorrelation_time", "effective_samples", "weight_share", "relaxation_time"
DIAGNOSTICS = *_OF_THE_ENERGY, "dropped_steps", "projection_time", "ancestors", "starts", "rival_states"


@dataclass(frozen=True, kw_only=True)
class WalkAnalysis(Analysis):
    details: EnergyAnalysis | None
    forward: ForwardAnalysis


def walk_of(result: Result) -> WalkerWalk:
    """Return the settings of a result by walkers."""
    assert isinstance(result.walk, WalkerWalk)
    return result.walk


def energy_of(result: Result) -> EnergyAnalysis:
    """Return the analysis of the energy, for a result by walkers that has one."""
    assert isinstance(result.own, WalkAnalysis) and result.own.details
    return result.own.details


def _diagnostics(energy: EnergyAnalysis | None, forward: ForwardAnalysis, steps: int) -> dict[str, Any]:
    values = [getattr(energy, name, None) for name in _OF_THE_ENERGY]
    values += [energy and steps - energy.steps, forward.projection_time, forward.ancestors]
    values += [energy and max(getattr(one, name) for one in energy.competitions) for name in ("begun", "left")]
    return dict(zip(DIAGNOSTICS, values, strict=True))


def _row(energy: EnergyAnalysis) -> dict[str, str]:
    row = {"Var w": f"{energy.variance:.3g}", "window": f"{energy.window:g}"}
    return row | {"tau/steps": f"{energy.autocorrelation_time:.1f}", "eff. samples": f"{energy.effective_samples:.0f}"}


def analyse_walks(point: WalkerPoint, traces: Sequence[WalkerTrace], window: float | None = None) -> WalkAnalysis:
    measured = [trace for trace in traces if measured_steps(trace) > 1]
    energy = analyse_energy(point, measured, window) if measured else None
    forward = analyse_forward(point, measured, energy) if energy else ForwardAnalysis()
    differences = point.differences
    of_energy = (*ENERGIES, *differences, *{"kinetic_energy"} & forward.observables.keys())
    everything = (*of_energy, *(name for name, estimate in forward.observables.items() if estimate.error))
    everything += ("snapshots",) if forward.snapshots else ()
    if energy:
        touched = everything if outlasts_the_run(energy) else of_energy
        warnings = [one.about(touched) for one in energy_warnings(point, energy)]
        warnings += [one.about(everything) for one in walk_warnings(point, measured, energy)]
    else:
        warnings = [Diagnostic("no_measurements", "There are no measurements yet.", everything, remedy=raising(STEPS))]
    parameters = final_parameters(measured or traces) if traces else {}
    return WalkAnalysis(
        energy=energy.corrected if energy else None,
        observables=forward.observables,
        warnings=warnings + forward.warnings,
        notes=[one.about(of_energy) for one in (energy_notes(energy) if energy else ())] + forward.notes,
        uncorrected_energy=energy.uncorrected if energy else None,
        parameters=parameters,
        diagnostics=_diagnostics(energy, forward, sum(map(measured_steps, traces))),
        tables={"Walk": _row(energy) if energy else {}}
        | ({} if point.guide.kind == "jastrow" else {"Guide": parameters}),
        details=energy,
        forward=forward,
        effective_masses=forward.effective_masses,
        snapshots=forward.snapshots,
    )
