"""What all models share: fermions of Nf flavours that hop along a chain. With ρ their total density,

H = −t Σ (c†_n c_{n+1} + h.c.) + interaction(ρ) + m Σ (−1)^n ρ_n + Σ ε_n ρ_n

Any model may add the `TERMS`, a trap and disorder, which docs/spec.md defines.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, ClassVar, Literal

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.table import Table
from gnmc.base.text import checksum_label, list_label, number_label
from gnmc.physics.hamiltonian import Hamiltonian
from gnmc.physics.potentials import unit_disorder, unit_trap

Boundary = Literal["auto", "periodic", "antiperiodic", "open"]
TERMS = "potential", "bond_hopping", "flavor_hopping", "flavor_potential", "flavor_u", "pair"
POTENTIALS = "potential", "trap", "disorder"  # the keys that add up to ε

_NO_TABLE = Table()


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
    potential: tuple[float, ...] = ()  # as the spec lists it; solvers need `total_potential`
    temperature: float = 0.0
    chemical_potential: float | None = None  # with one, `particles` is only where a count may start from
    bond_hopping: tuple[float, ...] = ()  # it repeats
    flavor_hopping: tuple[float, ...] = ()
    flavor_potential: Table = _NO_TABLE
    flavor_u: Table = _NO_TABLE
    pair: Table = _NO_TABLE
    trap: float = 0.0
    disorder: float = 0.0
    realization: int | None = None  # the draw of the disorder; None without disorder, and for the mean over draws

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
    def constant(self) -> float:
        """Of the interaction."""
        return 0.0

    @property
    def terms(self) -> list[str]:
        """The keys of the terms that it adds to the uniform model."""
        return [name for name in (*TERMS, "trap", "disorder") if getattr(self, name)]

    @property
    def has_potential(self) -> bool:
        return any(getattr(self, name) for name in POTENTIALS)

    @property
    def total_potential(self) -> Floats:
        """The ε of each site: the sum of the listed potential, the trap and the draw of the disorder."""
        total = np.array(self.potential) if self.potential else np.zeros(self.sites)
        if self.trap:
            total = total + self.trap * unit_trap(self.sites)
        if self.realization is not None:
            total = total + self.disorder * unit_disorder(self.sites, self.realization)
        return total

    @property
    def bond_factors(self) -> Floats:
        return np.resize(self.bond_hopping or 1.0, self.bonds)

    @functools.cached_property
    def mean_hopping(self) -> float:
        return self.amplitude * float(self.bond_factors.mean() * np.mean(self.flavor_hopping or 1.0))

    @property
    def time_unit(self) -> float:
        """The imaginary time in which a free particle makes one hop. Defaults and thresholds count in this unit."""
        return 1 / (2 * self.mean_hopping)

    @functools.cached_property
    def largest_force(self) -> float:
        """The scale of the potential energy that a hop may meet."""
        return self.hamiltonian.largest_force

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
    def movers(self) -> int:
        """The particles, or the holes of a flavour that has fewer of those."""
        return sum(min(count, self.sites - count) for count in self.particles)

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
        waves = np.fft.rfft(np.roll(self.hamiltonian.pair[middle], -middle)).real
        return bool(waves[-1] <= min(waves.min(), 0) + 1e-12)

    @property
    def has_staggered_vacua(self) -> bool:
        """Then σ is its softest mode."""
        return self.is_half_filled and self.favours_stagger

    @property
    def site_energies(self) -> Floats:
        return self.mass * self.stagger + self.total_potential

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

    def as_keys(self) -> dict[str, Any]:
        """As a spec would give it. Random streams are named by this, so a default that it omits must stay omitted."""
        shared = [field.name for field in fields(Model)]
        own = [field.name for field in fields(self) if field.name not in shared]
        names = ["name", "sites", "flavors", *own, "boundary", "mass", "particles"]
        names += [name for name in (*TERMS, "temperature", "trap", "disorder") if getattr(self, name)]
        if self.realization is not None:
            names.append("realization")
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
            **{name: checksum_label(getattr(self, name)) if getattr(self, name) else "" for name in TERMS},
            "trap": number_label(self.trap) if self.trap else "",
            "disorder": number_label(self.disorder) if self.disorder else "",
            "realization": "" if self.realization is None else str(self.realization),
        }

    def added_names(self) -> list[str]:
        """Return the parts of a run file's name that tell apart the values of the added terms that a spec can scan."""
        names = [f"trap{self.trap}"] if self.trap else []
        return [*names, f"W{self.disorder}", f"draw{self.realization}"] if self.disorder else names

    def intensive_labels(self) -> dict[str, str]:
        """Those that a scan of sizes shares."""
        labels = self.labels()
        fillings = [str(Fraction(count, self.sites)) for count in self.particles]
        filling = "+".join(fillings if len(set(fillings)) > 1 else fillings[:1]) if labels["N"] else ""
        return labels | {"L": "", "N": "", "filling": filling}

    def _rank(self) -> tuple[Any, ...]:
        shared = [getattr(self, field.name) for field in fields(Model)]
        own = [getattr(self, field.name) for field in fields(self)[len(shared) :]]
        return self.name, *(-math.inf if one is None else one for one in (*shared[:2], *own, *shared[2:]))

    def __lt__(self, other: "Model") -> bool:
        return self._rank() < other._rank()

    def __str__(self) -> str:
        return " ".join(
            text if name == "boundary" else f"{name}={text}" for name, text in self.labels().items() if text
        )


@functools.lru_cache(maxsize=2)
def _hamiltonian_of(model: Model) -> Hamiltonian:
    (pair, field), flavors, site = model.interaction(), model.flavors, np.arange(model.sites)
    hopping = model.amplitude * np.outer(np.resize(model.flavor_hopping or 1.0, flavors), model.bond_factors)
    added = model.pair.array.copy() if model.pair else np.zeros_like(pair)
    flavor_pair, is_mutual = np.zeros((flavors, flavors)), ~np.eye(flavors, dtype=bool)
    if model.flavor_u and flavors > 1:  # what all pairs of flavours share acts on ρ, for which solvers are fastest
        mutual = model.flavor_u.array[is_mutual]
        common = mutual.mean() if np.ptp(mutual) else mutual[0]
        flavor_pair[is_mutual] = mutual - common
        added[site, site] += common
    added[site, site] *= flavors > 1
    pair, field = pair + added, field - added.diagonal() / 2 + model.site_energies
    field = field + model.flavor_potential.array if model.flavor_potential else field
    return Hamiltonian(
        hopping, np.broadcast_to(field, (flavors, model.sites)), (pair + pair.T) / 2, flavor_pair, model.constant
    )
