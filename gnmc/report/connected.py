"""Computes the connected parts of the correlations of densities, which plots show.

Near an open end or in a potential the mean density varies from site to site. With δ_n = ρ_n/Nf − ½, the product
⟨δ_n⟩⟨δ_{n+R}⟩ is then part of ⟨δ_n δ_{n+R}⟩, and hides the correlation of the fluctuations. The connected part is the
difference of the two. A result's own values keep the product.
"""

from collections.abc import Sequence

import numpy as np

from gnmc.analysis.result import Result
from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate, propagated
from gnmc.observables.series import SERIES, waves_of
from gnmc.physics.model import Model
from gnmc.physics.moments import orbit_count
from gnmc.physics.symmetries import flavor_orbits

# The profile that each correlation needs, by the names of their observables.
PROFILES = {"density_correlation": "density", "flavor_correlation": "flavor_density"}
CONNECTED_SYMBOLS = {
    "density_correlation": r"\langle\delta_n\,\delta_{n+R}\rangle-\langle\delta_n\rangle\langle\delta_{n+R}\rangle",
    "structure_factor": r"S(k),\ \mathrm{connected}",
    "flavor_correlation": r"\langle s_n\,s_{n+R}\rangle-\langle s_n\rangle\langle s_{n+R}\rangle",
    "flavor_structure_factor": r"S_f(k),\ \mathrm{connected}",
}


def has_varying_means(model: Model, name: str) -> bool:
    """Return whether a series is a correlation, or its transform, whose mean densities may vary along the chain."""
    observable = SERIES[name].observable
    if observable == "flavor_correlation" and not flavor_orbits(model).any():
        return False
    return observable in PROFILES and orbit_count(model) > 0


def _combined(factors: Floats, estimates: Sequence[Estimate] | Array) -> Estimate:
    """Return the sum of the estimates times the factors, with its error propagated."""
    terms = list(zip(factors, estimates, strict=True))
    return propagated(sum(factor * one.value for factor, one in terms), terms)


def _products_of_means(model: Model, profiles: Floats, slope: float, estimates: Array) -> list[Estimate]:
    """Return Σ_n p_n p_{n+R} for each R from 0, averaged over the rows of the profiles p.

    The errors are propagated from the `estimates` from which the profiles were made. `slope` is the derivative of an
    entry of p with respect to its estimate.
    """
    sums = []
    for distance in range(model.farthest + 1):
        pairs = model.neighbours(distance)
        gradient = profiles @ (pairs + pairs.T) / len(profiles)
        slopes = zip(slope * gradient.ravel(), estimates.flat, strict=True)
        sums.append(propagated(np.sum(gradient * profiles) / 2, slopes))
    return sums


def _connected_sums(result: Result, observable: str) -> list[Estimate] | None:
    """Return the connected correlation, summed over the pairs at each distance, or None if the means are unknown."""
    model, arrays = result.model, result.arrays
    is_of_density = observable == "density_correlation"
    if PROFILES[observable] in arrays:
        profile = arrays[PROFILES[observable]]
        if is_of_density:
            means, slope = profile.value[None] / model.flavors - 0.5, 1 / model.flavors
        else:
            means, slope = profile.value - profile.value.mean(axis=0), 1.0
        products = _products_of_means(model, means, slope, profile.estimates)
        parts = zip(model.pair_counts.tolist(), arrays[observable], products, strict=True)
        return [count * whole - product for count, whole, product in parts]
    if is_of_density and "density_covariance" in arrays:
        covariance = arrays["density_covariance"]
        pairs = (covariance[model.neighbours(distance) > 0] for distance in range(model.farthest + 1))
        return [_combined(np.full(len(one), model.flavors**-2.0), one) for one in pairs]
    return None


def connected_values(result: Result, name: str) -> list[Estimate] | None:
    """Return the connected part of a correlation of densities or of its structure factor.

    The result is None if the run has measured neither the profile that this needs nor the densities' covariance.
    """
    model, sums = result.model, _connected_sums(result, SERIES[name].observable)
    if sums is None:
        return None
    if SERIES[name].axis == "distance":
        return [one / count for one, count in zip(sums, model.pair_counts.tolist(), strict=True)]
    return [_combined(wave, sums) for wave in waves_of(model, name).T]
