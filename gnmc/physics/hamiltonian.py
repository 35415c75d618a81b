"""A Hamiltonian as data. With n the occupation of flavour a on site i, and ρ its sum over the flavours, it is

H = −Σ hopping[a, i] (c†_i c_{i+1} + h.c.) + Σ field[a, i] n + ½ ρ·pair·ρ + ½ Σ_i n·flavor_pair·n + constant
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    hopping: Floats  # positive; the sign of a ring's closing bond belongs to the boundary. An open chain lacks it.
    field: Floats
    pair: Floats  # symmetric
    flavor_pair: Floats  # symmetric, with a zero diagonal
    constant: float = 0.0

    @cached_property
    def amplitude(self) -> float:
        """For a solver whose hops all have one."""
        if np.ptp(self.hopping):
            raise InputError("This solver needs one hopping for all bonds and flavours. Make them equal.")
        return float(self.hopping[0, 0])

    @property
    def has_equal_flavors(self) -> bool:
        mutual = self.flavor_pair[~np.eye(len(self.field), dtype=bool)]
        return not (np.ptp(self.hopping, axis=0).any() or np.ptp(self.field, axis=0).any() or len(set(mutual)) > 1)

    def diagonal(self, occupation: Array) -> Floats:
        """For occupations by [..., flavour, site]."""
        density = occupation.sum(axis=-2, dtype=float)
        single = np.sum(occupation * (self.field + self.flavor_pair @ occupation / 2), axis=(-2, -1))
        return single + np.einsum("...x,...x->...", density @ self.pair, density) / 2 + self.constant

    def density_tables(self, particles: int) -> tuple[Floats, Floats]:
        """For a solver that sees only ρ: the diagonal is ½ ρ·pair·ρ + field·ρ, with that many particles in all."""
        if self.flavor_pair.any() or np.ptp(self.field, axis=0).any():
            raise InputError("This solver needs fields and interactions that are alike for all flavours.")
        return self.pair, self.field[0] + self.constant / max(particles, 1)
