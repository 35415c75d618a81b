"""The kinds of measuring worm."""

import math
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.observables.catalogue.transfers import equivalent_pairs
from gnmc.observables.kinds import Need
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits

_LOOSEST = 0.6  # closeness of two heads that no force binds. They then share a site for a quarter of the time.
# Other flavours relax at a rate in proportion to their force, up to this rate per unit of time at this many hoppings.
_HIGHEST_RATE, _STRONG_FORCE = 0.4, 10.0


@dataclass(frozen=True)
class WormKind:
    series: str  # that it writes
    need: Need
    creates: tuple[int, ...]  # by head: 1 for c†, and 0 for c

    @property
    def is_single(self) -> bool:
        return len(self.creates) == 1

    def flavors(self, model: Model) -> Ints:
        """Return the flavours of the heads by [choice, head]. The choices are equal by symmetry."""
        if self.is_single:
            return np.argwhere(flavor_orbits(model) == flavor_orbits(model)[0])
        return np.array(equivalent_pairs(model))

    def energy(self, mu: Floats) -> float:
        """Return the chemical potential of what lies between tail and head, from that of each flavour."""
        return float(sum(-mu[flavor] if creates else mu[flavor] for flavor, creates in enumerate(self.creates)))

    def relaxing_rate(self, model: Model) -> float:
        """Return how often a worm waits for the other flavours to relax. Weak forces need less of that."""
        terms = model.hamiltonian
        strongest = np.abs(terms.pair).max() + np.abs(terms.flavor_pair).max()
        force = float(strongest) * math.sqrt(model.flavors - len(self.creates))
        return _HIGHEST_RATE * min(force / (_STRONG_FORCE * model.mean_hopping), 1) / model.time_unit

    def closeness(self, model: Model) -> float:
        """Return the factor by which the heads' weight falls with each site between them.

        It is the decay of the bound state of two particles, or of a particle and a hole, on an empty chain.
        """
        if self.is_single:
            return 1.0
        terms = model.hamiltonian
        force = float(np.mean(terms.pair.diagonal()) + terms.flavor_pair[0, 1] - np.mean(terms.pair.diagonal(1)))
        binding, hopping = force if any(self.creates) else -force, float(terms.hopping[:2].mean(axis=1).sum())
        return min(math.exp(-math.asinh(binding / (2 * hopping))), _LOOSEST)


_KINDS = (
    WormKind("propagators", Need.ONE_BODY_IN_TIME, (0,)),
    WormKind("pairs", Need.PAIRS, (0, 0)),
    WormKind("spin_flips", Need.SPIN_FLIPS, (0, 1)),
)


def worm_kinds(needs: set[Need]) -> list[WormKind]:
    return [kind for kind in _KINDS if kind.need in needs]
