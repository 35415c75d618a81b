"""Observables with a value for each site, distance or momentum. A result names them NAME_0, NAME_1 and so on."""

import functools
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.physics.model import Model


class Series(NamedTuple):
    observable: str  # that a spec asks for
    axis: Literal["site", "distance", "momentum"]
    symbol: str  # in LaTeX
    first: int = 0


SERIES = {
    "density": Series("density", "site", r"\langle\rho_n\rangle"),
    "density_correlation": Series(
        "density_correlation", "distance", r"\langle\delta_n\,\delta_{n+R}\rangle-\bar\delta^2"
    ),
    "structure_factor": Series("density_correlation", "momentum", "S(k)"),
    "flavor_correlation": Series("flavor_correlation", "distance", r"\langle s_n\,s_{n+R}\rangle"),
    "flavor_structure_factor": Series("flavor_correlation", "momentum", "S_f(k)"),
    "green_function": Series("green_function", "distance", r"\langle c^\dagger_n\,c_{n+R}\rangle", first=1),
    "momentum_distribution": Series("green_function", "momentum", "n(k)"),
}


def as_series(name: str, values: Floats) -> dict[str, Floats]:
    """Names the values along the last axis."""
    return {f"{name}_{SERIES[name].first + index}": values[..., index] for index in range(values.shape[-1])}


def values_named(name: str, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The one of that name, or all of that series."""
    return {key: value for key, value in estimates.items() if name in (key, stem(key))}


def error_of(name: str, estimates: Mapping[str, Estimate]) -> float:
    """The largest in a series, and infinite if there is no value."""
    return max((value.error for value in values_named(name, estimates).values()), default=np.inf)


def abscissae(model: Model, name: str) -> Floats:
    """The sites, distances or momenta of a series. A fermion on an antiperiodic ring has half-integer momenta."""
    series = SERIES[name]
    if series.axis != "momentum":
        return np.arange(series.first, model.sites if series.axis == "site" else model.farthest + 1.0)
    twist = 0.5 * (model.is_antiperiodic and series.observable == "green_function")
    return 2 * np.pi / model.sites * np.arange(twist, model.sites / 2 + 0.25)


@functools.lru_cache(maxsize=4)
def waves_of(model: Model, name: str) -> Floats:
    """[distance, momentum]: takes sums over the pairs at each distance to their Fourier transform."""
    distance = np.arange(model.farthest + 1)[:, None]
    has_mirror_image = (distance > 0) & ~(model.is_ring & (2 * distance == model.sites))
    return (1 + has_mirror_image) * np.cos(abscissae(model, name) * distance) / model.sites
