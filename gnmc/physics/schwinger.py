"""The Schwinger model: staggered fermions with t = ½ on an open chain, and the energy (g²/2) Σ E_n² of their field.

Gauss's law gives the field on the link after the site n: E_n = θ/2π + Σ_{k≤n} (ρ_k − Nf [k is odd]). A static charge
q on the site k adds q to E_n for every n ≥ k.
"""

import functools
import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.text import number_label
from gnmc.physics.model import Model

_LONGEST_CHARGES = 40  # characters in a label, or in a file's name


class Charge(NamedTuple):
    """A static charge, in units of the fermion's."""

    site: int
    size: float


def merged_charges(pairs: Iterable[Sequence[float]]) -> tuple[Charge, ...]:
    """Return the total charge of each site that has one, from left to right, so that equal models have equal keys."""
    by_site: dict[int, list[float]] = {}
    for site, size in pairs:
        by_site.setdefault(int(site), []).append(size)
    totals = (Charge(site, math.fsum(by_site[site])) for site in sorted(by_site))
    return tuple(charge for charge in totals if charge.size)


def lattice_mass(continuum_mass: float, coupling: float, flavors: int) -> float:
    """Return the lattice's mass m = m_c − Nf g²/8 for the continuum's mass m_c.

    With this shift the lattice keeps a discrete chiral symmetry at m_c = 0 (Dempsey, Klebanov, Pufu and Zan,
    arXiv:2206.05308).
    """
    return continuum_mass - flavors * coupling**2 / 8


@dataclass(frozen=True, kw_only=True)
class Schwinger(Model):
    """The Schwinger model, with the `coupling` g, the angle `theta`, and any static `charges`."""

    name: ClassVar[str] = "schwinger"
    symbols: ClassVar[dict[str, str]] = {"coupling": "g", "theta": "theta"}

    coupling: float
    theta: float = 0.0
    continuum_mass: float | None = None  # set only if the spec gave it, and `mass` was derived from it
    charges: tuple[Charge, ...] = ()

    @property
    def amplitude(self) -> float:
        return 0.5

    @property
    def terms(self) -> list[str]:
        return [*super().terms, "charges"] if self.charges else super().terms

    @property
    def background_field(self) -> Floats:
        """The field on each link that θ and the static charges make."""
        static = np.zeros(self.sites)
        for charge in self.charges:
            static[charge.site] += charge.size
        return self.theta / (2 * np.pi) + np.cumsum(static)[:-1]

    def electric_field(self, density: Floats) -> Floats:
        """Return the field E_n on each link by Gauss's law, for densities by [..., site]."""
        charges = density - self.flavors * (np.arange(self.sites) % 2)
        return self.background_field + np.cumsum(charges, axis=-1)[..., :-1]

    def interaction(self) -> tuple[Floats, Floats]:
        """Return the energy of the electric field as `pair` and `field`, in the sense of `Model.interaction`.

        Two charges on the sites i and j both contribute to the links to the right of both, so `pair` is g² (L − 1 −
        max(i, j)). At a fixed number of particles that equals the linear potential −g² |i − j|/2 plus a term in
        `field`. That form is then used, since it makes the symmetries visible.
        """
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
        """The scale of the change in potential energy that one hop can cause.

        The entries of the Hamiltonian's arrays grow with L, but the electric field on the link of a hop does not. So
        the field's part is estimated from g² and the background field.
        """
        others = replace(self, coupling=0.0).largest_force if self.coupling else self.hamiltonian.largest_force
        return others + self.coupling**2 * (1 + float(np.abs(self.background_field).max()))

    def guessed_pairs(self) -> dict[int, float]:
        return {}

    def large_nf(self) -> None:
        return None

    def as_keys(self) -> dict[str, Any]:
        """Return the keys of [model]. An empty `charges` is left out, so that such a model keeps its random numbers."""
        return {key: value for key, value in super().as_keys().items() if key != "charges" or value}

    @property
    def _charges_label(self) -> str:
        """The charges with their sites, as in 1@4,-1@11, or a digest if that is too long."""
        label = ",".join(f"{number_label(charge.size)}@{charge.site}" for charge in self.charges)
        return label if len(label) <= _LONGEST_CHARGES else hashlib.sha256(label.encode()).hexdigest()[:16]

    def labels(self) -> dict[str, str]:
        labels = super().labels()
        if self.continuum_mass is not None:
            labels |= {"m": "", "mc": number_label(self.continuum_mass)}
        return labels | {"charges": self._charges_label}

    def added_names(self) -> list[str]:
        return [f"Q{self._charges_label}", *super().added_names()] if self.charges else super().added_names()
