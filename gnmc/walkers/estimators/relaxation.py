"""The slowest long wave of a walk. Its time comes from the model, and needs no trace to show it."""

from collections.abc import Sequence

import numpy as np

from gnmc.physics.single_mode import relaxation_time
from gnmc.walkers.settings import WalkerTrace


def relaxation_time_of(traces: Sequence[WalkerTrace]) -> float:
    """In imaginary time. It is 0 for runs that did not measure the waves."""
    moments, hops, time = [], 0, 0.0
    for trace in (trace for trace in traces if "waves" in trace.task.point.rows_after(0)):
        point = trace.task.walked
        first, last = (len(point.reviews_in(step)) for step in (min(point.walk.warmup, trace.steps // 2), trace.steps))
        moments += list(trace.read("waves", first, last)) if last > first else []
        hops, time = hops + trace.hops, time + trace.steps * point.walk.walkers * point.walk.beta
    return relaxation_time(np.array(moments), hops / time) if moments else 0.0
