"""The observables, defined once for both solvers, from the moments that they measure."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetries, symmetrised

Observable = Literal["condensate", "condensate_squared", "binder", "density_correlation", "chiral_gap", "fermion_mass"]

# Columns of the moments: σ, σ², σ⁴, and then Σ_n δ_n δ_{n+R} for each distance R, with δ = ρ/Nf − ½.
SIGMA, SIGMA_2, SIGMA_4, PAIR_SUMS = range(4)
DIVISORS: dict[Observable, tuple[str, int]] = {"binder": ("condensate_squared", SIGMA_2)}  # with their columns

_SAMPLE_TIME = 0.5
_PROJECTIONS = (0, 1, 2, 3, 4, 6, 8, 12)
_SEPARATIONS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48)
_TIERS = 9


def needs_moments(observables: tuple[Observable, ...]) -> bool:
    return bool(set(observables) - {"fermion_mass"})


def correlation_distances(model: Model, observables: tuple[Observable, ...]) -> int:
    if "density_correlation" not in observables:
        return 0
    return model.sites // 2 + 1 if model.is_ring else model.sites


def moments_of(model: Model, observables: tuple[Observable, ...], density: Array) -> Floats:
    """The moments of each row of total densities."""
    sigma = density @ model.stagger / (model.sites * model.flavors)
    excess = density / model.flavors - 0.5
    continued = np.hstack([excess, excess * model.is_ring])
    pair_sums = [
        np.einsum("sx,sx->s", excess, continued[:, distance : distance + model.sites])
        for distance in range(correlation_distances(model, observables))
    ]
    return np.column_stack([sigma, sigma**2, sigma**4, *pair_sums])


def columns_of(model: Model, observable: Observable) -> list[int]:
    """The equal-time moments on which an observable rests."""
    sigma = [SIGMA] * (fixed_condensate(model) is None)
    return {
        "condensate": sigma,
        "chiral_gap": [SIGMA_2, *sigma],
        "condensate_squared": [SIGMA_2],
        "binder": [SIGMA_2, SIGMA_4],
        "density_correlation": list(range(PAIR_SUMS, PAIR_SUMS + correlation_distances(model, (observable,)))),
    }[observable]


def symmetric_columns(model: Model, observables: tuple[Observable, ...]) -> list[int]:
    """The equal-time moments that are the same in states that a symmetry relates."""
    first = SIGMA if fixed_condensate(model) is None else SIGMA_2
    return list(range(first, PAIR_SUMS + correlation_distances(model, observables)))


def sigma_origins(model: Model) -> Floats:
    """On an odd ring σ depends on where counting starts, and walkers may be slow to move round. These are the weights
    with which symmetry lets each site be the start. Other lattices need only the first."""
    if not (model.is_ring and model.sites % 2):
        return np.ones(1)
    images = (model.stagger[one.sites(model.sites)] for one in symmetries(model))
    origins = np.bincount([np.argmax(image * np.roll(image, 1)) for image in images], minlength=model.sites)
    return origins / origins.sum()


def witness_weights(model: Model) -> tuple[Floats, Floats]:
    """Of each site's density, and by [flavour, distance − 1] of the pairs of sites on which a flavour differs. Any
    irregular ones would do."""
    sites = symmetrised(model, 2 * np.cos(np.arange(model.sites) ** 2))
    pairs = np.outer(model.particles, (1.0, -0.6, 0.25)) / model.sites
    return sites / (model.sites * model.flavors), pairs / (model.sites * model.flavors)


def fixed_condensate(model: Model) -> float | None:
    """⟨σ⟩, if symmetry fixes it. On an even lattice without a mass, for one, reflection turns σ into −σ."""
    stagger = symmetrised(model, model.stagger)
    return None if np.ptp(stagger) > 1e-12 else stagger[0] * sum(model.particles) / (model.sites * model.flavors)


def condensate(model: Model, moments: Floats) -> Floats:
    # Walkers may never leave one vacuum, so impose the symmetry.
    fixed = fixed_condensate(model)
    return moments[..., SIGMA] if fixed is None else np.full_like(moments[..., SIGMA], fixed)


def static_observables(model: Model, observables: tuple[Observable, ...], moments: Floats) -> dict[str, Floats]:
    """The equal-time observables that were asked for, from mean moments along the last axis."""
    values = {}
    if "condensate" in observables:
        values["condensate"] = condensate(model, moments) + 0.0
    if "condensate_squared" in observables:
        values["condensate_squared"] = moments[..., SIGMA_2]
    if "binder" in observables:
        with np.errstate(invalid="ignore", divide="ignore"):
            values["binder"] = 1 - moments[..., SIGMA_4] / (3 * moments[..., SIGMA_2] ** 2)
    if count := correlation_distances(model, observables):
        distance, sums = np.arange(count), moments[..., PAIR_SUMS : PAIR_SUMS + count]
        for index in range(count):
            values[f"density_correlation_{index}"] = sums[..., index] / (model.sites - index * (not model.is_ring))
        has_mirror_image = (distance > 0) & ~(model.is_ring & (2 * distance == model.sites))
        for index in range(model.sites // 2 + 1):
            wave = (1 + has_mirror_image) * np.cos(2 * np.pi * index * distance / model.sites)
            values[f"structure_factor_{index}"] = sums @ wave / model.sites
    return values


@dataclass(frozen=True)
class ForwardPlan:
    """When forward walking samples and reads out. A row of results has the moments, then σ(t)σ(t − τ) for each
    separation τ, then the effective number of ancestors."""

    sample_steps: int  # steps between samples
    epoch_samples: int  # samples that are averaged into one epoch
    projections: tuple[int, ...]  # epochs for which an epoch's samples are carried along before they are read
    distances: int
    separations: tuple[int, ...]  # in samples
    tiers: int = 0  # for slow modes: tier k averages over 2^(k+1) epochs, and carries that along for twice as long

    @property
    def epoch_steps(self) -> int:
        return self.sample_steps * self.epoch_samples

    @property
    def columns(self) -> int:
        return PAIR_SUMS + self.distances + len(self.separations) + 1


def plan_forward_walking(model: Model, observables: tuple[Observable, ...], beta: float) -> ForwardPlan | None:
    if not needs_moments(observables):
        return None
    beta /= model.time_unit
    sample_steps = max(1, round(_SAMPLE_TIME / beta))
    epoch_time = max(2.0, model.sites / 12)  # the slowest modes relax in a time that grows like L
    return ForwardPlan(
        sample_steps,
        max(1, round(epoch_time / (sample_steps * beta))),
        _PROJECTIONS,
        correlation_distances(model, observables),
        _SEPARATIONS if "chiral_gap" in observables else (),
        _TIERS,
    )
