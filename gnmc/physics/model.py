"""The lattice Gross-Neveu Hamiltonian, stated once for both solvers.

H = −½ Σ (c†_n c_{n+1} + h.c.) − g²/(8 Nf) Σ (ρ_n − ρ_{n+1})² + m Σ (−1)^n ρ_n
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gnmc.base.arrays import Array, Floats

HOPPING = 0.5

Boundary = Literal["auto", "periodic", "antiperiodic", "open"]


@dataclass(frozen=True, order=True)
class Model:
    sites: int
    flavors: int
    coupling: float
    boundary: Boundary
    mass: float
    particles: tuple[int, ...]

    @property
    def is_ring(self) -> bool:
        return self.boundary != "open"

    @property
    def is_half_filled(self) -> bool:
        return all(2 * count == self.sites for count in self.particles)

    @property
    def bonds(self) -> int:
        """Bond n joins the sites n and n + 1."""
        return self.sites if self.is_ring else self.sites - 1

    @property
    def stagger(self) -> Floats:
        return (-1.0) ** np.arange(self.sites)

    def closing_sign(self, count: int) -> int:
        """Sign of a hop across the bond (L − 1, 0) for a flavour of `count` particles, relative to other hops."""
        if self.boundary in ("auto", "open") or count in (0, self.sites):
            return 1
        # The fermion passes the count − 1 others on its way round.
        return (-1) ** (count - 1) * (1 if self.boundary == "periodic" else -1)

    @property
    def is_sign_free(self) -> bool:
        return all(self.closing_sign(count) == 1 for count in self.particles)

    def potential_tables(self) -> tuple[Floats, Floats]:
        """The diagonal of H as tables over sites: ½ ρ·pair·ρ + field·ρ."""
        identity = np.eye(self.sites)
        difference = (identity - np.roll(identity, 1, axis=1))[: self.bonds]
        pair = -(self.coupling**2) / (4 * self.flavors) * difference.T @ difference
        return pair, self.mass * self.stagger

    def potential(self, density: Array) -> Floats:
        """The diagonal of H for each row of total densities."""
        pair, field = self.potential_tables()
        return 0.5 * np.einsum("...x,...x->...", density @ pair, density) + density @ field

    def with_added_fermion(self) -> "Model":
        return replace(self, particles=(self.particles[0] + 1, *self.particles[1:]))

    def __str__(self) -> str:
        parts = [f"L={self.sites}", f"Nf={self.flavors}", f"g={self.coupling:g}"]
        if self.mass:
            parts.append(f"m={self.mass:g}")
        if self.boundary != "auto":
            parts.append(self.boundary)
        if not self.is_half_filled:
            parts.append("N=" + "+".join(map(str, self.particles)))
        return " ".join(parts)
