"""The slowest long wave of a walk. Its time comes from the model, and needs no trace to show it."""

from collections.abc import Callable, Sequence

import numpy as np

from gnmc.physics.single_mode import relaxation_time
from gnmc.solvers.walkers.settings import WalkerTrace
from gnmc.stats.thresholds import DECAYS, TIMES_TO_GROW, UNSETTLED


def _time_between(traces: Sequence[WalkerTrace], steps: Callable[[WalkerTrace], tuple[int, int]]) -> float:
    moments, hops, time = [], 0, 0.0
    for trace in (trace for trace in traces if "waves" in trace.series):
        point = trace.task.walked
        first, last = (len(point.reviews_in(step)) for step in steps(trace))
        moments += list(trace.read("waves", first, last)) if last > first else []
        hops, time = hops + trace.hops, time + trace.steps * point.walk.walkers * point.walk.beta
    return relaxation_time(np.array(moments), hops / time) if moments else 0.0


def relaxation_time_of(traces: Sequence[WalkerTrace]) -> float:
    """In imaginary time. It is 0 for runs that did not measure the waves."""
    return _time_between(traces, lambda one: (min(one.task.walked.walk.warmup, one.steps // 2), one.steps))


def relaxation_times_needed(traces: Sequence[WalkerTrace]) -> float:
    """In a run. A wave that is still growing seems ever slower, and always faster than the run."""
    early = _time_between(traces, lambda one: (one.steps // 32, one.steps // 8))
    late = _time_between(traces, lambda one: (one.steps // 2, one.steps))
    return TIMES_TO_GROW if late > UNSETTLED * early else DECAYS
