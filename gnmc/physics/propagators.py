"""The propagators of a fermion of the first flavour, ⟨c_j(τ) c†_j(0)⟩ and ⟨c†_j(τ) c_j(0)⟩, and their modes c_j.

The added particle or hole stays on that flavour's own ring, so the two propagators sum to 1 at τ = 0.
"""

from collections.abc import Iterable

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.physics.model import Model

PARTICLE, HOLE = "particle_correlator", "hole_correlator"
PROPAGATORS = {PARTICLE: "particle_dispersion", HOLE: "hole_dispersion"}


def propagators_in(observables: Iterable[str]) -> list[str]:
    return [name for name in PROPAGATORS if name in observables]


def own_ring_is_antiperiodic(model: Model) -> bool:
    """Return whether the first flavour's ring is antiperiodic. On the boundary `auto` its filling decides."""
    return model.is_antiperiodic_at(model.particles[0])


def mode_momenta(model: Model) -> Floats:
    """Return the momenta of the modes, which lie between 0 and π."""
    if not model.is_ring:
        return np.pi * np.arange(1, model.sites + 1) / (model.sites + 1)
    twist = 0.5 if own_ring_is_antiperiodic(model) else 0.0
    return 2 * np.pi / model.sites * np.arange(twist, model.sites / 2 + 0.25)


def mode_numbers(model: Model) -> Ints:
    """Return the numbers j of the modes. They count from 0 on a ring, and from 1 on an open chain."""
    return np.arange(len(mode_momenta(model))) + (0 if model.is_ring else 1)


def mode_shapes(model: Model) -> Floats:
    """Return the modes by [site, part, mode]. A plane wave has two real parts, whose propagators add up to its own."""
    site, momenta = np.arange(model.sites)[:, None], mode_momenta(model)
    if not model.is_ring:
        return (np.sqrt(2 / (model.sites + 1)) * np.sin(momenta * (site + 1)))[:, None]
    return np.stack([np.cos(momenta * site), np.sin(momenta * site)], axis=1) / np.sqrt(model.sites)
