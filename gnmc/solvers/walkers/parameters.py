"""The guide's final parameters, their errors, and the test of whether they have converged.

A parameter's error is the distance that noise has left between its last value and the optimiser's fixed point.
"""

import math
from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.solvers.walkers.settings import WalkerTrace
from gnmc.solvers.walkers.settling import WORTHWHILE_FALL, variance_falls
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.thresholds import ALARM, DECAYS, UNSETTLED


def parameter_names(trace: WalkerTrace) -> list[str]:
    return list(trace.series["parameters"].names)


def _errors_at_reviews(trace: WalkerTrace, updates: int) -> Floats:
    """Return the errors of a guide that is tuned at reviews.

    The method is that of `_errors`, but the guesses are few and nearly independent, so their plain scatter is used.
    """
    reviews, gain = trace.task.walked.reviews_in(updates), trace.task.walked.plan.gain
    values = np.array([trace.read("parameters", step, step + 1)[0] for step in [0, *reviews][len(reviews) // 2 :]])
    if len(values) < 3:
        return np.abs(values[-1] - values[0])
    fractions = gain / (np.arange(len(reviews) // 2, len(reviews)) + gain)
    guesses = values[:-1] + np.diff(values, axis=0) / fractions[:, None]
    return guesses.std(axis=0, ddof=1) * math.sqrt(gain**2 / (2 * gain - 1) / len(reviews))


def _errors(trace: WalkerTrace, updates: int) -> Floats:
    """Return the error of each parameter after the first `updates` steps.

    Each update takes a known fraction of a noisy Newton step. The full step would have led to a *guess* at the fixed
    point. These guesses form a stationary series, so the error of their mean can be estimated in the usual way.
    """
    point = trace.task.walked
    if point.plan.is_tuned_at_reviews:
        return _errors_at_reviews(trace, updates)
    gain, delay, width = point.plan.gain, point.plan.delay, len(parameter_names(trace))

    def guesses(first: int, last: int) -> Floats:
        values = trace.read("parameters", first, last + 1)
        full_steps = np.diff(values, axis=0) * (np.arange(first, last)[:, None] + delay) / gain
        return np.column_stack([values[:-1] + full_steps, np.ones(last - first)])

    start = updates // 2
    sums = block_sums(guesses, start, updates, block_length([updates - start]), width)
    guess = Fluctuating.ratio([sums[:, :-1]], [sums[:, -1:]])
    # The last value weights the guesses like n^(gain − 1), which is a little noisier than their plain mean.
    scale = math.sqrt((updates - start) / updates * gain**2 / (2 * gain - 1))
    return scale * np.array([guess[index].estimate().error for index in range(width)])


def final_parameters(traces: Sequence[WalkerTrace]) -> dict[str, Estimate]:
    """Return each parameter's last value, averaged over the replicas. Replicas that lack some terms are left out."""
    names = max(map(parameter_names, traces), key=len)
    values, errors, weights = [], [], []
    for trace in (trace for trace in traces if parameter_names(trace) == names):
        updates = trace.task.walked.updates_in(trace.steps)
        values.append(trace.read("parameters", updates, updates + 1)[0])
        errors.append(_errors(trace, updates) if updates else 0 * values[-1])
        weights.append(updates + 1)
    shares = np.array(weights) / sum(weights)
    means, spreads = values[0] + shares @ (values - values[0]), np.sqrt(shares**2 @ np.square(errors))
    return {name: Estimate(*pair) for name, *pair in zip(names, means, spreads, strict=True)}


def is_converged(trace: WalkerTrace) -> bool:
    """Return False if the guide had too few updates to forget its start, or if Var ω still fell near their end."""
    point = trace.task.walked
    updates = point.updates_in(trace.steps)
    if updates < DECAYS * point.plan.delay:
        return point.guide.adapt == "never"
    # A guide that is tuned at reviews changes whenever a subpopulation is dropped, and is held fixed once the tuning
    # ends. A modest fall of Var ω then only means extra noise, so such a guide gets the larger threshold.
    return not variance_falls(trace, updates, UNSETTLED if point.plan.is_tuned_at_reviews else WORTHWHILE_FALL, ALARM)
