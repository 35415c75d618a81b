"""What all models share: fermions of Nf flavours that hop along a chain, and feel only their total density ρ.

H = −t Σ (c†_n c_{n+1} + h.c.) + interaction(ρ) + m Σ (−1)^n ρ_n + Σ ε_n ρ_n
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.text import checksum_label, list_label, number_label
from gnmc.physics.hamiltonian import Hamiltonian

Boundary = Literal["auto", "periodic", "antiperiodic", "open"]


@dataclass(frozen=True)
class LargeNf:
    energy_per_flavor: float
    fermion_mass: float
    condensate: float  # without a bare mass, its size in either vacuum


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A model adds its couplings as fields, and the four members that are abstract here."""

    name: ClassVar[str]
    symbols: ClassVar[dict[str, str]]  # of the couplings that a spec can scan

    sites: int
    flavors: int
    boundary: Boundary
    mass: float
    particles: tuple[int, ...]
    potential: tuple[float, ...] = ()  # ε, if there is any
    temperature: float = 0.0
    chemical_potential: float | None = None  # with one, `particles` is only where a count may start from

    @property
    @abstractmethod
    def amplitude(self) -> float:
        """The t of H."""

    @abstractmethod
    def interaction(self) -> tuple[Floats, Floats]:
        """As tables over sites: ½ ρ·pair·ρ + field·ρ."""

    @abstractmethod
    def guessed_pairs(self) -> dict[int, float]:
        """Where the default guide starts: by distance d, the coefficient of Σ ρ_n ρ_{n+d} in ln Φ."""

    @abstractmethod
    def large_nf(self) -> LargeNf | None:
        """The limit Nf → ∞, where it is known."""

    @property
    def time_unit(self) -> float:
        """The imaginary time in which a free particle makes one hop. Defaults and thresholds count in this unit."""
        return 1 / (2 * self.amplitude)

    @property
    def largest_force(self) -> float:
        """The scale of the potential energy that a hop may meet."""
        pair, field = self.diagonal_tables()
        return float(max(np.abs(pair).max(), np.ptp(field)))

    @property
    def is_ring(self) -> bool:
        return self.boundary != "open"

    @property
    def is_grand_canonical(self) -> bool:
        return self.chemical_potential is not None

    @property
    def is_half_filled(self) -> bool:
        return not self.is_grand_canonical and all(2 * count == self.sites for count in self.particles)

    @property
    def mobile_fillings(self) -> set[int]:
        """The numbers of particles that a flavour may have, and with which it can hop."""
        possible = range(self.sites) if self.is_grand_canonical else self.particles
        return {count for count in possible if 0 < count < self.sites}

    @property
    def mean_density(self) -> float:
        return sum(self.particles) / self.sites

    @property
    def commonest_filling(self) -> int:
        """Among equals, the one that makes the simplest crystal."""
        return max(sorted(set(self.particles)), key=lambda count: (self.particles.count(count), -self.unit_cell(count)))

    @property
    def is_antiperiodic(self) -> bool:
        """The ring of the momenta: on the boundary `auto`, that of the commonest filling among those that can hop."""
        mobile = tuple(count for count in self.particles if 0 < count < self.sites)
        commonest = replace(self, particles=mobile or self.particles).commonest_filling
        return self.boundary == "antiperiodic" or (self.boundary == "auto" and commonest % 2 == 0)

    @property
    def has_both_rings(self) -> bool:
        """Some flavours hop on a periodic ring, and some on an antiperiodic one."""
        return self.boundary == "auto" and len({count % 2 for count in self.mobile_fillings}) > 1

    def unit_cell(self, particles: int) -> int:
        """The sites after which a crystal of that many particles can repeat itself."""
        return self.sites // math.gcd(particles, self.sites)

    @property
    def bonds(self) -> int:
        """Bond n joins the sites n and n + 1."""
        return self.sites if self.is_ring else self.sites - 1

    @property
    def farthest(self) -> int:
        """The largest distance between two sites."""
        return self.sites // 2 if self.is_ring else self.sites - 1

    @property
    def pair_counts(self) -> Floats:
        """Of the pairs (n, n + R), from R = 0."""
        return self.sites - np.arange(self.farthest + 1) * (not self.is_ring)

    @property
    def stagger(self) -> Floats:
        return (-1.0) ** np.arange(self.sites)

    @property
    def favours_stagger(self) -> bool:
        """Its interaction favours no wave over the staggered one."""
        middle = self.sites // 2
        waves = np.fft.rfft(np.roll(self.interaction()[0][middle], -middle)).real
        return bool(waves[-1] <= min(waves.min(), 0) + 1e-12)

    @property
    def has_staggered_vacua(self) -> bool:
        """Then σ is its softest mode."""
        return self.is_half_filled and self.favours_stagger

    @property
    def site_energies(self) -> Floats:
        return self.mass * self.stagger + (np.array(self.potential) if self.potential else 0.0)

    def closing_sign(self, count: int) -> int:
        """Sign of a hop across the bond (L − 1, 0) for a flavour of `count` particles, relative to other hops."""
        if self.boundary in ("auto", "open") or count in (0, self.sites):
            return 1
        # The fermion passes the count − 1 others on its way round.
        return (-1) ** (count - 1) * (1 if self.boundary == "periodic" else -1)

    @property
    def is_sign_free(self) -> bool:
        return all(self.closing_sign(count) == 1 for count in self.mobile_fillings)

    def neighbours(self, distance: int) -> Floats:
        """The matrix of Σ ρ_n ρ_{n+distance}. A ring wraps round, and an open chain drops the pairs that would."""
        return np.roll(np.eye(self.sites), distance, axis=1) if self.is_ring else np.eye(self.sites, k=distance)

    @property
    def hamiltonian(self) -> Hamiltonian:
        """All that solvers and symmetries know of the couplings."""
        return _hamiltonian_of(self)

    def diagonal_tables(self) -> tuple[Floats, Floats]:
        return self.hamiltonian.density_tables(sum(self.particles))

    def diagonal(self, density: Array) -> Floats:
        """The diagonal of H for each row of total densities."""
        pair, field = self.diagonal_tables()
        return 0.5 * np.einsum("...x,...x->...", density @ pair, density) + density @ field

    def as_keys(self) -> dict[str, Any]:
        """As a spec would give it. Random streams are named by this, so a default that it omits must stay omitted."""
        shared = [field.name for field in fields(Model)]
        own = [field.name for field in fields(self) if field.name not in shared]
        names = ["name", "sites", "flavors", *own, "boundary", "mass", "particles"]
        names += [name for name in ("potential", "temperature") if getattr(self, name)]
        keys = {name: getattr(self, name) for name in names}
        if self.is_grand_canonical:
            keys |= {"particles": None, "chemical_potential": self.chemical_potential}
        return keys

    def labels(self) -> dict[str, str]:
        """Short texts that tell it from any other model, by symbol. Those of defaults are empty."""
        return {
            "L": str(self.sites),
            "Nf": str(self.flavors),
            **{symbol: number_label(getattr(self, key)) for key, symbol in self.symbols.items()},
            "m": number_label(self.mass) if self.mass else "",
            "boundary": "" if self.boundary == "auto" else self.boundary,
            "N": "" if self.is_half_filled or self.is_grand_canonical else list_label(self.particles, "+"),
            "T": number_label(self.temperature) if self.temperature else "",
            "mu": "" if self.chemical_potential is None else number_label(self.chemical_potential),
            "potential": checksum_label(self.potential) if self.potential else "",
        }

    def _rank(self) -> tuple[Any, ...]:
        shared = [getattr(self, field.name) for field in fields(Model)]
        own = [getattr(self, field.name) for field in fields(self)[len(shared) :]]
        return self.name, *shared[:2], *own, self.is_grand_canonical, *shared[2:]

    def __lt__(self, other: "Model") -> bool:
        return self._rank() < other._rank()

    def __str__(self) -> str:
        return " ".join(
            text if name == "boundary" else f"{name}={text}" for name, text in self.labels().items() if text
        )


@functools.lru_cache(maxsize=2)
def _hamiltonian_of(model: Model) -> Hamiltonian:
    (pair, field), flavors = model.interaction(), model.flavors
    hopping = np.full((flavors, model.bonds), model.amplitude)
    field = np.broadcast_to(field + model.site_energies, (flavors, model.sites))
    return Hamiltonian(hopping, field, (pair + pair.T) / 2, np.zeros((flavors, flavors)))
