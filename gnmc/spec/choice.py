"""Chooses the method that solves a model, by its expected CPU time, when the spec does not name one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from gnmc.observables.lookup import partners_for
from gnmc.physics.model import Model
from gnmc.physics.partners import partner_model
from gnmc.spec.settings import METHODS, SECONDS, Measure, Point, plain_point

AUTO = "auto"


def is_able(point: Point) -> bool:
    """Return whether the point's method can solve its model, with its settings and all its observables."""
    if point.is_monte_carlo and not point.model.is_sign_free:
        return False
    is_refused = point.objection(point.model, point.measure.observables) or point.unfit_setting()
    return not is_refused and point.is_worth_choosing()


def has_other_ring(point: Point, partner: str) -> bool:
    """Return whether the point uses Monte Carlo, and this partner has a sign problem with the spec's boundary."""
    return point.is_monte_carlo and not partner_model(point.model, partner).is_sign_free


def delegate_for(model: Model, target_error: float | None, observables: tuple[str, ...] = ()) -> str | None:
    """Return the cheapest deterministic method that is likely to give a model's energy and observables, or None."""
    points = (plain_point(name, model, target_error) for name, kind in METHODS.items() if not kind.is_monte_carlo)
    seconds = {point.method: expected_seconds([replace(point, measure=Measure(observables))]) for point in points}
    return min((name for name in seconds if seconds[name] < math.inf), key=seconds.__getitem__, default=None)


def expected_seconds(points: Iterable[Point], limit: float = math.inf) -> float:
    """Estimate the CPU time of these points, assuming that each partner costs as much as its point.

    The result is infinite if a point's method can't run it or can't reach its targets. It may also be infinite if the
    time exceeds `limit`, which lets a solver cut its estimate short.
    """
    total = 0.0
    for point in points:
        tasks = 1 + len(partners_for(point.model, point.differences))
        total += tasks * SECONDS[point.method](point, limit) if is_able(point) else math.inf
    return total


def contenders(options: Mapping[str, Sequence[Point]]) -> list[str]:
    """Return the methods that can run all their points, and whose costs can be compared.

    `options` has the points that each method would run. Without a target error, the default runs of two Monte Carlo
    methods give different errors, so their times say little. Only one Monte Carlo method is then kept: the first,
    unless a later one is far better for some observable.
    """
    able = [method for method, points in options.items() if all(map(is_able, points))]
    samplers = [options[method][0] for method in able if METHODS[method].is_monte_carlo]
    if not samplers or samplers[0].walk.has_target:
        return able
    better = [point for point in samplers if point.advantages(point.model, point.measure)]
    best = max(better, key=lambda point: point.gain, default=samplers[0])
    return [method for method in able if method == best.method or not METHODS[method].is_monte_carlo]


def cheapest(options: Mapping[str, Sequence[Point]]) -> str | None:
    """Return the method whose points have the least expected CPU time, or None if no method can run its points.

    If all the times are infinite, the result is the first method that can run its points.
    """
    able = contenders(options)
    best, least = next(iter(able), None), math.inf
    for method in able:
        if (seconds := expected_seconds(options[method], least)) < least:
            best, least = method, seconds
    return best
