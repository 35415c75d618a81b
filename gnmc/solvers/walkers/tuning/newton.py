"""The parts of a stochastic Newton step that more than one optimiser uses."""

import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model
from gnmc.solvers.walkers.features import feature_counts
from gnmc.solvers.walkers.hops.factors import Factors


class MeanCurvature:
    """A running mean of the curvature matrices that successive samples of the walkers give.

    After n samples the next one enters with the weight gain / (n + gain). A gain of 1 gives the plain mean, and a
    larger one forgets the early samples, which were taken at poor parameters. The optimisers also take this weight as
    their fraction of a full Newton step.

    `matrix` and `samples` are arrays that change only in place, so that a checkpoint can save and restore them.
    """

    def __init__(self, parameters: int, gain: float) -> None:
        self.matrix = np.zeros((parameters, parameters))
        self.samples = np.zeros((), np.int64)
        self._gain = gain

    @property
    def next_weight(self) -> float:
        """The weight with which the next sample will enter the mean."""
        return self._gain / (int(self.samples) + self._gain)

    def add(self, curvature: Floats) -> float:
        """Add one sample's curvature to the mean, and return the weight that it got."""
        weight = self.next_weight
        self.samples += 1
        self.matrix += weight * (curvature - self.matrix)
        return weight

    def restart(self) -> None:
        """Give the next sample the weight 1, so that it replaces the mean."""
        self.samples[...] = 0


def step_metric(model: Model, factors: Factors) -> Floats:
    """Return the matrix M that measures the length of a step δ in the guide's parameters.

    δᵀ M δ estimates the mean square of the change in ln(Φ(s′)/Φ(s)) for a hop s → s′. The mean is over random
    occupations and not over the walkers, so that M does not vanish when all walkers happen to be alike.
    """
    counts = feature_counts(model)

    def slopes(offset: int, kind: str) -> Floats:
        return np.diff(factors.terms[:, offset : offset + counts[kind]])

    parts = [
        slopes(factors.same, "same")[:, 1:] * math.sqrt(0.5),
        slopes(factors.odd, "odd")[:, 1:] * math.sqrt(0.5 / model.flavors),
        slopes(factors.total, "total") * math.sqrt(model.flavors / 2),
        slopes(factors.linear, "linear") / math.sqrt(model.sites),
        slopes(factors.square, "square") * model.flavors / math.sqrt(model.sites),
        slopes(factors.order, "order") / math.sqrt(counts["order"]),
    ]
    near_same, near_total, mutual = (
        factors.terms[:, first:last]
        for first, last in (
            (factors.near_same, factors.near_total),
            (factors.near_total, factors.own_linear),
            (factors.mutual, factors.bond),
        )
    )
    parts += [
        near_same / math.sqrt(model.sites),
        near_total * math.sqrt(model.flavors / model.sites),
        mutual / math.sqrt(2 * model.flavors),
    ]
    if factors.has_own_linear:
        parts.append(slopes(factors.own_linear, "own_linear") / math.sqrt(counts["own_linear"]))
    if len(factors.centre_ratios):
        parts.append(slopes(factors.centre, "centre") / math.sqrt(model.sites))
    if len(factors.total_centre_ratios):
        parts.append(slopes(factors.total_centre, "total_centre") / math.sqrt(model.sites))
    if len(factors.bond_ratios):
        side = model.flavors + 2
        table = factors.terms[:, factors.bond :][:, : side**2].reshape(-1, side, side)[:, :-1, :-1]
        parts.append(np.diff(table).reshape(len(table), -1) * 2 / side)
    metric = sum(np.einsum("if,jf->ij", part, part, optimize=len(part) > 100) for part in parts)
    return metric + 1e-6 * np.eye(len(factors.parameters))
