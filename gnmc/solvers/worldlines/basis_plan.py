"""When a sweep records the states for the matrix correlator from which the chiral gap is read."""

from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model
from gnmc.physics.operator_basis import VERSION, operator_basis
from gnmc.stats.thresholds import LONGEST_SEPARATED

_LAGS = 0, 1, 2, 3, 4, 6, 8, 12, 16
_SAMPLES, _LONGEST_SPACING = 64, 1.0
_OPERATORS, _OPERATORS_OF_A_LONG_CHAIN = 24, 16


@dataclass(frozen=True)
class BasisPlan:
    """The samples are evenly spaced. They fill the middle half of the time, unless they would lie too far apart."""

    version: int  # of the basis
    operators: int
    lags: tuple[int, ...]  # in samples
    samples: int
    longest_spacing: float

    def spacing(self, beta: float) -> float:
        return min(beta / (2 * self.samples), self.longest_spacing)

    def times(self, beta: float) -> Floats:
        return beta / 2 + self.spacing(beta) * (np.arange(self.samples) - (self.samples - 1) / 2)


def plan_basis(model: Model) -> BasisPlan:
    basis = operator_basis(model, _OPERATORS if model.sites <= LONGEST_SEPARATED else _OPERATORS_OF_A_LONG_CHAIN)
    return BasisPlan(VERSION, basis.size, _LAGS, _SAMPLES, _LONGEST_SPACING * model.time_unit)
