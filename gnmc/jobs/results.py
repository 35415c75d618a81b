"""This module merges the files of one point into its result: its replicas, and the partners that its gaps need."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gnmc.analysis.result import Analysis, Result
from gnmc.analysis.trace import measured_steps, run_name
from gnmc.base.diagnostic import ENERGIES, SHORTER_TIME_STEP, STEPS, UNCORRECTED, Diagnostic, Remedy, merged, raising
from gnmc.base.estimate import TIME_STEP, Estimate
from gnmc.jobs.doubts import doubts_of, joined_checks, with_check, withheld
from gnmc.observables.lookup import coefficients, difference, partners_for
from gnmc.observables.series import error_of, public_names, values_named
from gnmc.physics.partners import ITSELF, PARTNERS, THERMAL_PARTNERS
from gnmc.solvers.contract import solver_of
from gnmc.spec.choice import delegate_for, has_other_ring
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task
from gnmc.storage.reader import RunFile

_NOT_FINISHED = Remedy("The task is not finished: let it go on, or resume it with the same command.")
_NOT_BEGUN = Remedy("This task has not begun: gnmc run makes it, from the same spec and in the same folder.")


def _with_sources(found: Analysis, recordings: Sequence[RunFile]) -> Analysis:
    """Label the errors with the run's random streams, so that two analyses of one run count as correlated."""
    run = run_name(recordings)
    observables = {name: one.from_run(run) for name, one in found.observables.items()}
    return replace(found, energy=found.energy and found.energy.from_run(run), observables=observables)


