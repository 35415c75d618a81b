"""This module compares the results of independent solvers for the same model."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gnmc.analysis.cross_check import pull_between
from gnmc.base.diagnostic import STEPS, Diagnostic, Remedy
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.observables.lookup import partners_for, value_names
from gnmc.physics.model import Model
from gnmc.solvers.contract import solver_of
from gnmc.spec.choice import AUTO, cheapest, has_other_ring
from gnmc.spec.load import Spec
from gnmc.spec.settings import METHODS, Point
from gnmc.stats.thresholds import ALARM

EXACT = "exact"
# A *guest* is any method but the one that `gnmc run` would use. It gets this much CPU time to reach the targets.
_GUEST_SECONDS = 30.0


@dataclass(frozen=True)
class Comparison:
    """A comparison holds the results of several solvers for one model, and how far they differ.

    Attributes
    ----------
    model : Model
        The model that was solved.
    results : dict
        Each solver's `Result` or `ExactResult`, by the method's name. It is None where a solver was left out.
    """

    FIELDS: ClassVar[str] = "model results largest_pull warnings pulls"

    model: Model
    results: dict[str, Any]

    @property
    def estimates(self) -> dict[str, dict[str, Estimate]]:
        """The total energy and the observables, by solver and then by name."""
        results = {solver: result for solver, result in self.results.items() if result and result.energy}
        return {solver: {"energy": result.energy} | result.estimates for solver, result in results.items()}

    def _own_warnings(self) -> Iterator[Diagnostic]:
        for solver, result in self.results.items():
            for one in getattr(result, "warning_details", ()):
                yield one.passed_on(f"By {solver}", one.quantities)

    @property
    def pulls(self) -> dict[str, float]:
        """The largest difference between two solvers for each quantity, with its sign and in their combined errors.

        A value with a warning is left out, unless that only says that it has missed its target.
        """
        found: dict[str, float] = {}
        trusted = []
        for solver, estimates in self.estimates.items():
            warnings = getattr(self.results[solver], "warning_details", ())
            warned = {name for one in warnings if one.code != "target_missed" for name in one.quantities}
            trusted.append({name: estimate for name, estimate in estimates.items() if not warned & {name, stem(name)}})
        for first, second in itertools.combinations(trusted, 2):
            for name in (name for name in first if name in second):
                pull = pull_between(second[name], first[name])
                found[name] = max(found.get(name, 0.0), pull, key=abs)
        return found

    @property
    def largest_pull(self) -> float | None:
        """The largest magnitude in `pulls`, or None if no quantity could be compared."""
        return max(map(abs, self.pulls.values()), default=None)

    @property
    def warning_details(self) -> list[Diagnostic]:
        """The solvers' own warnings, and one more if they disagree."""
        apart = tuple(name for name, pull in self.pulls.items() if abs(pull) > ALARM)
        warnings = list(self._own_warnings())
        if apart:
            cause = f"The solvers differ by up to {self.largest_pull or 0:.1f} errors."
            remedy = Remedy("Trust none, and raise walk.steps.", (STEPS,))
            warnings.append(Diagnostic("solvers_disagree", cause, apart, remedy))
        return warnings

    @property
    def warnings(self) -> list[str]:
        """The text of each warning."""
        return list(map(str, self.warning_details))


def _can_give(point: Point, name: str) -> bool:
    """Return whether the point's method gives this observable by itself, without another method for a partner."""
    partners = partners_for(point.model, [name])
    return not point.objection(point.model, (name,)) and not any(has_other_ring(point, one) for one in partners)


def _as_far_as_able(point: Point) -> Point | None:
    """Return the point without the observables that its method can't give, or None if that can't take the model."""
    if (point.is_monte_carlo and not point.model.is_sign_free) or point.objection(point.model):
        return None
    able = tuple(name for name in point.measure.observables if _can_give(point, name))
    known = {
        key
        for name in able
        for value in value_names(point.model, name, point.measure.times)
        for key in (value, stem(value))
    }
    walk = replace(point.walk, targets={name: target for name, target in point.walk.targets.items() if name in known})
    walk = (
        walk if walk.steps or walk.has_target else replace(walk, steps=point.default_steps(point.model, point.measure))
    )
    return replace(point, walk=walk, measure=replace(point.measure, observables=able))


def _affordable(point: Point) -> Point | None:
    """Limit the work of a guest method, since an error that one method reaches in a second may take another all day.

    A Monte Carlo method gets a number of steps. A deterministic one is left out if it is likely to take too long.
    """
    solver = solver_of(point)
    if not point.is_monte_carlo:
        return point if solver.expected_seconds(point, _GUEST_SECONDS) <= _GUEST_SECONDS else None
    affordable = round(_GUEST_SECONDS / solver.cost(point).step_seconds)
    usual, given = point.default_steps(point.model, point.measure), point.walk.steps
    steps = max(given // point.step_worth, min(given, usual)) if given else max(usual, affordable)
    return replace(point, walk=replace(point.walk, steps=steps), may_raise=())


def shares_of_work(specs: Mapping[str, Spec]) -> dict[str, Spec]:
    """Return each method's spec with only the points that it can take.

    Only the method that `gnmc run` would use must reach the targets. The work of the others is limited.
    """
    shares, first = {}, next(iter(specs.values()))
    usual = _usual_methods(first)
    for method, spec in specs.items():
        points = filter(None, map(_as_far_as_able, spec.points))
        kept = (point if method == usual[point.model] else _affordable(point) for point in points)
        shares[method] = replace(spec, points=tuple(filter(None, kept)))
    return shares


def _usual_methods(spec: Spec) -> dict[Model, str | None]:
    """Return for each model the method that `gnmc run` uses, or recommends where it refuses."""
    if spec.named_method not in (None, AUTO):
        return dict.fromkeys(spec.options, spec.named_method)
    able = [] if spec.named_method else [name for name in spec.able_methods if METHODS[name].stands_in]
    return {
        model: able[0] if able and model.is_sign_free else cheapest(options.all())
        for model, options in spec.options.items()
    }


def side_by_side(models: Sequence[Model], results: Mapping[str, Sequence[Any]]) -> list[Comparison]:
    """Return the comparisons of these models, given each solver's results.

    A solver may have several results for a model, from a scan of its own keys. Each combination then gets a comparison.
    """
    comparisons = []
    for model in models:
        own = [[one for one in results[solver] if one.model == model] or [None] for solver in results]
        comparisons += [Comparison(model, dict(zip(results, row, strict=True))) for row in itertools.product(*own)]
    return comparisons
