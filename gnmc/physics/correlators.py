"""Defines the correlators ⟨O_j†(τ) O_j(0)⟩ of waves in imaginary time τ, and measures them on paths.

There are two *channels*. In the density channel the wave j is O_j = Σ_n w_j(n) ρ_n, with the shape w_j of
`wave_shapes`. In the flavour channel s^a = n^a − ρ/Nf takes the place of ρ, and the correlator is averaged over the
flavours a. A wave is stored as real *components*. On a ring these are its cosine and sine parts, and in the flavour
channel it has them for each flavour.

A solver averages a *row*. It holds the density on each site for each set of equivalent flavours, and then the
correlators by channel, wave and time.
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
# These are the two spacings of the default times, and the limits on the last of them, in units of `Model.time_unit`.
_STEP, _FERMIONS_STEP, _SHORTEST, _LONGEST = 0.5, 1.0, 8, 64
# The default times are these multiples of the spacing.
_LAGS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128


def channels_in(observables: Iterable[str]) -> list[str]:
    return [name for name in CORRELATORS if name in observables]


def usual_times(model: Model, is_of_fermions: bool = False) -> tuple[float, ...]:
    """Return the default times, which reach a few decay times of the longest sound wave.

    `is_of_fermions` says that only a fermion's propagators are asked for. If particles and holes have equal energies,
    one fermion has at most half the energy of a particle-hole pair, so its times can lie twice as far apart. Otherwise
    its energy includes that of the Fermi level, and a spectrum needs the closer times.
    """
    is_slow = is_of_fermions and holes_mirror_particles(model)
    step = float(f"{(_FERMIONS_STEP if is_slow else _STEP) * model.time_unit:.3g}")
    longest = min(max(model.sites / 2, _SHORTEST), _LONGEST)
    longest = min(longest * model.time_unit, 0.5 / model.temperature if model.temperature else math.inf)
    step = min(step, longest / 8)
    return tuple(round(lag * step, 12) for lag in _LAGS if lag * step <= 1.01 * longest)


def common_step(times: Sequence[float]) -> float:
    """Return the longest time of which all the given times are whole multiples."""
    fractions = [Fraction(time).limit_denominator(10**6) for time in times]
    return math.gcd(*(one.numerator for one in fractions)) / math.lcm(*(one.denominator for one in fractions))


def wave_count(model: Model) -> int:
    return model.farthest


@functools.lru_cache(maxsize=2)
def wave_shapes(model: Model) -> Floats:
    """Return the shapes w_j(n) of the waves j = 1, 2, …, by [site, part, wave].

    On a ring the two parts are the real and imaginary parts of exp(2πijn/L)/√L. An open chain has one part, which is
    √(2/L) cos(πj(n + ½)/L).
    """
    site, wave = np.arange(model.sites)[:, None], np.arange(1, wave_count(model) + 1)
    if not model.is_ring:
        return (np.sqrt(2 / model.sites) * np.cos(np.pi * wave * (site + 0.5) / model.sites))[:, None]
    angles = 2 * np.pi * wave * site / model.sites
    return np.stack([np.cos(angles), np.sin(angles)], axis=1) / np.sqrt(model.sites)


def amplitudes(model: Model, name: str, occupation: Array) -> Floats:
    """Return the waves O_j of the channel `name` by [..., component, wave], for occupations by [..., flavour, site].

    They are normalised so that the correlator is the sum of those of the components.
    """
    values = occupation.sum(axis=-2, keepdims=True, dtype=float)
    if name == "flavor_correlator":
        is_pair = model.flavors == 2  # the s^a of two flavours differ only in sign, so the first is enough
        values = (occupation[..., : 1 if is_pair else None, :] - values / model.flavors) / (
            1 if is_pair else model.flavors
        ) ** 0.5
    shapes = wave_shapes(model).reshape(model.sites, -1)
    return (values.reshape(-1, model.sites) @ shapes).reshape(*values.shape[:-2], -1, wave_count(model))


def flavor_means(model: Model) -> Floats:
    """Return the matrix [orbit, flavour] that averages over each set of equivalent flavours."""
    members = flavor_orbits(model) == np.unique(flavor_orbits(model))[:, None]
    return members / members.sum(axis=1, keepdims=True)


def row_length(model: Model, channels: int, times: int) -> int:
    return len(flavor_means(model)) * model.sites + channels * wave_count(model) * times


def row_of(model: Model, channels: Sequence[str], paths: Array, pairs: Ints) -> Floats:
    """Measure the mean row of each group of paths, and return the rows by [group, reading, column].

    `paths` holds occupations by [group, path, sample, flavour, site], where the samples follow each other in imaginary
    time. A *reading* is one set of time origins to average over. `pairs[reading, origin, time]` is the index of the
    sample that lies that time after that origin. The first time must be 0.
    """
    groups, (readings, origins, _) = len(paths), pairs.shape
    parts = [(flavor_means(model) @ paths[:, :, pairs[..., 0]].mean(axis=(1, 3))).reshape(groups, readings, -1)]
    for name in channels:
        # Samples first, for indexing by `pairs`.
        waves = np.moveaxis(amplitudes(model, name, paths).astype(np.float32), 2, 0)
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
    """Return the connected correlator ⟨O_j†(τ) O_j(0)⟩ − |⟨O_j⟩|² of one channel by [..., wave, time], from mean rows.

    `channels` are those that the rows hold. The model's symmetries are imposed on the densities that give ⟨O_j⟩.
    """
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
    """Return for each wave an upper bound on −dC/dτ at τ = 0, where C is its correlator.

    By the f-sum rule, that slope is half the total rate of hops times the mean square of the change of O_j in a hop.
    The bound uses the largest such change on any bond.
    """
    changes = np.square(wave_shapes(model) - np.roll(wave_shapes(model), -1, axis=0))[: model.bonds].sum(axis=1)
    return (
        hop_rate
        / 2
        * changes.max(axis=0)
        * ((model.flavors - 1) / model.flavors**2 if name == "flavor_correlator" else 1)
    )
