"""What the slowest long wave means for the energy. Its time comes from the model, and needs no trace to show it."""

import math
from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.single_mode import relaxation_time
from gnmc.stats.blocks import Fluctuating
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


def bias_beyond(windows: Floats, energies: Fluctuating, index: int, time: float) -> float:
    """What a mode that relaxes in this time may leave of the population bias, beyond the window with that index.

    The bias is the integral of an autocorrelation, so this is the tail of Schaefer, Sommer and Virotta
    (arXiv:1009.5228): all the change over the window's later half is put down to that mode.
    """
    half = int(np.searchsorted(windows, windows[index] / 2, "right")) - 1
    if not time or half == index:
        return 0.0
    change, decay = (energies[index] - energies[half]).estimate(), (windows[index] - windows[half]) / time
    return max(abs(change.value), change.error) * math.exp(-decay) / -math.expm1(-decay)
