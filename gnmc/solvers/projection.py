"""World lines and auxiliary fields share these keys, bins and pictures.

In both methods, each Markov chain holds a whole projection in imaginary time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from gnmc.analysis.panel import ENERGY_LABEL, Curve, Panel
from gnmc.analysis.result import Result
from gnmc.analysis.trace import Trace
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic, raising
from gnmc.base.text import grouped
from gnmc.spec.keys import Entries
from gnmc.spec.schema import Tables
from gnmc.spec.settings import Measure
from gnmc.spec.values import Real, Scan, Whole


class ChainKeys(BaseModel):
    """These keys of `[walk]` give the number of Markov chains and the projection time."""

    chains: Scan[Annotated[Whole, Field(ge=2, le=4096)]] | None = None
    projection_time: Scan[Annotated[Real, Field(ge=1e-3, le=1e7)]] | None = None


def within_projection(measure: Measure, projection_time: float | None, tables: Tables, entries: Entries) -> Measure:
    """Return the measure without the default times that exceed a quarter of the given projection time.

    If the spec itself gives such times, it is refused.
    """
    longest = (projection_time or math.inf) / 4
    if tables.measure.times and max(measure.times) > longest:
        complaint = "measure.times must end by a quarter of walk.projection_time. Shorten them, or leave that out."
        raise entries.refuse("times", complaint)
    return replace(measure, times=tuple(time for time in measure.times if time <= longest))


def too_warm(projection_time: float) -> Diagnostic:
    """Return the warning that some mode has not decayed within this projection time."""
    remedy = raising("walk.projection_time", at_least=4 * projection_time, otherwise="use walkers")
    cause = f"A mode outlasts the projection time of {projection_time:g}."
    return Diagnostic("too_warm", cause, remedy=remedy, is_inherent=True)


class EqualBins:
    """This class merges a replica's stored bins, which grow during a run, into bins of the latest length.

    Series are returned by [bin, chain, ...], from the merged bin `first` on.
    """

    def __init__(self, trace: Trace, first: int = 0) -> None:
        totals = trace.series["totals"]
        ends = [0, *(end - totals.cadence.start for end in totals.cadence.ends(trace.steps))]
        self._lengths, self.length = np.diff(ends), ends[-1] - ends[-2]
        self._starts = np.flatnonzero(np.array(ends[:-1]) % self.length == 0)
        self.trace, self.first, self.chains = trace, first, totals.axes["chain"]
        last_review = trace.series["tuning"].cadence.rows_after(trace.steps)
        self.tuning = trace.read("tuning", last_review - 1, last_review)[0]  # the last row, from the end of the warm-up

    @staticmethod
    def are_enough(trace: Trace) -> bool:
        """Return whether the trace has the two bins that an error needs."""
        return trace.series["totals"].cadence.rows_after(trace.steps) >= 2

    def read(self, name: str) -> Floats:
        sums = (self.trace.read(name, 0, len(self._lengths)).T * self._lengths).T
        return np.add.reduceat(sums, self._starts)[self.first :] / self.length

    @property
    def count(self) -> int:
        return len(self._starts) - self.first

    @property
    def sweeps(self) -> int:
        """The number of steps in these bins, summed over the Markov chains."""
        return self.count * self.length * self.chains


def setting_panels(results: Sequence[Result], key: str, order: int) -> list[Panel]:
    """Return pictures of the energy against one of the method's keys."""

    def setting(result: Result) -> float:
        return getattr(result.walk, key) or result.diagnostics[key] or 0

    return [
        Panel(
            key.replace("_", " "),
            ENERGY_LABEL,
            [Curve(list(map(setting, group)), [one.energy_per_flavor for one in group])],
            title=title,
        )
        for title, group in grouped(results, lambda result: str(result.model)).items()
    ]
