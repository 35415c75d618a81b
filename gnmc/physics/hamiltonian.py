"""A Hamiltonian as data. With n the occupation of flavour a on site i, and ρ its sum over the flavours, it is

H = −Σ hopping[a, i] (c†_i c_{i+1} + h.c.) + Σ field[a, i] n + ½ ρ·pair·ρ + ½ Σ_i n·flavor_pair·n + constant
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    hopping: Floats  # positive; the sign of a ring's closing bond belongs to the boundary. An open chain lacks it.
    field: Floats
    pair: Floats  # symmetric
    flavor_pair: Floats  # symmetric, with a zero diagonal
    constant: float = 0.0

    @cached_property
    def flavor_kinds(self) -> Ints:
        """For each flavour, the first one that it can be swapped with."""
        kinds, rows = np.arange(len(self.field)), np.hstack([self.hopping, self.field])
        for flavor in range(1, len(kinds)):
            for first in np.unique(kinds[:flavor]):
                felt = np.delete(self.flavor_pair[flavor] - self.flavor_pair[first], [flavor, first])
                if np.array_equal(rows[flavor], rows[first]) and not felt.any():
                    kinds[flavor] = first
                    break
        return kinds

    @property
    def has_equal_flavors(self) -> bool:
        return not self.flavor_kinds.any()

    @property
    def largest_force(self) -> float:
        return float(max(np.abs(self.pair).max() + np.abs(self.flavor_pair).max(), np.ptp(self.field, axis=1).max()))

    def diagonal(self, occupation: Array) -> Floats:
        """For occupations by [..., flavour, site]."""
        density = occupation.sum(axis=-2, dtype=float)
        energy = np.einsum("...x,...x->...", density @ self.pair, density) / 2 + self.constant
        if self.has_equal_flavors and not self.flavor_pair.any():
            return energy + density @ self.field[0]
        return energy + np.sum(occupation * (self.field + self.flavor_pair @ occupation / 2), axis=(-2, -1))

    def mean_energy(self, occupations: Floats) -> Floats:
        """Return Hartree's potential energy, for mean occupations by [..., flavour, site].

        A fermion does not interact with itself: n² is n for an occupation number, though not for its mean.
        """
        self_energy = np.sum(self.pair.diagonal() * occupations * (occupations - 1), axis=(-2, -1)) / 2
        return self.diagonal(occupations) - self_energy

    def mean_fields(self, occupations: Floats) -> Floats:
        """Return the derivatives of `mean_energy`: what a fermion costs on each site, by [..., flavour, site]."""
        fields = self.field + occupations.sum(axis=-2, keepdims=True) @ self.pair
        fields = fields - self.pair.diagonal() * (occupations - 0.5)
        return fields + self.flavor_pair @ occupations if self.flavor_pair.any() else fields
