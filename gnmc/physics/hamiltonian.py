"""Defines the form in which solvers get any model's Hamiltonian, which is a few arrays.

With n the occupation of the flavour a on the site i, and ρ its sum over the flavours,

    H = −Σ hopping[a, i] (c†_i c_{i+1} + h.c.) + Σ field[a, i] n + ½ ρ·pair·ρ + ½ Σ_i n·flavor_pair·n + constant
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """The coefficients of H, as the module's docstring defines them."""

    # The hopping is given by [flavour, bond], and is positive. The sign of the bond that closes a ring is
    # `Model.closing_sign`, and an open chain has no such bond.
    hopping: Floats
    field: Floats
    pair: Floats  # by [site, site]; symmetric
    flavor_pair: Floats  # by [flavour, flavour]; symmetric, with a zero diagonal
    constant: float = 0.0

    @cached_property
    def flavor_kinds(self) -> Ints:
        """Give each flavour the index of the first flavour with which it can be swapped without changing H."""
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
        """The scale of the change in potential energy in one hop: the largest interaction, or the range of a field."""
        return float(max(np.abs(self.pair).max() + np.abs(self.flavor_pair).max(), np.ptp(self.field, axis=1).max()))

    def diagonal(self, occupation: Array) -> Floats:
        """Return the potential energy, which is the diagonal element of H, for occupations by [..., flavour, site]."""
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
        """Return the derivatives of `mean_energy` by the occupations, by [..., flavour, site].

        Each is the potential energy of a fermion on that site, in the mean field of the others.
        """
        fields = self.field + occupations.sum(axis=-2, keepdims=True) @ self.pair
        fields = fields - self.pair.diagonal() * (occupations - 0.5)
        return fields + self.flavor_pair @ occupations if self.flavor_pair.any() else fields
