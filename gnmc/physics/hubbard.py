"""The Hubbard family: the interaction (u/2) Σ ρ_n (ρ_n − 1) + Σ_d V_d Σ ρ_n ρ_{n+d}, with V = (v, *tail).

One flavour is the t-V model, two are Hubbard's, and more are the SU(N) chain.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.text import list_label
from gnmc.physics.model import Model


@dataclass(frozen=True, kw_only=True)
class Hubbard(Model):
    """A model of the Hubbard family, with the energy `u` on a site, `v` between neighbours, and `tail` beyond them."""

    name: ClassVar[str] = "hubbard"
    symbols: ClassVar[dict[str, str]] = {"hopping": "t", "u": "U", "v": "V"}

    hopping: float = 1.0
    u: float = 0.0
    v: float = 0.0
    tail: tuple[float, ...] = ()

    @property
    def amplitude(self) -> float:
        return self.hopping

    def interaction(self) -> tuple[Floats, Floats]:
        # With one flavour no site is doubly occupied, so u has no effect. It is dropped, since mean-field theory would
        # otherwise see one.
        u = self.u * (self.flavors > 1)
        pair = u * np.eye(self.sites)
        for distance, strength in enumerate((self.v, *self.tail), 1):
            if strength:
                pair += strength * (self.neighbours(distance) + self.neighbours(distance).T)
        return pair, np.full(self.sites, -u / 2)

    def guessed_pairs(self) -> dict[int, float]:
        """Return a guess for Gutzwiller's factor on each site, and for the analogous factor between neighbours."""
        return {0: -math.asinh(self.u / (4 * self.hopping)) / 3, 1: -math.asinh(self.v / (4 * self.hopping)) / 2}

    def large_nf(self) -> None:
        return None

    def labels(self) -> dict[str, str]:
        return super().labels() | {"tail": list_label(self.tail, ",")}
