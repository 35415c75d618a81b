"""This module estimates a model's masses and rates from the limit of many flavours. They set a run's grid."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gnmc.physics.gross_neveu import GrossNeveu, finite_size_rate, kink_ratio, one_loop_mass

# The propagator's pole gives the fermion's mass M if κML is at least this, since the two differ by M exp(−κML).
_NEGLIGIBLE_POLE_SHIFT = 7.5
# Tunnelling is neglected if its action, which is about the kink's mass times L, is at least this.
_NEGLIGIBLE_TUNNELLING = 9.0
_WEAK_COUPLING = 0.3  # below this coupling, no lattice has ordered vacua


@dataclass(frozen=True)
class Scales:
    """These are rough scales of energy of one model, and the choices of method that follow from them."""

    mass: float  # the fermion's mass M at half filling
    lowest_energy: float  # the lowest energy of a fermion on this lattice, above the Fermi level
    highest_rate: float  # the fastest rate of change in imaginary time, which sets the time step
    orbital_rate: float  # the rate at which the orbitals' norms move apart, which sets the length of a block
    has_pole: bool  # the propagator's pole is the fermion's mass, as closely as a run could tell
    tunnels: bool  # tunnelling between the two vacua may matter

    @property
    def longest_relaxation(self) -> float:
        """An upper limit on the vacuum's relaxation time, or infinity if its spectrum is not known.

        The lightest neutral state is a bound pair of mass √2 M or more. The limit is 1/M, which leaves the factor √2 as
        a margin for the error of the estimated M.
        """
        return 1 / self.mass if self.has_pole else math.inf


def _masses(model: GrossNeveu, bare: float) -> tuple[float, float]:
    """Return the fermion's mass on a uniform, half-filled ring of this length: at large Nf, and at this Nf."""
    sites = model.sites + model.sites % 2
    particles = (sites // 2,) * model.flavors
    ring = GrossNeveu(
        sites=sites, flavors=model.flavors, particles=particles, boundary="auto", coupling=model.coupling, mass=bare
    )
    limit = ring.large_nf()
    assert limit
    if model.flavors == 1:  # this is the XXZ chain, whose gap opens slowly beyond g = 2
        return limit.fermion_mass, max(model.coupling**2 / 4 - 2, abs(bare))
    corrected = min(one_loop_mass(limit.fermion_mass, model.flavors), limit.fermion_mass)
    return limit.fermion_mass, max(corrected, abs(bare))


@functools.lru_cache(maxsize=16)
def scales_of(model: GrossNeveu) -> Scales:
    largest_mass, mass = _masses(model, model.mass)
    momentum, fillings = np.pi / model.sites / (1 if model.is_ring else 2), np.array([*model.mobile_fillings] or [1])
    velocity = float(np.sin(np.pi * fillings / model.sites).min())
    potential = model.total_potential
    force = 2 * largest_mass + np.abs(np.diff(potential, append=potential[0 if model.is_ring else -1])).max()
    is_uniform = model.is_ring and model.is_half_filled and not model.has_potential
    kink_mass = math.asinh(_masses(model, 0.0)[1]) * (kink_ratio(model.flavors) if model.flavors > 1 else 1)
    return Scales(
        mass=mass,
        lowest_energy=math.hypot(mass, momentum) if model.is_half_filled else velocity * momentum,
        highest_rate=math.hypot(1, force, model.coupling**2 / model.flavors),
        orbital_rate=math.hypot(1, largest_mass) + float(np.ptp(potential)) + (not model.is_half_filled),
        has_pole=is_uniform
        and model.flavors > 2
        and finite_size_rate(model.flavors) * mass * model.sites >= _NEGLIGIBLE_POLE_SHIFT,
        tunnels=model.is_half_filled
        and model.coupling > _WEAK_COUPLING
        and kink_mass * model.sites < _NEGLIGIBLE_TUNNELLING,
    )
