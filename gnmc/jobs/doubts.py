"""Handles the values that a run's warnings make doubtful: a cross-check replaces them, or they are withheld."""

from collections.abc import Sequence
from dataclasses import replace

from gnmc.analysis.cross_check import Check, cross_checked
from gnmc.analysis.result import Analysis, CrossCheck, Result
from gnmc.base.diagnostic import ENERGIES, UNCORRECTED, Diagnostic, Remedy
from gnmc.observables.series import public_names
from gnmc.spec.settings import Point
from gnmc.storage.reader import RunFile


def with_check(point: Point, found: Analysis, recordings: Sequence[RunFile]) -> Analysis:
    """Return the analysis after comparing it with the stored cross-check, if any, which may replace some values."""
    stored = [one.attributes["cross_check"] for one in recordings if "cross_check" in one.attributes]
    if not (stored and point.walk.cross_check):
        return found
    return cross_checked(point, found, Check.from_json(stored[0]), _has_made_every_effort(recordings))


def _has_made_every_effort(recordings: Sequence[RunFile]) -> bool:
    """Return whether these files belong to finished runs that were free to go on until their diagnostics passed."""
    last_parts = [one for one in recordings if not one.has_next_part]
    return bool(last_parts) and all(one.finished and one.task.point.may_raise for one in last_parts)


def doubts_of(found: Analysis, recordings: Sequence[RunFile]) -> list[Diagnostic]:
    """Return the warnings whose quantities are to be withheld.

    There are none unless the run has finished, and was free to extend itself until its diagnostics passed.
    """
    return [one for one in found.warnings if one.leaves_unresolved] if _has_made_every_effort(recordings) else []


def joined_checks(own: CrossCheck | None, partners: CrossCheck, differences: Sequence[str]) -> CrossCheck | None:
    """Merge the outcome of a partner's cross-check into that of the point itself.

    `differences` names the observables that use the partner's energy. They count as replaced if the partner's
    cross-check has replaced a value. The result is None if the point has no cross-check of its own.
    """
    replaced = differences if partners.replaced else ()
    pull = partners.largest_pull
    return own and replace(own, largest_pull=max(own.largest_pull, pull), replaced=(*own.replaced, *replaced))


def withheld(result: Result, doubts: Sequence[Diagnostic]) -> Result:
    """Return the result without the values that these warnings affect, and with a note that lists them as unresolved.

    The uncorrected energy, which is the estimator of the original paper, is always kept.
    """
    names = dict.fromkeys(name for one in doubts for name in one.quantities if name != UNCORRECTED)
    if not names:
        return result
    cause = "The run can do no more within its cap, and gives no value where it has a warning."
    note = Diagnostic(
        "unresolved", cause, public_names(names), Remedy("Give walk.steps to go on, or to see those values.")
    )
    return replace(
        result,
        energy_per_flavor=None if ENERGIES[0] in names else result.energy_per_flavor,
        estimates={name: one for name, one in result.estimates.items() if name not in names},
        unresolved=note.quantities,
        notes=[*result.notes, note],
    )
