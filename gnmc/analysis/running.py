"""A rough error of the energy, kept up in bounded memory while a run goes on."""

import numpy as np

from gnmc.analysis.estimators import SHARES
from gnmc.analysis.series import Trace
from gnmc.analysis.transient import mean_of
from gnmc.base.arrays import Floats

_MOST_BINS = 2048
_READ_STEPS = 1 << 16


class RunningError:
    """It leaves out correcting factors, and goes by the later half of the run. So it errs on the small side."""

    def __init__(self) -> None:
        self._bins, self._length, self._steps = np.zeros((_MOST_BINS, 2)), 1, 0

    def after(self, trace: Trace) -> float:
        """Reads only the steps that are new since the last call."""
        point = trace.task.point
        for first in range(point.walk.warmup + self._steps, trace.steps, _READ_STEPS):
            last = min(first + _READ_STEPS, trace.steps)
            growth = trial = trace.read("log_weight", first, last) / (-point.walk.beta * point.model.flavors)
            if point.has_trial:
                energy, factor = trace.read("trial", first, last).T
                trial = np.where(factor > 0, energy, growth)
            self._add(np.column_stack([growth, trial]))
        whole = self._steps // self._length
        later = self._bins[whole // 2 : whole] / self._length
        error = min(mean_of(later @ [1 - share, share]).error for share in SHARES)
        return error * (len(later) * self._length / self._steps) ** 0.5

    def _add(self, rows: Floats) -> None:
        while self._steps + len(rows) > _MOST_BINS * self._length:
            pairs = self._bins[::2] + self._bins[1::2]
            self._bins, self._length = np.vstack([pairs, 0 * pairs]), 2 * self._length
        np.add.at(self._bins, (self._steps + np.arange(len(rows))) // self._length, rows)
        self._steps += len(rows)