def _by_public_names(diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    return [replace(one, quantities=public_names(one.quantities)) for one in merged(diagnostics)]


def _analysis(point: Point, recordings: Sequence[RunFile], window: float | None) -> Analysis:
    """Analyse the files of one model. While a task is unfinished, warnings advise finishing it, not more steps."""
    found = _with_sources(solver_of(point).analyse(point, recordings, window), recordings)
    if recordings and all(recording.finished for recording in recordings):
        return found
    waiting = _NOT_FINISHED if recordings else _NOT_BEGUN
    return replace(
        found, warnings=[replace(one, remedy=waiting) if one.remedy.needs_steps else one for one in found.warnings]
    )


def _without_superseded(recordings: Sequence[RunFile]) -> list[RunFile]:
    """Leave out the parts of each task that a finished part with more walkers or a longer projection has replaced."""

    def walk(one: RunFile) -> tuple[object, ...]:
        return one.task.partner, one.task.point.walk.seed, one.task.replica

    raised = {walk(one) for one in recordings if one.task.raised and one.finished}
    return [one for one in recordings if one.task.raised or walk(one) not in raised]


def _as_recorded(point: Point, recordings: Sequence[RunFile]) -> Point:
    """Return the point with the plan of its longest recording."""
    longest = max(recordings, key=measured_steps, default=None)
    return replace(point, stored_plan=longest.task.stored_plan) if longest else point


def _of_partner(diagnostics: list[Diagnostic], partner: str, point: Point) -> list[Diagnostic]:
    """Return a partner's diagnostics as diagnostics of the differences of energies that use this partner."""
    return [one.passed_on(f"With {PARTNERS[partner]}", _differences_with(partner, point)) for one in diagnostics]


def _differences_with(partner: str, point: Point) -> tuple[str, ...]:
    return tuple(name for name in point.differences if partner in coefficients(point.model, name))


def _ring_warnings(point: Point, partner: str) -> list[Diagnostic]:
    """Return a warning if Monte Carlo has solved this partner with another boundary than the spec states."""
    if not has_other_ring(point, partner):
        return []
    cause = (
        f"The {point.model.boundary} ring has a sign problem, so this energy is that of another ring, which has none."
    )
    return [Diagnostic("other_ring", cause, remedy=Remedy("Run the spec again, which solves it on its own ring."))]


def _with_other_method(point: Point, diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    """Add a deterministic method that can solve the point to the remedy of each `is_inherent` diagnostic."""
    if not any(one.is_inherent for one in diagnostics):
        return diagnostics
    if (method := delegate_for(point.model, None, point.measure.observables)) is None:
        return diagnostics
    return [replace(one, remedy=one.remedy.or_by(method)) if one.is_inherent else one for one in diagnostics]


def _progress(recording: RunFile, energy: Estimate | None, observables: dict[str, Estimate]) -> float:
    """Estimate the fraction of a task's work that is done, from its steps or from its errors over their targets."""
    walk = recording.task.walked.walk
    by_steps = recording.steps / (walk.warmup + walk.steps) if walk.steps else 0.0
    excesses = [error_of(name, observables) / target for name, target in walk.targets.items()]
    excesses += [energy.error / walk.target_error] if walk.target_error and energy else []
    by_error = max(*excesses, 1) ** -2 if excesses else 0.0
    return 1.0 if recording.finished else min(max(by_steps, by_error), 0.99)


def _missed_targets(
    point: Point, recordings: Sequence[RunFile], energy: Estimate, observables: dict[str, Estimate]
) -> list[Diagnostic]:
    """Return a warning for each target that a complete run has not reached."""
    last_parts = (one for one in recordings if not one.has_next_part and one.task.walked.is_monte_carlo)
    capped = {one.task.partner for one in last_parts if measured_steps(one) == one.task.walked.walk.steps}

    def warning(target: float, estimates: Mapping[str, Estimate], name: str, is_capped: bool) -> Diagnostic:
        if any(one.budget.get(TIME_STEP, 0) > target for one in estimates.values()):
            cause, remedy = f"The error of the time step alone exceeds the target of {target:g}.", SHORTER_TIME_STEP
        elif is_capped:
            cause, remedy = (
                f"walk.steps ended the run before its error reached the target of {target:g}.",
                raising(STEPS),
            )
        else:
            cause = f"The error would not shrink to the target of {target:g}."
            remedy = raising(point.width_key, otherwise="the target")
        return Diagnostic("target_missed", cause, tuple(estimates) or (name,), remedy)

    missed, target = [], point.walk.target_error
    is_held_back = ITSELF in capped or not point.is_monte_carlo or energy.budget.get(TIME_STEP, 0) > (target or 0)
    if target and energy.error > target and is_held_back:
        missed.append(warning(target, dict.fromkeys(ENERGIES, energy), "", ITSELF in capped))
    for name, target in point.walk.targets.items():
        is_capped = bool(capped & set(coefficients(point.model, name) if name in point.differences else [ITSELF]))
        # Each replica stops on its own errors, so the merged error may end somewhat above the target.
        slack = 2 if point.is_monte_carlo and not is_capped else 1
        of_the_step = max((one.budget.get(TIME_STEP, 0) for one in values_named(name, observables).values()), default=0)
        if error_of(name, observables) > target * slack or of_the_step > target:
            missed.append(warning(target, values_named(name, observables), name, is_capped))
    return missed


def _expected_files(replicas: Mapping[str, int], recordings: Sequence[RunFile]) -> int:
    """Return how many files the point has when it is complete, given the number of replicas of each partner."""
    begun = Counter(one.task.partner for one in recordings if one.task.part == 0)
    first_parts = sum(max(count, begun[partner]) for partner, count in replicas.items())
    return max(first_parts + sum(one.has_next_part for one in recordings), len(recordings))


def analyse(
    recordings: Sequence[RunFile], window: float | None = None, planned: Point | None = None, as_measured: bool = False
) -> Result:
    """Merge the independent recordings of one point into its result. They must come in a fixed order.

    If there are no recordings, the result is that of the point `planned`. With `as_measured`, no value is replaced by
    that of a cross-check, and none is withheld as unresolved.
    """
    delegated = {recording.task.partner for recording in recordings if recording.task.delegate}
    recordings = [one for one in recordings if one.task.delegate or one.task.partner not in delegated]
    every_file, recordings = recordings, _without_superseded(recordings)
    own = [recording for recording in recordings if recording.task.partner == ITSELF]
    # If the files come from several specs, the one that asks for most describes the result.
    point = max(
        (recording.task.point for recording in recordings),
        key=lambda point: (len(point.measure.observables), point.walk.replicas, point.walk.steps or math.inf),
        default=planned,
    )
    assert point
    replicas, begun = (
        point.walk.replicas,
        sum(recording.task.part == 0 for recording in every_file if not recording.task.partner),
    )
    raised: dict[str, Any] = next((dict(one.task.raised) for one in own if one.task.raised), {})
    point = _as_recorded(replace(point, walk=replace(point.walk, replicas=max(replicas, begun), **raised)), own)

    unchecked = _analysis(point, own, window)
    found = unchecked if as_measured else with_check(point, unchecked, own)
    check, doubts = found.cross_check, doubts_of(found, own)
    warnings, notes, energies = list(found.warnings), list(found.notes), {ITSELF: found.energy}
    differences = point.differences
    for partner in partners_for(point.model, differences):
        files = [recording for recording in recordings if recording.task.partner == partner]
        solved = files[0].task.walked if files and files[0].task.delegate else Task(point, 0, partner).walked
        theirs = _analysis(_as_recorded(solved, files), files, window)
        theirs = theirs if as_measured else with_check(solved, theirs, files)
        doubts += _of_partner(
            [one for one in doubts_of(theirs, files) if ENERGIES[0] in one.quantities], partner, point
        )
        if theirs.cross_check:
            check = joined_checks(check, theirs.cross_check, _differences_with(partner, point))
        other_ring = _ring_warnings(point, partner) if files and solved.is_monte_carlo else []
        warnings += _of_partner(
            [one for one in theirs.warnings if one.quantities != (UNCORRECTED,)] + other_ring, partner, point
        )
        if partner not in THERMAL_PARTNERS:  # a thermal partner makes only a small part of the error
            notes += _of_partner(theirs.notes, partner, point)
        energies[partner] = theirs.energy
    totals = {partner: energy.scaled(point.model.flavors) for partner, energy in energies.items() if energy}
    known = [name for name in differences if coefficients(point.model, name).keys() <= totals.keys()]
    observables = found.observables | {name: difference(point.model, name, totals) for name in known}

    expected = _expected_files(dict.fromkeys(energies, replicas) | dict.fromkeys(delegated, 1), every_file)
    complete = sum(recording.finished for recording in every_file) == expected
    if complete and found.energy:
        warnings += _missed_targets(point, recordings, found.energy, observables)
    done = math.fsum(_progress(one, energies.get(one.task.partner), observables) for one in every_file)
    result = Result(
        point=point,
        energy_per_flavor=found.energy,
        estimates=observables,
        hops=sum(recording.hops for recording in every_file),
        cpu_seconds=math.fsum(recording.cpu_seconds for recording in every_file),
        complete=complete,
        warning_details=_with_other_method(point, _by_public_names(warnings)),
        notes=_with_other_method(point, _by_public_names(notes)),
        measured_steps=sum(map(measured_steps, own)),
        progress=done / expected,
        own=unchecked,
        recordings=own,
        cross_check=check and replace(check, replaced=public_names(check.replaced)),
    )
    return result if as_measured else withheld(result, doubts)
