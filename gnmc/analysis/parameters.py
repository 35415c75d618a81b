"""The guide's parameters: where they ended, how far chance has left them from the fixed point, and if they settled."""

import math
from collections.abc import Sequence

import numpy as np

from gnmc.analysis.series import Fluctuating, Trace, block_length, block_sums
from gnmc.analysis.transient import mean_of
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.guides import GAIN, gain_delay
from gnmc.spec.settings import Point


def _errors(point: Point, trace: Trace, updates: int) -> Floats:
    """Each update is a fraction of a noisy Newton step. Undoing the fraction gives a stationary series of guesses at
    the fixed point, whose mean has an ordinary error."""
    delay, width = gain_delay(point.walk.beta), len(trace.parameter_names)

    def guesses(first: int, last: int) -> Floats:
        values = trace.read("parameters", first, last + 1)
        full_steps = np.diff(values, axis=0) * (np.arange(first, last)[:, None] + delay) / GAIN
        return np.column_stack([values[:-1] + full_steps, np.ones(last - first)])

    start = updates // 2
    sums = block_sums(guesses, start, updates, block_length([updates - start]), width)
    guess = Fluctuating.ratio([sums[:, :-1]], [sums[:, -1:]])
    # The last value weights the guesses like n^(GAIN − 1), which is a little noisier than their plain mean.
    scale = math.sqrt((updates - start) / updates * GAIN**2 / (2 * GAIN - 1))
    return scale * np.array([guess[index].estimate().error for index in range(width)])


def final_parameters(point: Point, traces: Sequence[Trace]) -> dict[str, Estimate]:
    values, errors, weights = [], [], []
    for trace in traces:
        updates = point.updates_in(trace.steps)
        values.append(trace.read("parameters", updates, updates + 1)[0])
        errors.append(_errors(point, trace, updates) if updates else 0 * values[-1])
        weights.append(updates + 1)
    shares = np.array(weights) / sum(weights)
    means, spreads = values[0] + shares @ (values - values[0]), np.sqrt(shares**2 @ np.square(errors))
    return {name: Estimate(*pair) for name, *pair in zip(traces[0].parameter_names, means, spreads, strict=True)}


def is_converged(point: Point, trace: Trace) -> bool:
    """False if the updates were too few to forget the start, or if Var ω was still falling near their end."""
    updates = point.updates_in(trace.steps)
    if updates < 3 * gain_delay(point.walk.beta):
        return point.guide.adapt == "never"

    def variance(start: int, stop: int) -> Estimate:
        length = block_length([stop - start])
        whole = start + (stop - start) // length * length
        return mean_of(
            block_sums(lambda first, last: trace.read("variance", first, last), start, whole, length, 1) / length
        )

    earlier, later = variance(updates // 2, 3 * updates // 4), variance(3 * updates // 4, trace.steps)
    return earlier.value < 1.2 * later.value or earlier.sigmas_from(later) < 4
