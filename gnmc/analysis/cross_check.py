"""This module compares a Monte Carlo result with a deterministic one, and takes that one's values where it must."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from gnmc.analysis.result import Analysis, CrossCheck
from gnmc.analysis.solution import Solution
from gnmc.base.diagnostic import ENERGIES, UNCORRECTED, Diagnostic, Remedy
from gnmc.base.estimate import Estimate
from gnmc.spec.settings import Point
from gnmc.stats.thresholds import ALARM, EXACT_ENOUGH, REACH

_ENERGY = ENERGIES[0]


@dataclass(frozen=True)
class Check:
    """A check holds what the deterministic method has found, in a form that a run file can store."""

    method: str
    observables: tuple[str, ...]
    solution: Solution

    def to_json(self) -> str:
        return json.dumps({"method": self.method, "observables": self.observables, "solution": self.solution.to_json()})

    @staticmethod
    def from_json(text: str) -> "Check":
        fields = json.loads(text)
        return Check(fields["method"], tuple(fields["observables"]), Solution.from_json(fields["solution"]))


def pull_between(found: Estimate, expected: Estimate) -> float:
    """Return by how many combined errors `found` lies above `expected`.

    An upper limit is off only if the other value lies above it. Two upper limits can't disagree.
    """
    if expected.upper_limit is not None:
        return -pull_between(expected, found) if found.upper_limit is None else 0.0
    expected = expected.widened(EXACT_ENOUGH)
    if found.upper_limit is None:
        return found.sigmas_from(expected)
    return min(Estimate(found.value, (found.upper_limit - found.value) / REACH).sigmas_from(expected), 0.0)


def _with_what_follows(names: Sequence[str], point: Point) -> tuple[str, ...]:
    """Return the names, and if the energy is among them, those of all results that follow from it."""
    following = (name for name in (*ENERGIES, *point.differences) if _ENERGY in names and name != UNCORRECTED)
    return tuple(dict.fromkeys([*following, *names]))


def _without(diagnostics: Iterable[Diagnostic], names: Collection[str]) -> list[Diagnostic]:
    """Remove these quantities from the diagnostics, and drop any diagnostic that has none left."""
    kept = (replace(one, quantities=tuple(name for name in one.quantities if name not in names)) for one in diagnostics)
    return [one for one in kept if one.quantities]


def _undecided(found: Analysis, is_final: bool) -> set[str]:
    """Return the names of the results that the run could not settle. An upper limit is sound, and is not among them."""
    doubts = [one for one in found.warnings if one.is_inherent or (is_final and one.leaves_unresolved)]
    limits = {name for name, one in found.observables.items() if one.upper_limit is not None}
    widened = {name for one in found.notes if one.is_inherent for name in one.quantities} - limits
    return widened | {name for one in doubts for name in one.quantities}


@dataclass(frozen=True)
class _Verdict:
    is_wrong: bool  # the Monte Carlo result is wrong
    is_sound: bool  # the checker's result is reliable, and so can replace it
    disputed: list[str]  # the values in which neither can be trusted


def _verdict(point: Point, energy: Estimate, check: Check, pulls: Mapping[str, float]) -> _Verdict:
    """Decide which of the two methods to trust.

    An exact checker overrules any disagreement. An approximate one overrules only a run whose energy lies above the
    checker's variational bound.
    """
    apart = [name for name, pull in pulls.items() if pull > ALARM]
    if (bound := check.solution.diagnostics.get("upper_bound")) is None:
        return _Verdict(bool(apart), True, [])
    excess = energy.scaled(point.model.flavors).sigmas_from(Estimate(bound, EXACT_ENOUGH))
    is_sound = not check.solution.warnings and _ENERGY not in apart
    return _Verdict(excess > ALARM, is_sound, apart if is_sound and -REACH < excess <= ALARM else [])


def cross_checked(point: Point, found: Analysis, check: Check, is_final: bool) -> Analysis:
    """Return the analysis with the outcome of the check, and with the checker's values where they are needed.

    If Monte Carlo is found wrong, all values that the checker has are replaced. Otherwise the checker replaces only
    those that Monte Carlo can't decide and, if the run `is_final` and will not go on, those that it has left
    unresolved.
    """
    if found.energy is None:
        return found
    checker = check.solution.as_analysis()
    assert checker.energy
    own, theirs = {_ENERGY: found.energy} | found.observables, {_ENERGY: checker.energy} | checker.observables
    pulls = {name: abs(pull_between(own[name], theirs[name])) for name in own if name in theirs}
    verdict = _verdict(point, found.energy, check, pulls)
    is_wrong, disputed = verdict.is_wrong, verdict.disputed
    undecided = _undecided(found, is_final) if verdict.is_sound else set()
    replaced = [name for name in theirs if is_wrong or name in undecided]

    reported = _with_what_follows(replaced, point)
    unchecked = own.keys() - theirs.keys()  # a value that the checker has left out keeps its warnings
    gone = {*reported, *undecided.intersection(check.observables) - unchecked}
    gone |= {UNCORRECTED} if _ENERGY in gone and found.uncorrected_energy is None else set()
    warnings, notes = _without(found.warnings, gone), _without(found.notes, gone)
    if is_wrong:
        disputed = [name for name, one in own.items() if one.error and name not in theirs]
        disputed += ["snapshots"] * bool(found.snapshots)
        warnings += checker.warnings
    if disputed := [name for name in disputed if name not in replaced]:
        cause = f"Monte Carlo and {check.method} differ by up to {max(pulls.values()):.1f} errors."
        remedy = Remedy("Run gnmc compare, with more walk.steps.")
        warnings.append(Diagnostic("solvers_disagree", cause, tuple(disputed), remedy, is_inherent=True))
    if replaced:
        fault = f"is off by up to {max(pulls.values()):.1f} errors" if is_wrong else "has not settled these values"
        cause = f"Monte Carlo {fault}, so those of {check.method} are reported."
        notes.append(Diagnostic("replaced", cause, reported, Remedy("cross_check = false shows its own.")))

    values = own | {name: theirs[name] for name in replaced}
    outcome = CrossCheck(check.method, checker.energy.scaled(point.model.flavors), max(pulls.values()), reported)
    return replace(
        found, energy=values.pop(_ENERGY), observables=values, warnings=warnings, notes=notes, cross_check=outcome
    )
