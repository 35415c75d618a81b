"""This module averages results over the draws of the disorder, and passes on those draws' warnings."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from gnmc.analysis.ensembles import Ensemble, Settings, ensembles_in
from gnmc.analysis.result import Budgeted, Result
from gnmc.base.diagnostic import ENERGIES, UNCORRECTED, Diagnostic, Remedy, merged
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.observables.series import public_names
from gnmc.physics.model import Model
from gnmc.stats.draws import dominant_draw, mean_of_draws, scatter_of_draws
from gnmc.stats.gamma import student_factor
from gnmc.stats.thresholds import FEWEST_READINGS

_PER_FLAVOR = "energy_per_flavor"
_ENERGIES = tuple(name for name in ENERGIES if name != UNCORRECTED)
_LISTED_DRAWS = 5
_RANGE = "realization = { start = 0, stop = 99, step = 1 }"
_MORE_DRAWS = Remedy("Add draws to model.realization, and run the spec again.", ("model.realization",))


class Draw(NamedTuple):
    """A draw identifies the random numbers of a disordered potential, which all models of one size share."""

    sites: int
    realization: int | None


Values = dict[Draw, Estimate]


@dataclass(frozen=True)
class Average(Budgeted):
    """An average holds the means of one model's quantities over the draws of its disorder.

    It also has `energy`, `energy_per_site`, `observables`, `arrays`, `bounds`, `budget` and `upper_limits`, as a
    `Result` does.

    Attributes
    ----------
    model : Model
        The model, without a realization.
    settings : dict
        The settings of the runs that distinguish this average from others of the same model.
    results : list of Result
        One result for each draw.
    energy_per_flavor : Estimate or None
        The mean energy per flavour, or None if fewer than two draws have one.
    estimates : dict of str to Estimate
        The mean of every value of the observables, by name.
    scatter : dict of str to float
        Each quantity's standard deviation between the draws, without their Monte Carlo noise.
    missing : dict of str to int
        The number of draws that lack a quantity, for each quantity that some lack.
    unresolved : tuple of str
        The quantities that fewer than two draws have, and that therefore have no mean.
    warning_details : list of Diagnostic
        The reasons why a mean is missing, or may be wrong by more than its error.
    notes : list of Diagnostic
        Explanations of means that are sound.
    """

    FIELDS: ClassVar[str] = (
        "model method settings draws realizations energy_per_flavor energy energy_per_site observables arrays scatter "
        "missing budget bounds upper_limits unresolved complete cpu_seconds warnings warning_details notes"
    )

    model: Model
    settings: Settings
    results: list[Result] = field(repr=False)
    energy_per_flavor: Estimate | None
    estimates: dict[str, Estimate]
    scatter: dict[str, float]
    missing: dict[str, int]
    unresolved: tuple[str, ...]
    warning_details: list[Diagnostic]
    notes: list[Diagnostic]

    @property
    def draws(self) -> int:
        """The number of draws."""
        return len(self.results)

    @property
    def realizations(self) -> list[int]:
        """The value of `model.realization` in each draw."""
        return [one.model.realization for one in self.results if one.model.realization is not None]

    @property
    def method(self) -> str:
        """The method of the draws, or their methods with a + between them."""
        return "+".join(sorted({one.method for one in self.results}))

    @property
    def times(self) -> tuple[float, ...]:
        """The imaginary times of any correlators."""
        return self.results[0].times

    @property
    def complete(self) -> bool:
        """Whether the runs of all draws have finished."""
        return all(one.complete for one in self.results)

    @property
    def cpu_seconds(self) -> float:
        """The CPU time of all draws together."""
        return math.fsum(one.cpu_seconds for one in self.results)

    @property
    def warnings(self) -> list[str]:
        """The text of each warning."""
        return list(map(str, self.warning_details))


def _draw_of(result: Result) -> Draw:
    return Draw(result.model.sites, result.model.realization)


def _values_by_name(results: Sequence[Result]) -> dict[str, Values]:
    found: dict[str, Values] = {_PER_FLAVOR: {}}
    for result in results:
        for name, estimate in ({_PER_FLAVOR: result.energy_per_flavor} | result.estimates).items():
            if estimate is not None and math.isfinite(estimate.value + estimate.error):
                found.setdefault(name, {})[_draw_of(result)] = estimate
    return found


def _public(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names that a diagnostic uses for these values.

    The energy per flavour stands for all three energies.
    """
    return public_names(one for name in names for one in (_ENERGIES if name == _PER_FLAVOR else [name]))


def _some_of(draws: Iterable[Draw], total: int) -> str:
    """Return a text such as "2 of 100 draws (realization 4, 17)"."""
    numbers = [str(draw.realization) for draw in sorted(set(draws))]
    listed = numbers if len(numbers) <= _LISTED_DRAWS else [*numbers[:_LISTED_DRAWS], "..."]
    return f"{len(numbers)} of {total} draws (realization {', '.join(listed)})"


