"""A prior for the guide's long density waves, which a sample of walkers barely constrains.

A wave's *stiffness* is the coefficient with which ln Φ suppresses its squared amplitude. An error in it changes the
local energy ω in proportion to the wave's energy, which is small, while the noise in ω grows with the lattice. A guide
that is fitted to that noise suppresses some waves too much, and causes a population bias that no correction window
reveals.

In a Luttinger liquid, however, the stiffness of all long waves is that of the free state times one common factor. So
the prior ties each wave's factor to that of the wave with half its wavelength. Its weight follows from Bayes's rule at
the wave's energy, and is negligible in a channel with a gap.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.solvers.walkers.features import feature_counts
from gnmc.solvers.walkers.hops.factors import Factors

_SHORTEST_WAVE = 12  # wavelength, in particle spacings. Shorter waves depend on the range of the forces.
_WIDTH = 0.15  # the standard deviation of the prior, as a fraction of the stiffness
_SAMPLES = 5000  # about how many sampled walkers determine the guide late in its tuning


def _stiffnesses(model: Model, numbers: Floats) -> Floats:
    """Return the stiffness that a unit pair term adds to a wave, relative to the free state's, by [distance, wave].

    `numbers` holds the wave numbers.
    """
    distance = np.arange(feature_counts(model)["same"])[:, None]
    phases = distance * numbers
    if model.is_ring:
        return -2 / np.pi * numbers * np.cos(phases)
    return -2 / np.pi * (numbers * (1 - distance / model.sites) * np.cos(phases) - np.sin(phases) / model.sites)


class LongWaves:
    """The prior on the long waves of the total density, and on those of the differences between flavours."""

    def __init__(self, model: Model, factors: Factors) -> None:
        movers, turn = min(model.commonest_filling, model.sites - model.commonest_filling), 1 + model.is_ring
        self._model = model
        self._numbers = np.pi * turn / model.sites * np.arange(1, int(2 * movers / turn / _SHORTEST_WAVE) + 1)
        steps = _stiffnesses(model, self._numbers) - _stiffnesses(model, 2 * self._numbers)
        same, total = (factors.terms[:, first:][:, : len(steps)] @ steps for first in (factors.same, factors.total))
        # By [parameter, wave]: the derivative of the difference between the relative stiffnesses at the wave numbers k
        # and 2k. The waves of the total density come first, and then those of the flavours.
        self._steps = np.hstack([same + model.flavors * total, same])

    def prior(self, states: Array, variance: float, hop_rate: float) -> Floats:
        """Return the matrix of the prior's quadratic form in the parameters, which is added to the guide's energy.

        `states` is a sample of the walkers, `variance` is its Var ω, and `hop_rate` is its mean total rate.
        """
        model, numbers = self._model, np.tile(self._numbers, 2)
        amplitudes = states @ np.cos(np.outer(np.arange(model.sites) + 0.5, self._numbers))
        amplitudes -= amplitudes.mean(axis=0)
        of_density = np.mean(amplitudes.sum(axis=1) ** 2, axis=0) / model.flavors
        of_flavors = (np.mean(amplitudes**2, axis=(0, 1)) * model.flavors - of_density) / max(model.flavors - 1, 1)
        powers = np.append(of_density, of_flavors)
        times = 2 * model.flavors * powers / (hop_rate * numbers**2)  # relaxation times, by Feynman's bound
        softness = powers / (numbers * model.sites / (4 * np.pi))  # 1 in the free state
        return (self._steps * (variance * times * softness**2 / (_SAMPLES * _WIDTH**2))) @ self._steps.T
