"""The Schwinger model: staggered fermions with t = ½ on an open chain, and the energy (g²/2) Σ E_n² of their field.

Gauss's law gives the field on the link after the site n: E_n = θ/2π + Σ_{k≤n} (ρ_k − Nf [k is odd]).
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.text import number_label
from gnmc.physics.model import Model


def lattice_mass(continuum_mass: float, coupling: float, flavors: int) -> float:
    """With the shift that keeps a chiral symmetry (Dempsey, Klebanov, Pufu and Zan, arXiv:2206.05308)."""
    return continuum_mass - flavors * coupling**2 / 8


@dataclass(frozen=True, kw_only=True)
class Schwinger(Model):
    name: ClassVar[str] = "schwinger"
    symbols: ClassVar[dict[str, str]] = {"coupling": "g", "theta": "theta"}

    coupling: float
    theta: float = 0.0
    continuum_mass: float | None = None  # if `mass` was derived from it

    @property
    def amplitude(self) -> float:
        return 0.5

    def electric_field(self, density: Floats) -> Floats:
        """By link, from densities along the last axis."""
        charges = density - self.flavors * (np.arange(self.sites) % 2)
        return self.theta / (2 * np.pi) + np.cumsum(charges, axis=-1)[..., :-1]

    def interaction(self) -> tuple[Floats, Floats]:
        """Two charges share the links to the right of both. At a fixed number of particles that is the linear
        potential −g² |i − j| / 2 and a field, in which form it shows its symmetries."""
        site, squared = np.arange(self.sites), self.coupling**2
        field = np.append(np.cumsum(self.electric_field(0.0 * site)[::-1])[::-1], 0)
        if self.is_grand_canonical:
            return squared * (self.bonds - np.maximum.outer(site, site)), squared * field
        field += sum(self.particles) * (self.bonds - site) / 2
        return -squared / 2 * np.abs(site[:, None] - site), squared * field

    @property
    def constant(self) -> float:
        return float(self.coupling**2 / 2 * np.sum(self.electric_field(np.zeros(self.sites)) ** 2))

    @functools.cached_property
    def largest_force(self) -> float:
        """The tables grow with the chain, but the field that a hop meets does not."""
        others = replace(self, coupling=0.0).largest_force if self.coupling else self.hamiltonian.largest_force
        return others + self.coupling**2 * (1 + abs(self.theta) / (2 * math.pi))

    def guessed_pairs(self) -> dict[int, float]:
        return {}

    def large_nf(self) -> None:
        return None

    def labels(self) -> dict[str, str]:
        if self.continuum_mass is None:
            return super().labels()
        return super().labels() | {"m": "", "mc": number_label(self.continuum_mass)}
