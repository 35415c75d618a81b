"""All that is known about one point, with its replicas merged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from gnmc.analysis.energy import EnergyAnalysis, analyse_energy
from gnmc.analysis.forward import ForwardAnalysis, analyse_forward
from gnmc.analysis.parameters import final_parameters
from gnmc.analysis.series import Trace
from gnmc.analysis.warnings import energy_warnings
from gnmc.base.estimate import Estimate
from gnmc.physics.large_nf import LargeNf, large_nf
from gnmc.physics.model import Model
from gnmc.spec.settings import Guide, Point, Walk
from gnmc.spec.tasks import Task


class Recording(Trace, Protocol):
    """A trace, with the task that made it and what it cost."""

    @property
    def task(self) -> Task: ...

    @property
    def hops(self) -> int: ...

    @property
    def cpu_seconds(self) -> float: ...

    @property
    def finished(self) -> bool: ...


@dataclass(frozen=True)
class Result:
    point: Point
    energy_per_flavor: Estimate | None  # corrected; None until two steps have been measured
    uncorrected_energy_per_flavor: Estimate | None
    parameters: dict[str, Estimate]
    observables: dict[str, Estimate]
    hops: int
    cpu_seconds: float
    complete: bool
    warnings: list[str]
    measured_steps: int
    progress: float  # from 0 to 1
    energy: EnergyAnalysis | None = field(repr=False, compare=False)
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
        return large_nf(self.model)


def _analyse_walks(
    point: Point, recordings: Sequence[Recording], window: float | None
) -> tuple[EnergyAnalysis | None, list[Recording], list[str]]:
    measured = [recording for recording in recordings if recording.steps > point.walk.warmup + 1]
    if not measured:
        return None, [], ["There are no measurements yet. Let the run go on, or raise walk.steps."]
    energy = analyse_energy(point, measured, window)
    return energy, measured, energy_warnings(point, measured, energy, sum(recording.hops for recording in measured))


def _progress(recording: Recording, energy: EnergyAnalysis | None) -> float:
    walk = recording.task.point.walk
    by_steps = recording.steps / (walk.warmup + walk.steps) if walk.steps else 0.0
    by_error = (walk.target_error / energy.corrected.error) ** 2 if walk.target_error and energy else 0.0
    return 1.0 if recording.finished else min(max(by_steps, by_error), 0.99)


def analyse(recordings: Sequence[Recording], window: float | None = None) -> Result:
    """Merges independent recordings of one point, which must come in a fixed order."""
    own = [recording for recording in recordings if not recording.task.added_fermion]
    partners = [recording for recording in recordings if recording.task.added_fermion]
    # Of several specs, the one that asks for most describes the result.
    point = max(
        (recording.task.point for recording in recordings),
        key=lambda point: (len(point.measure.observables), point.walk.replicas, point.walk.steps or math.inf),
    )
    point = replace(point, walk=replace(point.walk, replicas=max(point.walk.replicas, len(own))))

    energy, measured, warnings = _analyse_walks(point, own, window)
    forward = analyse_forward(point, measured, energy) if energy else ForwardAnalysis()
    observables, warnings = dict(forward.observables), warnings + forward.warnings

    wants_mass = "fermion_mass" in point.measure.observables
    if wants_mass:
        added, _, added_warnings = _analyse_walks(Task(point, 0, added_fermion=True).walked, partners, window)
        warnings += [f"With the added fermion: {warning}" for warning in added_warnings]
        if energy and added:
            difference = added.corrected.value - energy.corrected.value
            error = math.hypot(added.corrected.error, energy.corrected.error)
            observables["fermion_mass"] = Estimate(point.model.flavors * difference, point.model.flavors * error)

    expected = max(point.walk.replicas * (1 + wants_mass), len(recordings))
    complete = sum(recording.finished for recording in recordings) == expected
    target = point.walk.target_error
    is_capped = any(recording.steps - point.walk.warmup == recording.task.point.walk.steps for recording in own)
    if complete and energy and target and is_capped and energy.corrected.error > target:
        warnings.append(
            f"walk.steps ended the run before its error reached the target of {target:g}. Raise walk.steps."
        )
    return Result(
        point=point,
        energy_per_flavor=energy.corrected if energy else None,
        uncorrected_energy_per_flavor=energy.uncorrected if energy else None,
        parameters=final_parameters(point, measured or own) if own else {},
        observables=observables,
        hops=sum(recording.hops for recording in recordings),
        cpu_seconds=math.fsum(recording.cpu_seconds for recording in recordings),
        complete=complete,
        warnings=warnings,
        measured_steps=sum(max(recording.steps - point.walk.warmup, 0) for recording in own),
        progress=math.fsum(_progress(recording, energy) for recording in recordings) / expected,
        energy=energy,
        forward=forward,
        recordings=own,
    )
