"""Merges the files of one point into its result: its replicas, and the partners that its gaps need."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from gnmc.base.diagnostic import ENERGIES, Diagnostic, merged
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.exact.size import has_room
from gnmc.physics.differences import ITSELF, PARTNERS, coefficients, difference, partner_model, partners_for
from gnmc.physics.model import Model
from gnmc.physics.series import error_of, is_array_only, values_named
from gnmc.solver.interface import solver_of
from gnmc.solver.result import Analysis, Result, from_run, measured_steps, run_name
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task
from gnmc.storage.reader import RunFile

_BEYOND_MONTE_CARLO = {"slow_mode", "gap_bound", "gap_unresolved", "unbounded_ratio", "other_ring", "too_warm"}


def _with_sources(found: Analysis, recordings: Sequence[RunFile]) -> Analysis:
    """Names the noise after the random streams, so that two readings of one run are known to be the same."""
    run = run_name(recordings)
    observables = {name: from_run(one, run) for name, one in found.observables.items()}
    return replace(found, energy=found.energy and from_run(found.energy, run), observables=observables)


def _by_public_names(diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    def public(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(stem(name) if is_array_only(name) else name for name in names))

    return [replace(one, quantities=public(one.quantities)) for one in merged(diagnostics)]


def _analysis(point: Point, recordings: Sequence[RunFile], window: float | None) -> Analysis:
    """More steps are no cure for a walk that has yet to make those that it was given."""
    found = _with_sources(solver_of(point).analyse(point, recordings, window), recordings)
    if recordings and all(recording.finished for recording in recordings):
        return found
    cure = "The walk is not finished: let it go on, or resume it with the same command."
    if not recordings:
        cure = "This walk has not begun: gnmc run makes it, from the same spec and in the same folder."
    warnings = [replace(one, message=re.sub(r"Raise walk\.steps\b.*", cure, one.message)) for one in found.warnings]
    return replace(found, warnings=warnings)


def _of_partner(diagnostics: list[Diagnostic], partner: str, point: Point) -> list[Diagnostic]:
    touched = tuple(name for name in point.differences if partner in coefficients(point.model, name))
    return [
        Diagnostic(diagnostic.code, f"With {PARTNERS[partner]}: {diagnostic.message}", touched)
        for diagnostic in diagnostics
    ]


def _ring_warnings(model: Model, partner: str) -> list[Diagnostic]:
    if partner_model(model, partner).is_sign_free:
        return []
    message = (
        f"The {model.boundary} ring has a sign problem, so this energy is that of another ring, where there is none. "
        'Use boundary = "auto" to ask for just that.'
    )
    return [Diagnostic("other_ring", message)]


def _pointing_to_exact(point: Point, diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    codes = {diagnostic.code for diagnostic in diagnostics} & _BEYOND_MONTE_CARLO
    if not (codes and has_room(point.model, point.measure.observables)):
        return diagnostics
    return [
        replace(one, message=f"{one.message} gnmc exact solves this.") if one.code in codes else one
        for one in diagnostics
    ]


def _progress(recording: RunFile, energy: Estimate | None, observables: dict[str, Estimate]) -> float:
    walk = recording.task.walked.walk
    by_steps = recording.steps / (walk.warmup + walk.steps) if walk.steps else 0.0
    excesses = [error_of(name, observables) / target for name, target in walk.targets.items()]
    excesses += [energy.error / walk.target_error] if walk.target_error and energy else []
    by_error = max(*excesses, 1) ** -2 if excesses else 0.0
    return 1.0 if recording.finished else min(max(by_steps, by_error), 0.99)


def _missed_targets(
    point: Point, recordings: Sequence[RunFile], energy: Estimate, observables: dict[str, Estimate]
) -> list[Diagnostic]:
    """Of a complete run."""
    capped = {one.task.partner for one in recordings if measured_steps(one) == one.task.walked.walk.steps}
    cause = "walk.steps ended the run before its error reached the target of {:g}. Raise walk.steps."
    target = point.walk.target_error
    is_missed = target and ITSELF in capped and energy.error > target
    missed = [Diagnostic("target_missed", cause.format(target), ENERGIES)] if is_missed else []
    for name, target in point.walk.targets.items():
        is_capped = capped & set(coefficients(point.model, name) if name in point.differences else [ITSELF])
        error = error_of(name, observables)
        if error > target * (1 if is_capped else 2):  # replicas stop on their own errors, which scatter
            stuck = f"The error would not shrink to the target of {{:g}}. Raise {point.width_key}, or the target."
            names = tuple(values_named(name, observables)) or (name,)
            missed.append(Diagnostic("target_missed", (cause if is_capped else stuck).format(target), names))
    return missed


def analyse(recordings: Sequence[RunFile], window: float | None = None, planned: Point | None = None) -> Result:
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

    found = _analysis(point, own, window)
    warnings, notes, energies = list(found.warnings), list(found.notes), {ITSELF: found.energy}
    differences = point.differences
    for partner in partners_for(point.model, differences):
        files = [recording for recording in recordings if recording.task.partner == partner]
        theirs = _analysis(Task(point, 0, partner).walked, files, window)
        warnings += _of_partner(theirs.warnings + _ring_warnings(point.model, partner), partner, point)
        notes += _of_partner(theirs.notes, partner, point)
        energies[partner] = theirs.energy
    totals = {partner: energy.scaled(point.model.flavors) for partner, energy in energies.items() if energy}
    known = [name for name in differences if coefficients(point.model, name).keys() <= totals.keys()]
    observables = found.observables | {name: difference(point.model, name, totals) for name in known}

    expected = max(point.walk.replicas * len(energies), len(recordings))
    complete = sum(recording.finished for recording in recordings) == expected
    if complete and found.energy:
        warnings += _missed_targets(point, recordings, found.energy, observables)
    done = math.fsum(_progress(one, energies.get(one.task.partner), observables) for one in recordings)
    return Result(
        point=point,
        energy_per_flavor=found.energy,
        estimates=observables,
        hops=sum(recording.hops for recording in recordings),
        cpu_seconds=math.fsum(recording.cpu_seconds for recording in recordings),
        complete=complete,
        warning_details=_pointing_to_exact(point, _by_public_names(warnings)),
        notes=_pointing_to_exact(point, _by_public_names(notes)),
        measured_steps=sum(map(measured_steps, own)),
        progress=done / expected,
        own=found,
        recordings=own,
    )
