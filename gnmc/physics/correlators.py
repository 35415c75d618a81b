"""Correlators in imaginary time, of the waves O_j = Σ w_j(n) ρ_n and their like for s^a = n^a − ρ/Nf.

A solver averages a *row*: the mean density of each set of equal flavours, and then ⟨O_j†(τ) O_j(0)⟩ by channel, wave
and time. On a ring a wave has two real parts, and in the flavour channel it has them for each flavour.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.physics.moments import density_orbits, orbit_weights
from gnmc.physics.partners import holes_mirror_particles
from gnmc.physics.symmetries import flavor_orbits

CORRELATORS = {"density_correlator": "density_dispersion", "flavor_correlator": "flavor_dispersion"}
_STEP, _FERMIONS_STEP, _SHORTEST, _LONGEST = 0.5, 1.0, 8, 64  # of the usual times, in the model's unit
_LAGS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128


def channels_in(observables: Iterable[str]) -> list[str]:
    return [name for name in CORRELATORS if name in observables]


def usual_times(model: Model, is_of_fermions: bool = False) -> tuple[float, ...]:
    """Return the default times, which reach a few decay times of the longest sound wave.

    If holes mirror particles, one fermion has at most half the energy of a wave of both, so its times can lie twice as
    far apart. Otherwise its energy also holds that of the Fermi level, and a spectrum needs the closer times.
    """
    is_slow = is_of_fermions and holes_mirror_particles(model)
    step = float(f"{(_FERMIONS_STEP if is_slow else _STEP) * model.time_unit:.3g}")
    longest = min(max(model.sites / 2, _SHORTEST), _LONGEST)
    longest = min(longest * model.time_unit, 0.5 / model.temperature if model.temperature else math.inf)
    step = min(step, longest / 8)
    return tuple(round(lag * step, 12) for lag in _LAGS if lag * step <= 1.01 * longest)


def common_step(times: Sequence[float]) -> float:
    """The longest of which all are multiples."""
    fractions = [Fraction(time).limit_denominator(10**6) for time in times]
    return math.gcd(*(one.numerator for one in fractions)) / math.lcm(*(one.denominator for one in fractions))


def wave_count(model: Model) -> int:
    return model.farthest


@functools.lru_cache(maxsize=2)
def wave_shapes(model: Model) -> Floats:
    """[site, part, wave]"""
    site, wave = np.arange(model.sites)[:, None], np.arange(1, wave_count(model) + 1)
    if not model.is_ring:
        return (np.sqrt(2 / model.sites) * np.cos(np.pi * wave * (site + 0.5) / model.sites))[:, None]
    angles = 2 * np.pi * wave * site / model.sites
    return np.stack([np.cos(angles), np.sin(angles)], axis=1) / np.sqrt(model.sites)


def amplitudes(model: Model, name: str, occupation: Array) -> Floats:
    """[..., component, wave], from [..., flavour, site]. The correlator is a sum over the components."""
    values = occupation.sum(axis=-2, keepdims=True, dtype=float)
    if name == "flavor_correlator":
        is_pair = model.flavors == 2  # their s differ only in sign
        values = (occupation[..., : 1 if is_pair else None, :] - values / model.flavors) / (
            1 if is_pair else model.flavors
        ) ** 0.5
    shapes = wave_shapes(model).reshape(model.sites, -1)
    return (values.reshape(-1, model.sites) @ shapes).reshape(*values.shape[:-2], -1, wave_count(model))


def flavor_means(model: Model) -> Floats:
    """[set of equal flavours, flavour]"""
    members = flavor_orbits(model) == np.unique(flavor_orbits(model))[:, None]
    return members / members.sum(axis=1, keepdims=True)


def row_length(model: Model, channels: int, times: int) -> int:
    return len(flavor_means(model)) * model.sites + channels * wave_count(model) * times


def row_of(model: Model, channels: Sequence[str], paths: Array, pairs: Ints) -> Floats:
    """[group, reading, column]: the means over each group of paths [group, path, sample, flavour, site]. `pairs` is
    [reading, origin, time], and names the samples that lie those times after each origin. The first time is 0."""
    groups, (readings, origins, _) = len(paths), pairs.shape
    parts = [(flavor_means(model) @ paths[:, :, pairs[..., 0]].mean(axis=(1, 3))).reshape(groups, readings, -1)]
    for name in channels:
        waves = np.moveaxis(amplitudes(model, name, paths).astype(np.float32), 2, 0)  # by sample, for the gathers
        products = np.empty((groups, readings, wave_count(model), pairs.shape[2]))
        for reading, samples in enumerate(pairs):
            centre = waves[samples[:, 0]].mean(axis=(0, 2), keepdims=True)[0]
            shifted = waves[samples.T] - centre
            means = shifted.mean(axis=(1, 3), dtype=float)  # [time, group, component, wave]
            # The mean of O(τ) O(0) + [⟨O(0)⟩² − ⟨O(τ)⟩²]/2. The last two cancel on average, and take with them the
            # noise that a large mean would leave in the connected part.
            covariances = np.einsum("togpcw,ogpcw->gwt", shifted, shifted[0]) / (origins * paths.shape[1])
            products[:, reading] = covariances + np.moveaxis(
                np.sum(centre[:, 0].astype(float) ** 2 - means**2 / 2, axis=2), 0, -1
            )
        parts.append(products.reshape(groups, readings, -1))
    return np.concatenate(parts, axis=-1)


def connected(model: Model, channels: Sequence[str], name: str, rows: Floats) -> Floats:
    """[..., wave, time], from mean rows. What symmetry says of the densities is imposed."""
    sets, (orbits, signs), leading = flavor_means(model), density_orbits(model), rows.shape[:-1]
    profiles, products = np.split(rows, [len(sets) * model.sites], axis=-1)
    means = (sets @ np.array(model.particles))[:, None] / model.sites
    excesses = (profiles.reshape(*leading, -1, model.sites) - means) @ (
        orbit_weights(model)[:, None] * (orbits[:, None] == orbits)
    )
    mean_waves = amplitudes(model, name, (means + signs * excesses)[..., flavor_orbits(model), :])
    own = products.reshape(*leading, len(channels), wave_count(model), -1)[..., list(channels).index(name), :, :]
    return own - np.sum(mean_waves**2, axis=-2)[..., None]


def first_moments(model: Model, name: str, hop_rate: float) -> Floats:
    """By wave, a bound on the correlator's first slope: half the rate of hops, times the square of their change."""
    changes = np.square(wave_shapes(model) - np.roll(wave_shapes(model), -1, axis=0))[: model.bonds].sum(axis=1)
    return (
        hop_rate
        / 2
        * changes.max(axis=0)
        * ((model.flavors - 1) / model.flavors**2 if name == "flavor_correlator" else 1)
    )
