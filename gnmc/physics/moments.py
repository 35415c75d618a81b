"""Defines the *moments*, which are the quantities that all solvers average, and from which most observables follow.

Most are functions of the occupations n^a_n of the flavours a on the sites n. Their sum over the flavours is the density
ρ_n, and the condensate is σ = Σ (−1)^n ρ_n / (L Nf). An *orbit* is a set of sites, bonds or flavours that the model's
symmetries map onto each other.
"""

import functools
from dataclasses import dataclass, fields

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.physics.symmetries import bond_orbits, flavor_orbits, symmetries, symmetrised

SIGMA, SIGMA_2, SIGMA_4, PAIR_SUMS = range(4)


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The layout of a row of moments. It begins with σ, σ² and σ⁴, and each field counts the columns of a further kind.

    Below, δ is ρ/Nf − ½, and s^a is n^a − ρ/Nf.
    """

    distances: int = 0  # Σ_n δ_n δ_{n+R}, from R = 0
    orbits: int = 0  # the density less its mean over the chain, on each orbit of sites
    flavor_distances: int = 0  # Σ_n s_n^a s_{n+R}^a, averaged over a
    flavor_orbits: int = 0  # the same as `orbits`, for each orbit of flavours
    links: int = 0  # the density less its mean, summed over the sites up to n, for each n
    potentials: int = 0  # the potential energy, which is the diagonal element of H
    # This is a probe of the particles' positions. It changes when any bound cluster moves, unless a translation of the
    # whole ring has the same effect.
    places: int = 0
    # This is the stiffness. It depends on a path in imaginary time and not on one state, so each solver has its own
    # estimator.
    windings: int = 0
    bond_orbits: int = 0  # the rate of hops across a bond of each orbit, which also depends on a path
    numbers: int = 0  # the total number of particles N and its square, if a chemical potential lets N vary
    heats: int = 0  # K and K², for K = H − μN

    def span(self, kind: str) -> range:
        """Return the indices of the columns of one kind, which is the name of a field."""
        start = PAIR_SUMS
        for name in (field.name for field in fields(Columns)):
            if name == kind:
                break
            start += getattr(self, name)
        return range(start, start + getattr(self, kind))

    @property
    def moments(self) -> int:
        """The length of the whole row."""
        return self.span("heats").stop


@functools.lru_cache(maxsize=16)
def density_orbits(model: Model) -> tuple[Ints, Floats]:
    """Return for each site the number of its orbit, and the sign with which its excess density follows the orbit's.

    The excess is the density less its mean over the chain. A symmetry that swaps particles with holes reverses it,
    which gives the sign −1. The sign is 0 where symmetry alone fixes the density. That value is then imposed, since
    walkers may be slow to converge to it.
    """
    site = np.arange(model.sites)
    kept, swapped = (
        np.min(
            [one.sites(model.sites) for one in symmetries(model) if one.swaps_holes == swaps] or [site + len(site)], 0
        )
        for swaps in (False, True)
    )
    firsts, signs = np.minimum(kept, swapped), np.sign(swapped - kept) * float(kept.any() or model.is_grand_canonical)
    return np.searchsorted(np.unique(firsts[signs != 0]), firsts) * (signs != 0), signs


def orbit_count(model: Model) -> int:
    """Return the number of independent densities that symmetry leaves."""
    orbits, signs = density_orbits(model)
    return int(orbits.max() + signs.any())


def orbit_weights(model: Model) -> Floats:
    """Return the weight of each site's excess density in the moment of its orbit, which is a signed mean."""
    orbits, signs = density_orbits(model)
    return signs / np.maximum(np.bincount(orbits, np.abs(signs))[orbits], 1)


def bond_weights(model: Model) -> Floats:
    """Return the matrix [bond, orbit] that averages values on the bonds over each orbit."""
    members = bond_orbits(model)[:, None] == np.unique(bond_orbits(model))
    return members / members.sum(axis=0)


def by_orbit(model: Model, values: Floats) -> Floats:
    """Return the signed mean over each orbit of excess densities by [..., site], with the signs of `density_orbits`."""
    orbits = density_orbits(model)[0]
    return values @ (orbit_weights(model)[:, None] * (orbits[:, None] == np.arange(orbits.max() + 1)))


def _pair_sums(model: Model, values: Floats, distances: int) -> list[Floats]:
    """Return Σ_n v_n v_{n+R} for each R below `distances`, averaged over the flavours, as columns for a row of moments.

    The values v are given by [state, flavour, site].
    """
    if distances <= 1:
        return [np.einsum("sax,sax->s", values, values) / values.shape[1]] * distances
    length = model.sites if model.is_ring else 2 * model.sites
    waves = np.fft.rfft(values, length)
    return [np.fft.irfft(np.mean(waves.real**2 + waves.imag**2, axis=1), length)[:, :distances]]


