"""The lattice Gross-Neveu model of arXiv:hep-lat/0105024: t = ½, and the interaction −g²/(8 Nf) Σ (ρ_n − ρ_{n+1})²."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import LargeNf, Model


def one_loop_mass(large_nf_mass: float, flavors: int) -> float:
    """Estimate the fermion's mass at a finite Nf from its limit at large Nf.

    That limit is 4 exp(−π/g²) at weak coupling, and at one loop g² is replaced by g² (Nf − 1)/Nf.
    """
    return 4 * (large_nf_mass / 4) ** (flavors / (flavors - 1))


def kink_ratio(flavors: int) -> float:
    """Return the kink's mass over the fermion's in the continuum (Karowski and Thun, Nucl. Phys. B190, 61)."""
    return 1 / (2 * math.sin(math.pi / (2 * flavors - 2)))


def threshold_ratio(flavors: int) -> float:
    """Return the threshold of the states of several particles with a fermion's quantum numbers, over its mass.

    The lightest such state consists of two kinks, or of a fermion and a bound pair of fermions.
    """
    return min(2 * kink_ratio(flavors), 1 + 2 * math.cos(math.pi / (2 * flavors - 2)))


def finite_size_rate(flavors: int) -> float:
    """Return μ/M, where a ring of L sites shifts the fermion's mass M by about M exp(−μL), for Nf ≥ 3.

    A virtual fermion may go round the ring, or the fermion may split into two kinks that meet again on the far side
    (Lüscher, Commun. Math. Phys. 104, 177).
    """
    return min(math.sqrt(kink_ratio(flavors) ** 2 - 0.25), 1.0)


@dataclass(frozen=True, kw_only=True)
class GrossNeveu(Model):
    """The Gross-Neveu model, whose `coupling` is g."""

    name: ClassVar[str] = "gross-neveu"
    symbols: ClassVar[dict[str, str]] = {"coupling": "g"}

    coupling: float

    @property
    def amplitude(self) -> float:
        return 0.5

    def interaction(self) -> tuple[Floats, Floats]:
        difference = (np.eye(self.sites) - self.neighbours(1))[: self.bonds]
        return -(self.coupling**2) / (4 * self.flavors) * difference.T @ difference, np.zeros(self.sites)

    def guessed_pairs(self) -> dict[int, float]:
        """Return the guide ln Φ = α Σ (ρ_n − ρ_{n+1})² of arXiv:hep-lat/0105024, with a guess for α.

        The guess is linear in g² at weak coupling, and logarithmic at strong coupling.
        """
        alpha = math.asinh(0.35 * self.coupling**2) / (8 * self.flavors)
        return {0: 2 * alpha, 1: -2 * alpha}

    def large_nf(self) -> LargeNf | None:
        """Return the limit Nf → ∞ for a half-filled ring without added terms at T = 0, and otherwise None.

        E₀/Nf is the minimum of L (M − m)²/(2g²) − Σ_k √(cos²k + M²) over the fermion's mass M, where m is the bare mass
        and k runs over the L/2 filled momenta.
        """
        if not (self.is_ring and self.is_half_filled) or self.terms or self.temperature:
            return None
        count, bare, squared = self.sites // 2, abs(self.mass), self.coupling**2
        twist = 0 if self.is_sign_free else 0.5
        cosines = np.cos(2 * np.pi * (np.arange(count) - (count - 1) / 2 + twist) / self.sites)

        def sigma(mass: float) -> float:
            return float(np.sum(mass / np.hypot(cosines, mass))) / self.sites

        # The gap equation M − m = g² σ(M) has at most one positive root, and σ never exceeds ½.
        low, high = bare, bare + squared / 2
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if middle - bare < squared * sigma(middle) else (low, middle)
        energy = self.sites * squared * sigma(low) ** 2 / 2 - np.hypot(cosines, low).sum()
        return LargeNf(float(energy), low, -sigma(low) if self.mass > 0 else sigma(low))

    def as_keys(self) -> dict[str, Any]:
        """Return the keys of [model] without `name`, since this model is the default."""
        return {key: value for key, value in super().as_keys().items() if key != "name"}
