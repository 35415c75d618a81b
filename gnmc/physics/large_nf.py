"""The limit Nf → ∞ on the same lattice, where mean-field theory is exact."""

from dataclasses import dataclass

import numpy as np

from gnmc.physics.model import Model


@dataclass(frozen=True)
class LargeNf:
    energy_per_flavor: float
    fermion_mass: float
    condensate: float  # without a bare mass, its size in either vacuum


def large_nf(model: Model) -> LargeNf | None:
    """Minimises L (M − m)²/(2g²) − Σ_k √(cos²k + M²) over M. Defined for half-filled rings."""
    if not (model.is_ring and model.is_half_filled):
        return None
    count, bare, squared = model.sites // 2, abs(model.mass), model.coupling**2
    twist = 0 if model.is_sign_free else 0.5
    cosines = np.cos(2 * np.pi * (np.arange(count) - (count - 1) / 2 + twist) / model.sites)

    def sigma(mass: float) -> float:
        return float(np.sum(mass / np.hypot(cosines, mass))) / model.sites

    # The gap equation M − m = g² σ(M) has at most one positive root, and σ never exceeds ½.
    low, high = bare, bare + squared / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if middle - bare < squared * sigma(middle) else (low, middle)
    energy = model.sites * squared * sigma(low) ** 2 / 2 - np.hypot(cosines, low).sum()
    return LargeNf(float(energy), low, -sigma(low) if model.mass > 0 else sigma(low))
