"""Rough masses and rates of a model, from the limit of many flavours. They set a run's grid."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gnmc.physics.gross_neveu import GrossNeveu, finite_size_rate, kink_ratio, one_loop_mass

_NEGLIGIBLE_POLE_SHIFT = 7.5  # μL, from which on the propagator's pole stands for the fermion's mass
_NEGLIGIBLE_TUNNELLING = 9.0  # the action of a tunnelling, which is about the kink's mass times L
_WEAK_COUPLING = 0.3  # below it no chain has ordered vacua


@dataclass(frozen=True)
class Scales:
    mass: float  # of the fermion at half filling
    lowest_energy: float  # of a fermion on this chain, above the Fermi level
    highest_rate: float  # at which anything changes in imaginary time. It sets the time step.
    orbital_rate: float  # at which the orbitals' norms move apart. It sets the length of a block.
    has_pole: bool  # the propagator's pole is the fermion's mass, as closely as a run could tell
    tunnels: bool  # tunnelling between the two vacua may matter

    @property
    def longest_relaxation(self) -> float:
        """An upper limit on the time in which the vacuum relaxes, where its spectrum is known.

        The lightest neutral state is a bound pair of mass √2 M or more. The limit leaves that factor for the roughness
        of the mass.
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
