"""Tunes the weights of one kind of measuring worm in the warm-up. No estimate depends on them, but its noise does.

With the slope μ, worms are shortest where their mean lifetime vanishes. That μ lies between the energies for adding and
for removing their particles. Up to a propagator's last lag, each side has a slope of its own instead, with which
all lags are met about equally often. A wall keeps the worms short, and recedes as these slopes improve.
"""

from dataclasses import astuple, dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model

# Integrals over the way that worms have travelled, on each side of the lifetime 0: of 1 and |λ|, of the same up to the
# last lag, and of |λ| and λ² under the weights that the slope μ alone would give. A last column has the steps.
WAY, LIFETIME, INNER_WAY, INNER_LIFETIME, PLAIN_LIFETIME, PLAIN_SQUARE, STEPS = range(7)
SUMS_SHAPE = 2, STEPS + 1
SIDES = np.array([1.0, -1.0])  # the sign of the lifetime: a particle, and a hole

_STEPS_PER_VERTEX, _FEWEST_STEPS = 1.5, 4000  # in a sweep
_EARLY_DAMPING, _LATE_DAMPING = 0.6, 0.25  # of a correction, while the wall recedes and afterwards
_LEANING, _PRESSED = 0.55, 0.75  # the mean lifetime over the wall's, from which the wall stays and comes nearer
_LARGEST_RISE = 2.0  # of the logarithm of the weight at the last lag, in one review and before the damping


def budget_of_steps(vertices: float) -> float:
    """Return the steps that one kind of worm may take, in a sweep whose directed loops have so many vertices."""
    return max(_STEPS_PER_VERTEX * vertices, _FEWEST_STEPS)


def farthest_lifetime(model: Model, beta: float, last_lag: float) -> float:
    """Return where the wall stands once the worms are tuned.

    It lies far beyond the last lag. A near wall would keep a worm from changing the path as its long hops require.
    """
    return beta / 2 if model.is_grand_canonical else min(last_lag + beta / 2, beta)


@dataclass
class WormTuning:
    """All chains share it."""

    count: float  # of worms in a sweep
    budget: float  # the steps that they should take together
    wall: float
    mu: float
    particle_rate: float  # at which the weight grows with |λ|, up to the last lag
    hole_rate: float

    @staticmethod
    def first(model: Model, mu: float) -> "WormTuning":
        return WormTuning(model.sites, _FEWEST_STEPS, model.time_unit, mu, mu, -mu)

    @property
    def rates(self) -> Floats:
        return np.array([self.particle_rate, self.hole_rate])

    def as_array(self) -> Floats:
        return np.array(astuple(self), float)

    def review(self, model: Model, beta: float, last_lag: float, vertices: float, sums: Floats) -> bool:
        """Correct it from the mean sums of the last sweeps, by [side, sum]. Return whether the wall is far enough."""
        farthest, seen = farthest_lifetime(model, beta, last_lag), sums[:, WAY] > 0
        wall = min(self.wall, farthest)
        damping = _LATE_DAMPING if wall == farthest else _EARLY_DAMPING
        self.budget = budget_of_steps(vertices)
        growth = float(np.clip(self.budget / max(sums[:, STEPS].sum(), 1), 0.1, 10)) ** damping
        self.count = min(max(self.count * growth, 1), self.budget)
        if not seen.any():
            self.wall = farthest
            return True
        if not model.is_grand_canonical:
            self.mu -= damping * float(SIDES @ sums[:, PLAIN_LIFETIME] / max(sums[:, PLAIN_SQUARE].sum(), 1e-300))
        is_steep = self._flatten(model, min(wall, last_lag), damping, sums) and wall < last_lag
        lean = np.max(sums[seen, LIFETIME] / sums[seen, WAY]) / wall
        self.wall = wall / 2 if lean > _PRESSED else wall if lean > _LEANING or is_steep else min(2 * wall, farthest)
        return self.wall >= min(max(farthest / 4, last_lag), farthest)

    def _flatten(self, model: Model, span: float, damping: float, sums: Floats) -> bool:
        """Correct the rates, so that visits fall by about e over the span. Return whether they fell far more steeply.

        If visits go as exp(−r |λ|), and their mean lifetime is m, then r is about 1/m − 1/(span − m).
        """
        seen, rises = sums[:, INNER_WAY] > 0, np.zeros(2)
        if span:
            shares = np.clip(sums[seen, INNER_LIFETIME] / sums[seen, INNER_WAY] / span, 1e-3, 1 - 1e-3)
            rises[seen] = np.minimum(1 / shares - 1 / (1 - shares) - 1, _LARGEST_RISE)
        if model.is_grand_canonical:  # the two sides meet at half the time, and must weigh the same there
            rises[:] = min(rises[seen], default=0)
        rates = self.rates + (damping * rises / span if span else 0)
        self.particle_rate, self.hole_rate = np.maximum(rates, SIDES * self.mu).tolist()
        return bool(rises.max() == _LARGEST_RISE)
