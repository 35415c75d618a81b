"""All that is known about one point, with its replicas merged."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from gnmc.analysis.energy import EnergyAnalysis, analyse_energy
from gnmc.analysis.energy_doubts import energy_notes, energy_warnings, walk_warnings
from gnmc.analysis.forward import ForwardAnalysis, analyse_forward
from gnmc.analysis.parameters import final_parameters
from gnmc.analysis.series import Trace, measured_steps
from gnmc.base.doubt import ENERGIES, Doubt, merged
from gnmc.base.estimate import Estimate
from gnmc.base.totals import Totals
from gnmc.exact.size import has_room
from gnmc.physics.differences import DIFFERENCES, ITSELF, PARTNERS, difference, partner_model, partners_for
from gnmc.physics.model import LargeNf, Model
from gnmc.physics.series import error_of, values_named
from gnmc.spec.settings import Guide, Point, Walk
from gnmc.spec.tasks import Task

_BEYOND_WALKERS = {"slow_mode", "gap_bound", "gap_unresolved", "unbounded_ratio", "other_ring"}


class Recording(Trace, Protocol):
    """A trace, with what it cost."""

    @property
    def hops(self) -> int: ...

    @property
    def cpu_seconds(self) -> float: ...

    @property
    def finished(self) -> bool: ...


class _AnalysedEnergy(Estimate):
    """Scripts may read a result's analysis through its energy, as in `result.energy.variance`."""

    def __init__(self, total: Estimate, analysis: EnergyAnalysis | None) -> None:
        vars(self).update(vars(total), _analysis=analysis)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as when it is copied or pickled
            raise AttributeError(name)
        return getattr(self._analysis, name)

    def __repr__(self) -> str:
        return repr(Estimate(self.value, self.error))


@dataclass(frozen=True)
class Result(Totals):
    point: Point
    energy_per_flavor: Estimate | None  # corrected; None until two steps have been measured
    uncorrected_energy_per_flavor: Estimate | None
    parameters: dict[str, Estimate]
    observables: dict[str, Estimate]
    hops: int
    cpu_seconds: float
    complete: bool
    warning_details: list[Doubt]
    notes: list[Doubt]
    measured_steps: int
    progress: float  # from 0 to 1
    analysis: EnergyAnalysis | None = field(repr=False, compare=False)
    forward: ForwardAnalysis = field(repr=False, compare=False)
    recordings: Sequence[Recording] = field(repr=False, compare=False)

    @property
    def model(self) -> Model:
        return self.point.model

    @property
    def guide(self) -> Guide:
        return self.point.guide

    @property
    def walk(self) -> Walk:
        return self.point.walk

    @property
    def large_nf(self) -> LargeNf | None:
        return self.model.large_nf()

    @property
    def energy(self) -> Estimate | None:
        total = super().energy
        return total and _AnalysedEnergy(total, self.analysis)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.warning_details))


@dataclass(frozen=True)
class _Walks:
    """The replicas of one walk."""

    measured: list[Recording]
    energy: EnergyAnalysis | None
    general_warnings: list[Doubt]
    energy_warnings: list[Doubt] = field(default_factory=list)
    notes: list[Doubt] = field(default_factory=list)

    @property
    def hop_rate(self) -> float:
        """Of one walker."""
        walk = self.measured[0].task.point.walk
        return (
            sum(one.hops for one in self.measured) / sum(one.steps for one in self.measured) / walk.walkers / walk.beta
        )


def _analyse_walks(point: Point, recordings: Sequence[Recording], window: float | None) -> _Walks:
    measured = [recording for recording in recordings if measured_steps(recording) > 1]
    if not measured:
        doubt = Doubt("no_measurements", "There are no measurements yet. Raise walk.steps.")
        return _Walks([], None, _unless_under_way([doubt], recordings))
    energy = analyse_energy(point, measured, window)
    general = walk_warnings(point, measured, energy, sum(recording.hops for recording in measured))
    own = _unless_under_way(energy_warnings(point, energy), recordings)
    return _Walks(measured, energy, _unless_under_way(general, recordings), own, energy_notes(energy))


def _unless_under_way(doubts: list[Doubt], recordings: Sequence[Recording]) -> list[Doubt]:
    """More steps are no cure for a walk that has yet to make those that it was given."""
    if recordings and all(recording.finished for recording in recordings):
        return doubts
    cure = "The walk is not finished: let it go on, or resume it with the same command."
    return [replace(doubt, message=re.sub(r"Raise walk\.steps\b.*", cure, doubt.message)) for doubt in doubts]


def _of_partner(doubts: list[Doubt], partner: str, differences: Sequence[str]) -> list[Doubt]:
    touched = tuple(name for name in differences if partner in DIFFERENCES[name])
    return [Doubt(doubt.code, f"With {PARTNERS[partner]}: {doubt.message}", touched) for doubt in doubts]


def _ring_warnings(model: Model, partner: str) -> list[Doubt]:
    if partner_model(model, partner).is_sign_free:
        return []
    message = (
        f"The {model.boundary} ring has a sign problem, so this energy is that of another ring, where there is none. "
        'Use boundary = "auto" to ask for just that.'
    )
    return [Doubt("other_ring", message)]


