"""The relaxation time of a walk's slowest long wave.

It follows from static averages (see `gnmc.physics.single_mode`), so it is known even if the run is too short to show
the relaxation in its traces.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gnmc.physics.single_mode import relaxation_time
from gnmc.solvers.walkers.settings import WalkerTrace
from gnmc.stats.thresholds import DECAYS, TIMES_TO_GROW, UNSETTLED


def _time_between(traces: Sequence[WalkerTrace], steps: Callable[[WalkerTrace], tuple[int, int]]) -> float:
    """Return the relaxation time from the reviews within the range of steps that `steps` gives for each trace."""
    moments, hops, time = [], 0, 0.0
    for trace in (trace for trace in traces if "waves" in trace.series):
        point = trace.task.walked
        first, last = (len(point.reviews_in(step)) for step in steps(trace))
        moments += list(trace.read("waves", first, last)) if last > first else []
        hops, time = hops + trace.hops, time + trace.steps * point.walk.walkers * point.walk.beta
    return relaxation_time(np.array(moments), hops / time) if moments else 0.0


def relaxation_time_of(traces: Sequence[WalkerTrace]) -> float:
    """Return the slowest wave's relaxation time, in imaginary time, or 0 if the runs did not measure the waves."""
    return _time_between(traces, lambda one: (min(one.task.walked.walk.warmup, one.steps // 2), one.steps))


def relaxation_times_needed(traces: Sequence[WalkerTrace]) -> float:
    """Return the number of relaxation times that a run must last.

    More are needed if the estimated time has grown during the run. The wave's amplitude is then still growing, and the
    estimate stays shorter than the run however slow the wave really is.
    """
    early = _time_between(traces, lambda one: (one.steps // 32, one.steps // 8))
    late = _time_between(traces, lambda one: (one.steps // 2, one.steps))
    return TIMES_TO_GROW if late > UNSETTLED * early else DECAYS
