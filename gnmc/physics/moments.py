"""The *moments*: what all solvers average, and from which the observables follow."""

import functools
from dataclasses import dataclass, fields

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.physics.symmetries import bond_orbits, flavor_orbits, symmetries, symmetrised

SIGMA, SIGMA_2, SIGMA_4, PAIR_SUMS = range(4)


@dataclass(frozen=True, kw_only=True)
class Columns:
    """A row of moments has σ, σ² and σ⁴, and then this many of each kind. δ is ρ/Nf − ½, and s^a is n^a − ρ/Nf."""

    distances: int = 0  # Σ_n δ_n δ_{n+R}, from R = 0
    orbits: int = 0  # the density above its mean, on each set of sites that symmetries relate
    flavor_distances: int = 0  # Σ_n s_n^a s_{n+R}^a, averaged over a
    flavor_orbits: int = 0  # as `orbits`, for each set of flavours that can be swapped
    links: int = 0  # the particles up to each site, above their mean
    potentials: int = 0  # the diagonal of H
    places: int = 0  # changes when any bound cluster moves, unless a translation of the whole ring does the same
    windings: int = 0  # the stiffness, which belongs to a path and not to a state: each solver has its own way to it
    bond_orbits: int = 0  # the rate of hops on a bond of each set that symmetries relate, which belongs to a path too
    numbers: int = 0  # N and N², where N is free
    heats: int = 0  # K and K², for K = H − μN

    def span(self, kind: str) -> range:
        start = PAIR_SUMS
        for name in (field.name for field in fields(Columns)):
            if name == kind:
                break
            start += getattr(self, name)
        return range(start, start + getattr(self, kind))

    @property
    def moments(self) -> int:
        return self.span("heats").stop


@functools.lru_cache(maxsize=16)
def density_orbits(model: Model) -> tuple[Ints, Floats]:
    """Each site's orbit, and the sign with which it follows that. Swapping holes reverses the sign. It is 0 where
    symmetry alone fixes the density, which walkers may be slow to find out."""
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
    """Of each site in its orbit's moment."""
    orbits, signs = density_orbits(model)
    return signs / np.maximum(np.bincount(orbits, np.abs(signs))[orbits], 1)


def bond_weights(model: Model) -> Floats:
    """[bond, orbit]: takes values on the bonds to their moments."""
    members = bond_orbits(model)[:, None] == np.unique(bond_orbits(model))
    return members / members.sum(axis=0)


def by_orbit(model: Model, values: Floats) -> Floats:
    orbits = density_orbits(model)[0]
    return values @ (orbit_weights(model)[:, None] * (orbits[:, None] == np.arange(orbits.max() + 1)))


def _pair_sums(model: Model, values: Floats, distances: int) -> list[Floats]:
    """Of values by [state, flavour, site], averaged over the flavours."""
    if distances <= 1:
        return [np.einsum("sax,sax->s", values, values) / values.shape[1]] * distances
    length = model.sites if model.is_ring else 2 * model.sites
    waves = np.fft.rfft(values, length)
    return [np.fft.irfft(np.mean(waves.real**2 + waves.imag**2, axis=1), length)[:, :distances]]


def _handedness(model: Model, density: Floats) -> Floats:
    """The skew of the density summed round the ring. Translations keep it, and what reverses a winding reverses it."""
    heights = np.cumsum(density - model.mean_density, axis=1) / model.flavors
    return np.mean((heights - heights.mean(axis=1, keepdims=True)) ** 3, axis=1)


def moments_of(model: Model, columns: Columns, occupation: Array) -> Floats:
    """A row for each state, from its occupations by flavour and site. Those of a path, and K, are left at 0."""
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
    """⟨σ⟩, if symmetry fixes it. On an even lattice without a mass, for one, reflection turns σ into −σ."""
    stagger = symmetrised(model, model.stagger)
    if np.ptp(stagger) > 1e-12 or (model.is_grand_canonical and model.sites % 2):
        return None
    return stagger[0] * sum(model.particles) / (model.sites * model.flavors)


def condensate(model: Model, moments: Floats) -> Floats:
    """Return ⟨σ⟩ from rows of moments. A run may never leave one vacuum, so any symmetry is imposed."""
    fixed = fixed_condensate(model)
    return moments[..., SIGMA] + 0.0 if fixed is None else np.full_like(moments[..., SIGMA], fixed + 0.0)


def symmetric_columns(model: Model, columns: Columns) -> list[int]:
    """The moments that are the same in states that a symmetry relates."""
    first = SIGMA if fixed_condensate(model) is None else SIGMA_2
    others = {*columns.span("places"), *(columns.span("links") if len(symmetries(model)) > 1 else ())}
    return [column for column in range(first, columns.moments) if column not in others]


def place_weights(model: Model) -> Floats:
    """Any irregular ones would do, if they repeat as the model does."""
    period = min((one.shift for one in symmetries(model) if one.shift and one.is_translation), default=model.sites)
    site = np.arange(model.sites) % period
    return (np.sin(2 * np.pi * site / period + 1) + np.cos(site**2) / 2) * (period > 1) / model.flavors


def sigma_origins(model: Model) -> Floats:
    """On an odd ring σ depends on where counting starts, and walkers may be slow to move round. These are the weights
    with which symmetry lets each site be the start. Other lattices need only the first."""
    if not (model.is_ring and model.sites % 2):
        return np.ones(1)
    images = (model.stagger[one.sites(model.sites)] for one in symmetries(model))
    origins = np.bincount([np.argmax(image * np.roll(image, 1)) for image in images], minlength=model.sites)
    return origins / origins.sum()


def probe_weights(model: Model) -> tuple[Floats, Floats]:
    """Of each site's density, and by [flavour, distance − 1] of the pairs of sites on which a flavour differs. Any
    irregular ones would do."""
    sites = symmetrised(model, 2 * np.cos(np.arange(model.sites) ** 2))
    marks = model.particles + model.sites * np.sin(model.hamiltonian.flavor_kinds)
    pairs = np.outer(marks, (1.0, -0.6, 0.25)[: model.sites - 1]) / model.sites
    return sites / (model.sites * model.flavors), pairs / (model.sites * model.flavors)
