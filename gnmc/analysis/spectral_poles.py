"""A spectrum as a list of poles with their weights, as diagonalization gives it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import TRUNCATION, Estimate, Source
from gnmc.stats.smearing import Curve, gaussian

_NEGLIGIBLE = 1e-14  # a weight, against the 1 of a fermion's whole spectrum
_POLES_AT_A_TIME = 4096  # bounds the memory
ACCURACY = 1e-6  # of a smeared curve, relative to the height that all its weight would have in one pole
# Of the resolution σ. Merging the poles of an interval of the width w changes a curve by at most w²/8σ² of that height.
MERGED_WIDTH = np.pi / 2000  # it is irrational, so that no round frequency lies on the edge of an interval


@dataclass(frozen=True, eq=False)
class Poles:
    """The poles of one wave. A pole may stand for several levels, which lie about one `spread` from its frequency."""

    FIELDS: ClassVar[str] = "frequencies weights spreads"

    frequencies: Floats
    weights: Floats
    spreads: Floats
    inaccuracy: float = 0.0  # the weight that may be misplaced, if a recurrence has ended before it reached `ACCURACY`

    @staticmethod
    def joined(groups: Iterable["Poles"]) -> "Poles":
        """Return the poles of all these groups, of which there may be none."""
        groups = [Poles(*np.zeros((3, 0))), *groups]
        columns = zip(*((one.frequencies, one.weights, one.spreads) for one in groups), strict=True)
        frequencies, weights, spreads = map(np.concatenate, columns)
        return Poles(frequencies, weights, spreads, sum(one.inaccuracy for one in groups))

    @property
    def total(self) -> Estimate:
        """The sum of the weights."""
        total = float(self.weights.sum())
        return Estimate(total, 0).widened(ACCURACY * total, TRUNCATION)

    def scaled(self, factor: float) -> "Poles":
        """Return them with all weights multiplied by a factor."""
        return replace(self, weights=factor * self.weights, inaccuracy=factor * self.inaccuracy)

    def merged(self, width: float) -> "Poles":
        """Return them in rising order, with one pole at the centre of weight of each interval of this width."""
        is_kept = np.abs(self.weights) > _NEGLIGIBLE / max(len(self.weights), 1)
        frequencies, weights, spreads = self.frequencies[is_kept], self.weights[is_kept], self.spreads[is_kept]
        intervals, members = np.unique(np.round(frequencies / width), return_inverse=True)
        totals = np.bincount(members, weights, len(intervals))
        has_weight = totals > _NEGLIGIBLE

        def mean(values: Floats) -> Floats:
            return np.bincount(members, np.abs(weights) * values, len(intervals)) / np.bincount(
                members, np.abs(weights)
            )

        centres = mean(frequencies)
        variances = mean(np.square(frequencies - centres[members]) + np.square(spreads))
        return Poles(centres[has_weight], totals[has_weight], np.sqrt(variances[has_weight]), self.inaccuracy)

    def heaviest(self, count: int) -> "Poles":
        """Return at most so many of the poles, in their present order."""
        kept = np.sort(np.argsort(-self.weights, kind="stable")[:count])
        return Poles(self.frequencies[kept], self.weights[kept], self.spreads[kept], self.inaccuracy)

    def smeared(self, frequencies: Floats, resolution: float) -> Curve:
        """Return the spectrum at these frequencies, smeared with the Gaussian of this standard deviation."""
        values = np.zeros(len(frequencies))
        for first in range(0, len(self.weights), _POLES_AT_A_TIME):
            part = slice(first, first + _POLES_AT_A_TIME)
            values += self.weights[part] @ gaussian(self.frequencies[part, None] - frequencies, resolution)
        error = (self.inaccuracy + ACCURACY * self.weights.sum()) * gaussian(np.zeros((1, len(values))), resolution)
        return Curve(values, {Source(TRUNCATION, object()): error})
