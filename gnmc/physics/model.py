"""Defines what all models share: fermions of Nf flavours that hop along a chain of L sites.

With ρ_n the density on the site n, summed over the flavours, the Hamiltonian is

    H = −t Σ (c†_n c_{n+1} + h.c.) + interaction(ρ) + m Σ (−1)^n ρ_n + Σ ε_n ρ_n

where t is the hopping, m the staggered mass, and ε a potential. Any model may add the `TERMS`, a trap and disorder,
which docs/spec.md defines.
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
    """The ground state in the limit Nf → ∞, on the same finite lattice."""

    energy_per_flavor: float
    fermion_mass: float
    condensate: float  # ⟨σ⟩; without a bare mass, this is its magnitude in either of the two vacua


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A Hamiltonian with its lattice, its numbers of particles and its temperature.

    The fields are the keys of [model] in a spec, which docs/spec.md defines. A subclass adds its couplings as further
    fields, and implements the four abstract members.
    """

    name: ClassVar[str]
    symbols: ClassVar[dict[str, str]]  # the symbol in labels of each coupling that a spec can scan, by key

    sites: int
    flavors: int
    boundary: Boundary
    mass: float
    particles: tuple[int, ...]
    potential: tuple[float, ...] = ()  # as the spec lists it; solvers need `total_potential`
    temperature: float = 0.0
    chemical_potential: float | None = None  # if it is set, `particles` is only a starting value
    bond_hopping: tuple[float, ...] = ()  # factors of t by bond; a short list is repeated along the chain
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
        """The hopping amplitude t in H."""

    @abstractmethod
    def interaction(self) -> tuple[Floats, Floats]:
        """Return the matrix `pair` and the vector `field` over the sites, for the interaction ½ ρ·pair·ρ + field·ρ."""

    @abstractmethod
    def guessed_pairs(self) -> dict[int, float]:
        """Return the first guess for the walkers' default guide Φ.

        For each distance d, it gives the coefficient of Σ_n ρ_n ρ_{n+d} in ln Φ.
        """

    @abstractmethod
    def large_nf(self) -> LargeNf | None:
        """Return the ground state in the limit Nf → ∞, or None if that is not known for this model."""

    @property
    def constant(self) -> float:
        """The constant term of the interaction, which `interaction` leaves out."""
        return 0.0

    @property
    def terms(self) -> list[str]:
        """The keys of the terms that this model adds to the uniform one. The mass is not among them."""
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
        """The factor that multiplies the hopping on each bond."""
        return np.resize(self.bond_hopping or 1.0, self.bonds)

    @functools.cached_property
    def mean_hopping(self) -> float:
        """The hopping amplitude, averaged over the bonds and the flavours."""
        return self.amplitude * float(self.bond_factors.mean() * np.mean(self.flavor_hopping or 1.0))

    @property
    def time_unit(self) -> float:
        """The imaginary time 1/(2t) in which a free particle makes one hop, for the mean hopping t.

        Default times and thresholds are given in this unit.
        """
        return 1 / (2 * self.mean_hopping)

    @functools.cached_property
    def largest_force(self) -> float:
        """The scale of the change in potential energy that one hop can cause."""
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
        """The numbers of particles that a flavour may have, apart from 0 and L, with which it can't hop."""
        possible = range(self.sites) if self.is_grand_canonical else self.particles
        return {count for count in possible if 0 < count < self.sites}

    @property
    def movers(self) -> int:
        """The sum over the flavours of the number of particles or of holes, whichever is smaller."""
        return sum(min(count, self.sites - count) for count in self.particles)

    @property
    def mean_density(self) -> float:
        """The number of particles of all flavours per site."""
        return sum(self.particles) / self.sites

    @property
    def commonest_filling(self) -> int:
        """The number of particles that most flavours have. A tie goes to the number with the smallest `unit_cell`."""
        return max(sorted(set(self.particles)), key=lambda count: (self.particles.count(count), -self.unit_cell(count)))

    @property
    def is_antiperiodic(self) -> bool:
        """Whether the momenta of a fermion's transforms are those of an antiperiodic ring.

        On the boundary `auto` the flavours' rings may differ. The commonest filling among the flavours that can hop
        then decides.
        """
        mobile = tuple(count for count in self.particles if 0 < count < self.sites)
        commonest = replace(self, particles=mobile or self.particles).commonest_filling
        return self.is_antiperiodic_at(commonest)

    def is_antiperiodic_at(self, count: int) -> bool:
        """Return whether the ring is antiperiodic for a flavour with this number of particles."""
        return self.boundary == "antiperiodic" or (self.boundary == "auto" and count % 2 == 0)

    @property
    def has_both_rings(self) -> bool:
        """Whether some flavours may hop on a periodic ring and others on an antiperiodic one."""
        return self.boundary == "auto" and len({count % 2 for count in self.mobile_fillings}) > 1

    def unit_cell(self, particles: int) -> int:
        """Return the shortest period, in sites, that a crystal of that many particles of one flavour can have."""
        return self.sites // math.gcd(particles, self.sites)

    @property
    def bonds(self) -> int:
        """The number of bonds. Bond n joins the sites n and n + 1."""
        return self.sites if self.is_ring else self.sites - 1

    @property
    def farthest(self) -> int:
        """The largest distance between two sites."""
        return self.sites // 2 if self.is_ring else self.sites - 1

    @property
    def pair_counts(self) -> Floats:
        """The number of pairs of sites (n, n + R), for each distance R from 0 to `farthest`."""
        return self.sites - np.arange(self.farthest + 1) * (not self.is_ring)

    @property
    def stagger(self) -> Floats:
        """The sign (−1)^n of each site n."""
        return (-1.0) ** np.arange(self.sites)

    @property
    def favours_stagger(self) -> bool:
        """Whether no density wave has a lower interaction energy than the staggered one, whose own is not positive."""
        middle = self.sites // 2
        waves = np.fft.rfft(np.roll(self.hamiltonian.pair[middle], -middle)).real
        return bool(waves[-1] <= min(waves.min(), 0) + 1e-12)

    @property
    def has_staggered_vacua(self) -> bool:
        """Whether the chain is half filled and favours the staggered wave, so that σ is its softest mode."""
        return self.is_half_filled and self.favours_stagger

    @property
    def site_energies(self) -> Floats:
        """The energy (−1)^n m + ε_n of a fermion on each site n."""
        return self.mass * self.stagger + self.total_potential

    def closing_sign(self, count: int) -> int:
        """Return the sign of a hop across the bond (L − 1, 0), relative to other hops, for `count` particles."""
        if self.boundary in ("auto", "open") or count in (0, self.sites):
            return 1
        # The fermion passes the count − 1 others on its way round.
        return (-1) ** (count - 1) * (1 if self.boundary == "periodic" else -1)

    @property
    def is_sign_free(self) -> bool:
        """Whether no off-diagonal element of H is positive in the basis of occupations, as Monte Carlo requires."""
        return all(self.closing_sign(count) == 1 for count in self.mobile_fillings)

    def neighbours(self, distance: int) -> Floats:
        """Return the matrix A for which ρ·A·ρ is Σ_n ρ_n ρ_{n+distance}.

        A ring wraps round, and an open chain drops the pairs that would.
        """
        return np.roll(np.eye(self.sites), distance, axis=1) if self.is_ring else np.eye(self.sites, k=distance)

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian as arrays, which is the form in which solvers and symmetries read the couplings."""
        return _hamiltonian_of(self)

    def as_keys(self) -> dict[str, Any]:
        """Return the keys of [model] that describe this model in a spec.

        A task's random numbers are seeded by a hash of these keys, so a default that is omitted here must stay omitted.
        """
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
        """Return short texts, by symbol, that tell this model from any other. The text of a default value is empty."""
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
        """Return the labels that stay the same in a scan of sizes. The filling takes the place of L and N."""
        labels = self.labels()
        fillings = [str(Fraction(count, self.sites)) for count in self.particles]
        filling = "+".join(fillings if len(set(fillings)) > 1 else fillings[:1]) if labels["N"] else ""
        return labels | {"L": "", "N": "", "filling": filling}

    def _rank(self) -> tuple[Any, ...]:
        """Return the key by which models are sorted: the name, L, Nf, the couplings, and then the other fields."""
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
    """Combine a model's hopping, interaction and added terms into the arrays of a `Hamiltonian`."""
    (pair, field), flavors, site = model.interaction(), model.flavors, np.arange(model.sites)
    hopping = model.amplitude * np.outer(np.resize(model.flavor_hopping or 1.0, flavors), model.bond_factors)
    added = model.pair.array.copy() if model.pair else np.zeros_like(pair)
    flavor_pair, is_mutual = np.zeros((flavors, flavors)), ~np.eye(flavors, dtype=bool)
    # The mean of U_ab over the pairs of flavours becomes a term in ρ, which solvers handle fastest.
    if model.flavor_u and flavors > 1:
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