def _passed_on(by_draw: dict[Draw, list[Diagnostic]]) -> Iterator[Diagnostic]:
    """Yield one diagnostic for each code that the draws have, in the words of the first draw that has it."""
    by_code: dict[str, list[tuple[Draw, Diagnostic]]] = {}
    for draw, diagnostics in by_draw.items():
        for one in diagnostics:
            if one.quantities != (UNCORRECTED,):  # that energy is not averaged
                by_code.setdefault(one.code, []).append((draw, one))
    for cases in by_code.values():
        draws, (_, first) = [draw for draw, _ in cases], cases[0]
        names = dict.fromkeys(name for _, one in cases for name in one.quantities if name != UNCORRECTED)
        yield first.passed_on(f"In {_some_of(draws, len(by_draw))}", names)


def _warnings(results: Sequence[Result], values: dict[str, Values]) -> Iterator[Diagnostic]:
    """Yield the reasons why a mean is lacking, or may be wrong by more than its error."""
    every_draw, incomplete = set(map(_draw_of, results)), dict[str, set[Draw]]()
    dominated: dict[str, Draw] = {}
    for name, draws in values.items():
        if len(draws) < 2:
            cause = "No mean is given, since its error needs the values of two draws or more."
            yield Diagnostic("one_draw", cause, _public([name]), _MORE_DRAWS)
            continue
        if lacking := every_draw - draws.keys():
            incomplete[name] = lacking
        if dominant := dominant_draw(draws, len(values)):
            dominated[name] = dominant
    if incomplete:
        cause = (
            f"Values are missing in {_some_of(set().union(*incomplete.values()), len(results))}. The mean over the "
            "others may be biased, since draws that are hard to solve are not typical."
        )
        yield Diagnostic("missing_draws", cause, _public(incomplete), Remedy("gnmc show says what those draws need."))
    if dominated:
        cause = (
            f"Most of the variance comes from a single draw, in {_some_of(dominated.values(), len(results))}. Rarer "
            "draws with still larger values may shift the mean by more than its error."
        )
        yield Diagnostic("rare_draws", cause, _public(dominated), _MORE_DRAWS)
    yield from _passed_on({_draw_of(one): one.warning_details for one in results})


def _notes(results: Sequence[Result], averaged: dict[str, Values]) -> Iterator[Diagnostic]:
    """Yield the notes that explain the means and their errors."""
    names = _public(averaged)
    if names and len(results) < FEWEST_READINGS:
        factor = student_factor(len(results))
        cause = f"{len(results)} draws hardly tell their scatter, so errors include Student's factor of {factor:.3g}."
        yield Diagnostic("few_draws", cause, names, _MORE_DRAWS)
    if names and (unfinished := [_draw_of(one) for one in results if not one.complete]):
        cause = f"The run is not finished for {_some_of(unfinished, len(results))}. Any values that they have count."
        yield Diagnostic("unfinished_draws", cause, names, Remedy("Let it go on, or resume it with the same command."))
    yield from _passed_on({_draw_of(one): one.notes for one in results})


def _average_of(ensemble: Ensemble) -> Average:
    model, results = ensemble.model, ensemble.results
    values = _values_by_name(results)
    averaged = {name: draws for name, draws in values.items() if len(draws) > 1}
    means = {name: mean_of_draws(draws) for name, draws in averaged.items()}
    scatter = {name: scatter_of_draws(draws) for name, draws in averaged.items()}
    if _PER_FLAVOR in scatter:
        total = scatter[_PER_FLAVOR] * model.flavors
        scatter |= {"energy": total, "energy_per_site": total / model.sites}
    resolved = set(_public(means))
    never_resolved = [name for one in results for name in one.unresolved if name not in resolved]
    return Average(
        model=model,
        settings=ensemble.settings,
        results=results,
        energy_per_flavor=means.get(_PER_FLAVOR),
        estimates={name: mean for name, mean in means.items() if name != _PER_FLAVOR},
        scatter=scatter,
        missing={name: len(results) - len(draws) for name, draws in values.items() if len(draws) < len(results)},
        unresolved=_public([*(name for name in values if name not in means), *never_resolved]),
        warning_details=merged(_warnings(results, values)),
        notes=list(_notes(results, averaged)),
    )


def _without_disorder(ensemble: Ensemble) -> Average:
    """Return a clean model's own result. All its draws would be the same, so it has no error from their scatter."""
    (result,) = ensemble.results
    return Average(
        model=ensemble.model,
        settings=ensemble.settings,
        results=[result],
        energy_per_flavor=result.energy_per_flavor,
        estimates=result.estimates,
        scatter=dict.fromkeys([*_ENERGIES, *result.estimates], 0.0),
        missing={},
        unresolved=result.unresolved,
        warning_details=result.warning_details,
        notes=result.notes,
    )


def averages_of(results: Sequence[Result]) -> list[Average]:
    """Return the means over the draws, for each model among these results.

    Raises
    ------
    InputError
        If no model has two draws.
    """
    ensembles = list(ensembles_in(results))
    if not any(one.model.disorder for one in ensembles):
        raise InputError(
            f"These runs have no disorder to average over. Give disorder = 1.0 and {_RANGE} under [model], or use "
            "gnmc show, which merges replicas by itself."
        )
    if all(len(one.results) == 1 for one in ensembles):
        raise InputError(
            "These runs have a single draw of each model, and the error of a mean needs two or more. Let the run go "
            f"on, or scan the draws, as in {_RANGE}. gnmc show prints a single draw."
        )
    return [_average_of(one) if one.model.disorder else _without_disorder(one) for one in ensembles]
