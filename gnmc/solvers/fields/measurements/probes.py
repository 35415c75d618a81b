"""Probes are quantities whose autocorrelation in imaginary time shows whether the projection is long enough.

They are chosen to couple to the slowest modes. They have all symmetries of the model, as the trial state does, since a
mode of any other symmetry is never excited.
"""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.correlators import wave_shapes
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.moments import density_orbits, orbit_weights
from gnmc.solvers.fields.measurements.equal_time import Local
from gnmc.solvers.fields.plan import FieldPlan

MEAN, SQUARED_MEAN, MEAN_SQUARE, FIRST_LAG = range(4)
_MARGIN = 4  # the strips that are left out at either end of the projection
_RESOLVED = 1e-10  # a smaller variance may be the rounding of single precision


class Probes:
    def __init__(self, model: GrossNeveu, plan: FieldPlan, slices: int) -> None:
        waves = wave_shapes(model)
        staggered = np.zeros_like(waves[..., :1])
        staggered[:, 0, 0] = model.stagger / np.sqrt(model.sites)
        self.shapes = np.dstack([waves[..., :1], waves[..., :2][..., -1:], staggered]) / model.flavors
        orbits, signs = density_orbits(model)
        symmetrise = orbit_weights(model)[:, None] * (orbits[:, None] == orbits) * signs
        self.symmetric = symmetrise @ self.shapes.sum(axis=1)
        self.model, strip = model, slices // plan.strips
        self.window, self.lags = slice(_MARGIN * strip, slices + 1 - _MARGIN * strip), strip * np.array(plan.probe_lags)

    def __call__(self, local: Local) -> Floats:
        """Return the mean, its square, the mean square and half the squared change over each lag, for each probe."""
        model, excess = self.model, local.density[self.window] - self.model.mean_density
        squares = np.sum(np.tensordot(excess, self.shapes, 1) ** 2, axis=1)
        potential = local.potential[self.window] / (model.flavors * np.sqrt(model.sites) * (1 + model.coupling**2))
        values = np.column_stack([excess @ self.symmetric, squares, potential])
        mean, changes = values.mean(axis=0), [np.mean((values[lag:] - values[:-lag]) ** 2, axis=0) for lag in self.lags]
        return np.array([mean, mean**2, np.mean(values**2, axis=0), *(change / 2 for change in changes)])


def covariances(moments: Floats) -> Floats:
    """Return the covariances at the lag 0 and at the others, from mean moments by [..., moment, probe]."""
    variance = moments[..., MEAN_SQUARE, None, :] - moments[..., MEAN, None, :] ** 2
    return np.concatenate([variance, variance - moments[..., FIRST_LAG:, :]], axis=-2)


def are_varying(moments: Floats) -> Floats:
    """Return which probes fluctuate by more than their rounding."""
    return covariances(moments)[0] > _RESOLVED * np.maximum(moments[MEAN_SQUARE], 1)
