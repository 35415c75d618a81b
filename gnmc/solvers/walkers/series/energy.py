"""The walkers' estimators of the energy: the paper's plain mean, and two that use correcting factors.

Weighting each step by the product of the mean weights over a window before it removes the population bias
(Hetherington; Calandra Buonaura and Sorella). The two corrected estimators are:

- The *growth* estimator E₀ = −ln⟨w̄⟩/β, where w̄ is a step's mean weight. A weight is exp(−∫ ω dτ), so this uses the
  local energy ω throughout the step, and has less noise than ω at the step's end.
- The local energy of the trial function. It is measured only at the end of a step, but it scatters far less than ω.
"""

from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.solvers.walkers.series.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_sums
from gnmc.stats.thresholds import FEWEST_READINGS

COUNT, ENERGY, LOG_WEIGHT, VARIANCE, SPREAD = range(5)  # the plain sums over a block
# The sums over a block in which each step has its correcting factor w. The last four omit the steps that had no trial
# function.
_GROWTH, _WEIGHTS, _SQUARES, _TRIED_GROWTH, _TRIED_WEIGHTS, _TRIAL_ENERGY, _TRIAL_WEIGHTS = range(7)


def plain_sums(trace: WalkerTrace, start: int, length: int) -> Floats:
    """Return the unweighted sums over blocks of `length` steps from `start` on, by [block, kind].

    The kind SPREAD is the sum of the squared deviations of the log weights from their block's mean.
    """
    origin = trace.read("log_weight", trace.steps - 1, trace.steps)

    def rows(first: int, last: int) -> Floats:
        energy, log_weight, variance = (trace.read(name, first, last) for name in ("energy", "log_weight", "variance"))
        return np.column_stack([np.ones(last - first), energy, log_weight, variance, (log_weight - origin) ** 2])

    sums = block_sums(rows, start, trace.steps, length, 5)
    block_means = sums[:, LOG_WEIGHT] / sums[:, COUNT]
    sums[:, SPREAD] -= sums[:, COUNT] * (block_means - origin) ** 2
    return sums


def _trial_rows(trace: WalkerTrace, first: int, last: int) -> Floats:
    """Return the trial function's energy and its mean exp(f) in each step. Both are 0 where it was not in use."""
    return trace.read("trial", first, last).T if trace.task.walked.plan.has_trial else np.zeros((2, last - first))


def _sums_by_window(factors: CorrectingFactors, length: int, windows: Ints) -> Floats:
    """Return the weighted sums by [block, kind, window]."""
    trace, point = factors.trace, factors.trace.task.walked
    before, after = np.append(windows, 0)[:, None], np.append(0 * windows, 1)[:, None]  # the last is the step itself

    def rows(first: int, last: int) -> Floats:
        logs = factors.logs(np.arange(first, last) - before, np.arange(first, last) + after)
        weights, growth = bounded_exp(logs[:-1]), np.expm1(np.clip(logs[-1], -30, 30))
        energy, factor = _trial_rows(trace, first, last)
        excess, factor = energy * point.model.flavors + factors.mean / point.walk.beta, factor * (1 + growth)
        kinds = np.array(
            [growth, np.ones(last - first), 0 * growth, growth * (factor > 0), factor > 0, excess * factor, factor]
        )
        values = kinds[:, None] * weights
        values[_SQUARES] = weights**2
        return values.transpose(2, 0, 1)

    return block_sums(rows, factors.floor, trace.steps, length, 3 * len(windows))


def candidate_windows(point: WalkerPoint, steps: int, wanted: float) -> Ints:
    """Return the correction windows, in steps, that the analysis can try for a walk of `steps` steps.

    `wanted` is the window, in steps, that the walk's slowest wave needs.
    """
    longest = min(steps // FEWEST_READINGS, max(max(64, 2 * point.model.sites) / point.step_time, 8, 1.5 * wanted))
    candidates = np.unique(np.outer(2 ** np.arange(32), [1, 2, 3]))
    shortest = min(0.4 / point.step_time, longest / 2)
    return np.array([0, *candidates[(candidates >= shortest) & (candidates <= longest)]])


def corrected_energies(replicas: Sequence[CorrectingFactors], length: int, windows: Ints) -> tuple[Fluctuating, Floats]:
    """Return the total energy by [window, estimator], and each window's effective share of the N steps, (Σw)²/(N Σw²).

    The first estimator is the growth. If the walk had a trial function, a second estimator uses that function's energy
    in the steps that had it, and the growth in the others.
    """
    sums, beta = [_sums_by_window(one, length, windows) for one in replicas], replicas[0].trace.task.walked.walk.beta
    totals, origin = np.concatenate(sums).sum(axis=0), -replicas[0].mean / beta

    def ratio(top: int, bottom: int) -> Fluctuating:
        return Fluctuating.ratio([one[:, top] for one in sums], [one[:, bottom] for one in sums])

    def from_growth(growth: Fluctuating) -> Fluctuating:
        """Return the energy minus `origin`, from the mean of w̄ exp(β origin) − 1."""
        slope = -1 / (beta * (1 + growth.mean))
        return Fluctuating(-np.log1p(growth.mean) / beta, [slope * blocks for blocks in growth.deviations])

    estimators = [from_growth(ratio(_GROWTH, _WEIGHTS))]
    if totals[_TRIED_WEIGHTS].all():
        excess = from_growth(ratio(_TRIED_GROWTH, _TRIED_WEIGHTS)) - ratio(_TRIAL_ENERGY, _TRIAL_WEIGHTS)
        share = totals[_TRIED_WEIGHTS] / totals[_WEIGHTS]
        estimators.append(estimators[0] - Fluctuating(share * excess.mean, [share * one for one in excess.deviations]))
    deviations = [np.stack(own, axis=-1) for own in zip(*(one.deviations for one in estimators), strict=True)]
    steps = sum(one.trace.steps - one.floor for one in replicas)
    means = origin + np.stack([one.mean for one in estimators], axis=-1)
    return Fluctuating(means, deviations), totals[_WEIGHTS] ** 2 / (steps * totals[_SQUARES])
