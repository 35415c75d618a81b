"""A prior for the guide's slow waves, which a sample of walkers says next to nothing about.

A wave's stiffness shows in ω only as much as its energy, while the noise in ω grows with the lattice. Left to that
noise, a guide holds some waves down, and leaves a population bias that no window shows. But in a Luttinger liquid all
long waves are stiffer than in the free state by one factor. So each is pulled toward the wave of half its length, as
hard as Bayes's rule asks at its energy. In a channel with a gap that is hardly at all.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.solvers.walkers.features import feature_counts
from gnmc.solvers.walkers.hops.factors import Factors

_SHORTEST_WAVE = 12  # spacings of the particles: shorter ones feel the range of the forces
_WIDTH = 0.15  # of the prior, as a share of the stiffness
_SAMPLES = 5000  # walkers, in the updates that a late guide still remembers


def _stiffnesses(model: Model, numbers: Floats) -> Floats:
    """[distance, wave]: what a pair term adds to each wave's, over the free state's."""
    distance = np.arange(feature_counts(model)["same"])[:, None]
    phases = distance * numbers
    if model.is_ring:
        return -2 / np.pi * numbers * np.cos(phases)
    return -2 / np.pi * (numbers * (1 - distance / model.sites) * np.cos(phases) - np.sin(phases) / model.sites)


class LongWaves:
    def __init__(self, model: Model, factors: Factors) -> None:
        movers, turn = min(model.commonest_filling, model.sites - model.commonest_filling), 1 + model.is_ring
        self._model = model
        self._numbers = np.pi * turn / model.sites * np.arange(1, int(2 * movers / turn / _SHORTEST_WAVE) + 1)
        steps = _stiffnesses(model, self._numbers) - _stiffnesses(model, 2 * self._numbers)
        same, total = (factors.terms[:, first:][:, : len(steps)] @ steps for first in (factors.same, factors.total))
        self._steps = np.hstack([same + model.flavors * total, same])  # [parameter, wave of the density or a flavour]

    def prior(self, states: Array, variance: float, hop_rate: float) -> Floats:
        """A quadratic form in the parameters, to go with the guide's energy. From a sample, and its Var ω."""
        model, numbers = self._model, np.tile(self._numbers, 2)
        amplitudes = states @ np.cos(np.outer(np.arange(model.sites) + 0.5, self._numbers))
        amplitudes -= amplitudes.mean(axis=0)
        of_density = np.mean(amplitudes.sum(axis=1) ** 2, axis=0) / model.flavors
        of_flavors = (np.mean(amplitudes**2, axis=(0, 1)) * model.flavors - of_density) / max(model.flavors - 1, 1)
        powers = np.append(of_density, of_flavors)
        times = 2 * model.flavors * powers / (hop_rate * numbers**2)  # by Feynman's bound
        softness = powers / (numbers * model.sites / (4 * np.pi))  # 1 in the free state
        return (self._steps * (variance * times * softness**2 / (_SAMPLES * _WIDTH**2))) @ self._steps.T