def _pointing_to_exact(point: Point, doubts: list[Doubt]) -> list[Doubt]:
    codes = {doubt.code for doubt in doubts} & _BEYOND_WALKERS
    if not (codes and has_room(point.model, point.measure.observables)):
        return doubts
    return [
        replace(one, message=f"{one.message} gnmc exact solves this.") if one.code in codes else one for one in doubts
    ]


def _progress(recording: Recording, energy: EnergyAnalysis | None, observables: dict[str, Estimate]) -> float:
    walk = recording.task.walked.walk
    by_steps = recording.steps / (walk.warmup + walk.steps) if walk.steps else 0.0
    excesses = [error_of(name, observables) / target for name, target in walk.targets.items()]
    excesses += [energy.corrected.error / walk.target_error] if walk.target_error and energy else []
    by_error = max(*excesses, 1) ** -2 if excesses else 0.0
    return 1.0 if recording.finished else min(max(by_steps, by_error), 0.99)


def _missed_targets(
    point: Point, recordings: Sequence[Recording], energy: EnergyAnalysis, observables: dict[str, Estimate]
) -> list[Doubt]:
    """Of a complete run."""
    capped = {one.task.partner for one in recordings if measured_steps(one) == one.task.walked.walk.steps}
    cause = "walk.steps ended the run before its error reached the target of {:g}. Raise walk.steps."
    target = point.walk.target_error
    is_missed = target and ITSELF in capped and energy.corrected.error > target
    missed = [Doubt("target_missed", cause.format(target), ENERGIES)] if is_missed else []
    for name, target in point.walk.targets.items():
        is_capped, error = capped & set(DIFFERENCES.get(name, [ITSELF])), error_of(name, observables)
        if error > target * (1 if is_capped else 2):  # replicas stop on their own errors, which scatter
            stuck = "The error would not shrink to the target of {:g}. Raise walk.walkers, or the target."
            names = tuple(values_named(name, observables)) or (name,)
            missed.append(Doubt("target_missed", (cause if is_capped else stuck).format(target), names))
    return missed


def analyse(recordings: Sequence[Recording], window: float | None = None, planned: Point | None = None) -> Result:
    """Merges independent recordings of one point, which must come in a fixed order. Without any, it is `planned`."""
    own = [recording for recording in recordings if recording.task.partner == ITSELF]
    # Of several specs, the one that asks for most describes the result.
    point = max(
        (recording.task.point for recording in recordings),
        key=lambda point: (len(point.measure.observables), point.walk.replicas, point.walk.steps or math.inf),
        default=planned,
    )
    assert point
    point = replace(point, walk=replace(point.walk, replicas=max(point.walk.replicas, len(own))))

    walks = _analyse_walks(point, own, window)
    energy, measured = walks.energy, walks.measured
    forward = analyse_forward(point, measured, energy, walks.hop_rate) if energy else ForwardAnalysis()
    observables = dict(forward.observables)
    differences = [name for name in point.measure.observables if name in DIFFERENCES]
    of_energy = (*ENERGIES, *differences, *{"kinetic_energy"} & observables.keys())
    warnings = [doubt.about(of_energy) for doubt in walks.energy_warnings]
    everything = [*of_energy, *(name for name, estimate in observables.items() if estimate.error)]
    warnings += [doubt.about(everything) for doubt in walks.general_warnings]
    warnings += _unless_under_way(forward.warnings, own)
    notes = [doubt.about(of_energy) for doubt in walks.notes] + forward.notes

    analyses = {ITSELF: energy}
    for partner in partners_for(differences):
        theirs = [recording for recording in recordings if recording.task.partner == partner]
        walks = _analyse_walks(Task(point, 0, partner).walked, theirs, window)
        warnings += _of_partner(walks.energy_warnings + walks.general_warnings, partner, differences)
        warnings += _of_partner(_ring_warnings(point.model, partner), partner, differences)
        notes += _of_partner(walks.notes, partner, differences)
        analyses[partner] = walks.energy
    energies = {partner: one.corrected.scaled(point.model.flavors) for partner, one in analyses.items() if one}
    observables |= {
        name: difference(name, energies) for name in differences if DIFFERENCES[name].keys() <= energies.keys()
    }

    expected = max(point.walk.replicas * len(analyses), len(recordings))
    complete = sum(recording.finished for recording in recordings) == expected
    if complete and energy:
        warnings += _missed_targets(point, recordings, energy, observables)
    done = math.fsum(_progress(one, analyses.get(one.task.partner), observables) for one in recordings)
    return Result(
        point=point,
        energy_per_flavor=energy.corrected if energy else None,
        uncorrected_energy_per_flavor=energy.uncorrected if energy else None,
        parameters=final_parameters(measured or own) if own else {},
        observables=observables,
        hops=sum(recording.hops for recording in recordings),
        cpu_seconds=math.fsum(recording.cpu_seconds for recording in recordings),
        complete=complete,
        warning_details=_pointing_to_exact(point, merged(warnings)),
        notes=_pointing_to_exact(point, merged(notes)),
        measured_steps=sum(map(measured_steps, own)),
        progress=done / expected,
        analysis=energy,
        forward=forward,
        recordings=own,
    )
