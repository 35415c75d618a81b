"""The mean of a quantity over draws of the disorder, with its error.

The value of draw i is x_i = μ + d_i + e_i + b_i, where d_i is the effect of its disorder, e_i its Monte Carlo noise and
b_i its bias. The sample variance s² of n such values estimates Var d + Var e. So s/√n is the whole statistical error of
their mean, and adding the noise to it would count that twice. The biases may all have one sign, so they add linearly.

All draws have the same weight. Weights from their errors would bias the mean, since an error depends on its draw.
"""

import math
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import NOISE, RARE_EVENTS, Estimate, Source
from gnmc.stats.gamma import student_factor
from gnmc.stats.thresholds import EXACT_ENOUGH, FALSE_ALARM_RATE, REACH

Draw = TypeVar("Draw", bound=Hashable)

_DOMINANT = 0.5  # of the variance: if one draw makes more, the mean is far from Gaussian


def _deviations(values: Floats) -> Floats:
    """Return each value's part of the error of the mean. They add in quadrature to s/√n times Student's factor."""
    count = len(values)
    return float(student_factor(count)) * (values - values.mean()) / math.sqrt(count * (count - 1))


def _values(draws: Mapping[Draw, Estimate]) -> Floats:
    return np.array([one.value for one in draws.values()])


def _sizes(draws: Mapping[Draw, Estimate]) -> dict[str, Floats]:
    """Return, for each kind of error, its size in each draw."""
    budgets = [one.budget for one in draws.values()]
    kinds = dict.fromkeys(kind for budget in budgets for kind in budget)
    return {kind: np.array([budget.get(kind, 0.0) for budget in budgets]) for kind in kinds}


def _weight(kind: str, sizes: Floats, scattered_error: float) -> float:
    """Return the factor with which the draws' own errors of one kind enter the mean, if they add in quadrature."""
    count, in_quadrature = len(sizes), float(np.linalg.norm(sizes))
    if not in_quadrature:
        return 0.0
    if kind == NOISE:  # the scatter includes it, unless the draws happen to scatter by less than their known noise
        return math.sqrt(max((in_quadrature / count) ** 2 - scattered_error**2, 0.0)) / in_quadrature
    if kind == RARE_EVENTS:  # each run has its own chance to miss them
        return 1 / count
    return float(sizes.mean()) / in_quadrature


def mean_of_draws(draws: Mapping[Draw, Estimate]) -> Estimate:
    """Return the mean over two draws or more, which is an upper limit if all of them are.

    Parameters
    ----------
    draws
        The independent estimate of each draw, by a name of that draw. Means over draws of the same names are
        correlated in arithmetic, by the sample covariance of their values.
    """
    values = _values(draws)
    deviations = _deviations(values)
    parts = {Source(NOISE, "disorder", name): part for name, part in zip(draws, deviations[:, None], strict=True)}
    scattered_error = float(np.linalg.norm(deviations))
    weights = {kind: _weight(kind, sizes, scattered_error) for kind, sizes in _sizes(draws).items()}
    for estimate in draws.values():
        parts |= {
            source: weight * part for source, part in estimate.parts.items() if (weight := weights.get(source.kind))
        }
    mean = Estimate.of_parts(values.mean(), parts)

    limits = np.array([one.upper_limit for one in draws.values() if one.upper_limit is not None])
    if len(limits) < len(draws) or not mean.error:
        return mean
    # Each true value lies below its limit, so the true mean lies below the mean of the limits over all possible draws.
    limit = limits.mean() + REACH * np.linalg.norm(_deviations(limits))
    return mean.as_upper_limit((limit - mean.value) / mean.error, lowest=mean.value)


def scatter_of_draws(draws: Mapping[Draw, Estimate]) -> float:
    """Return the standard deviation that the disorder alone causes, which is √(s² − Var e), or 0 if noise hides it."""
    noise_variance = np.mean(_sizes(draws)[NOISE] ** 2)
    return math.sqrt(max(_values(draws).var(ddof=1) - noise_variance, 0.0))


def dominant_draw(draws: Mapping[Draw, Estimate], tests: int) -> Draw | None:
    """Return the draw that makes most of the variance, if it also lies too far out for a Gaussian distribution.

    This is Grubbs's test. Its rate of false alarms is shared among the `tests` quantities of one result.
    """
    from scipy.special import stdtrit  # slow to import

    values, count = _values(draws), len(draws)
    squares = (values - values.mean()) ** 2
    farthest = int(squares.argmax())
    if count < 3 or squares[farthest] <= _DOMINANT * squares.sum():
        return None
    name, others = list(draws)[farthest], np.delete(values, farthest)
    spread = max(others.std(ddof=1) * math.sqrt(count / (count - 1)), draws[name].error, EXACT_ENOUGH)
    critical = -stdtrit(count - 2, FALSE_ALARM_RATE / (2 * count * tests))
    return name if abs(values[farthest] - others.mean()) > critical * spread else None