def _handedness(model: Model, density: Floats) -> Floats:
    """Return the third central moment, over the sites, of the running sum of the excess density per flavour.

    Translations leave it unchanged, and every operation that reverses the direction of a winding reverses its sign.
    """
    heights = np.cumsum(density - model.mean_density, axis=1) / model.flavors
    return np.mean((heights - heights.mean(axis=1, keepdims=True)) ** 3, axis=1)


def moments_of(model: Model, columns: Columns, occupation: Array) -> Floats:
    """Return a row of moments for each state, from occupations by [state, flavour, site].

    The columns `windings`, `bond_orbits` and `heats` are left at 0, since the occupations alone don't give them.
    """
    density = occupation.sum(axis=1, dtype=float)
    sigma, filling = density @ model.stagger / (model.sites * model.flavors), density[:, None] / model.flavors
    parts = [sigma, sigma**2, sigma**4, *_pair_sums(model, filling - 0.5, columns.distances)]
    if columns.orbits:
        parts.append(by_orbit(model, density - model.mean_density))
    if columns.flavor_distances:
        parts += _pair_sums(model, occupation - filling, columns.flavor_distances)
    if columns.flavor_orbits:
        for members in flavor_orbits(model) == np.unique(flavor_orbits(model))[:, None]:
            parts.append(
                by_orbit(model, occupation[:, members].mean(axis=1) - model.particles[members.argmax()] / model.sites)
            )
    if columns.links:
        parts.append(np.cumsum(density - model.mean_density, axis=1)[:, : columns.links])
    if columns.potentials:
        parts.append(model.hamiltonian.diagonal(occupation))
    if columns.places:
        parts.append(density @ place_weights(model) + _handedness(model, density))
    parts.append(np.zeros((len(density), columns.windings + columns.bond_orbits)))
    parts.append(density.sum(axis=1, keepdims=True) ** np.arange(1, 1 + columns.numbers))
    return np.column_stack([*parts, np.zeros((len(density), columns.heats))])


def fixed_condensate(model: Model) -> float | None:
    """Return ⟨σ⟩ if a symmetry fixes it, and otherwise None.

    For example, on an even lattice without a mass or a potential, a reflection turns σ into −σ, and so ⟨σ⟩ = 0.
    """
    stagger = symmetrised(model, model.stagger)
    if np.ptp(stagger) > 1e-12 or (model.is_grand_canonical and model.sites % 2):
        return None
    return stagger[0] * sum(model.particles) / (model.sites * model.flavors)


def condensate(model: Model, moments: Floats) -> Floats:
    """Return ⟨σ⟩ from rows of moments. A run may never leave one vacuum, so any symmetry is imposed."""
    fixed = fixed_condensate(model)
    return moments[..., SIGMA] + 0.0 if fixed is None else np.full_like(moments[..., SIGMA], fixed + 0.0)


def symmetric_columns(model: Model, columns: Columns) -> list[int]:
    """Return the indices of the moments that have equal values in states that a symmetry relates."""
    first = SIGMA if fixed_condensate(model) is None else SIGMA_2
    others = {*columns.span("places"), *(columns.span("links") if len(symmetries(model)) > 1 else ())}
    return [column for column in range(first, columns.moments) if column not in others]


def place_weights(model: Model) -> Floats:
    """Return the weight of each site's density in the moment `places`.

    The values are arbitrary. Any irregular ones would do, provided that they have the period of the model.
    """
    period = min((one.shift for one in symmetries(model) if one.shift and one.is_translation), default=model.sites)
    site = np.arange(model.sites) % period
    return (np.sin(2 * np.pi * site / period + 1) + np.cos(site**2) / 2) * (period > 1) / model.flavors


def sigma_origins(model: Model) -> Floats:
    """Return the weights with which each site is taken as the site n = 0 in the definition of σ.

    On an odd ring σ depends on that choice, and walkers may be slow to move round the ring. So its powers are averaged
    over all the origins that symmetries relate. Other lattices need only the site 0, and get a single weight.
    """
    if not (model.is_ring and model.sites % 2):
        return np.ones(1)
    images = (model.stagger[one.sites(model.sites)] for one in symmetries(model))
    origins = np.bincount([np.argmax(image * np.roll(image, 1)) for image in images], minlength=model.sites)
    return origins / origins.sum()


def probe_weights(model: Model) -> tuple[Floats, Floats]:
    """Return the weights of the ergodicity probe, which is a number that almost any rearrangement of particles changes.

    The first array weights each site's density. The second, by [flavour, distance − 1], weights the number of pairs of
    sites at that distance on which that flavour's occupations differ. Any irregular values would do.
    """
    sites = symmetrised(model, 2 * np.cos(np.arange(model.sites) ** 2))
    marks = model.particles + model.sites * np.sin(model.hamiltonian.flavor_kinds)
    pairs = np.outer(marks, (1.0, -0.6, 0.25)[: model.sites - 1]) / model.sites
    return sites / (model.sites * model.flavors), pairs / (model.sites * model.flavors)
