"""Observables with a value for each site, distance, momentum and so on. Their names are NAME_0, NAME_1 and so on."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.physics.model import Model


class Series(NamedTuple):
    observable: str  # that a spec asks for
    axis: str
    symbol: str  # in LaTeX
    first: int = 0
    outer: str = ""  # a further axis, which comes first
    is_flat: bool = False  # its values also stand among a result's `observables`


SERIES = {
    "density": Series("density", "site", r"\langle\rho_n\rangle", is_flat=True),
    "density_correlation": Series(
        "density_correlation", "distance", r"\langle\delta_n\,\delta_{n+R}\rangle-\bar\delta^2", is_flat=True
    ),
    "structure_factor": Series("density_correlation", "momentum", "S(k)", is_flat=True),
    "flavor_correlation": Series("flavor_correlation", "distance", r"\langle s_n\,s_{n+R}\rangle", is_flat=True),
    "flavor_structure_factor": Series("flavor_correlation", "momentum", "S_f(k)", is_flat=True),
    "green_function": Series("green_function", "distance", r"\langle c^\dagger_n\,c_{n+R}\rangle", 1, is_flat=True),
    "momentum_distribution": Series("green_function", "momentum", "n(k)", is_flat=True),
    "flavor_density": Series("flavor_density", "site", r"\langle n^a_n\rangle", outer="flavor"),
    "bond_energy": Series("bond_energy", "bond", r"\langle T_n\rangle"),
    "electric_field": Series("electric_field", "link", r"\langle E_n\rangle"),
    "density_correlator": Series("density_correlator", "time", r"C_j(\tau)", 1, outer="wave"),
    "flavor_correlator": Series("flavor_correlator", "time", r"C^f_j(\tau)", 1, outer="wave"),
    "density_dispersion": Series("density_correlator", "wave", r"\omega_j", 1),
    "flavor_dispersion": Series("flavor_correlator", "wave", r"\omega^f_j", 1),
    "entanglement_entropy": Series("entanglement_entropy", "size", "S_1", 1),
    "renyi_entropy": Series("renyi_entropy", "size", "S_2", 1),
}


def is_array_only(name: str) -> bool:
    """Of a value."""
    return stem(name) in SERIES and not SERIES[stem(name)].is_flat


def names_of(name: str, shape: tuple[int, ...]) -> list[str]:
    """Of a series' values, in order. Only the first axis may count from 1."""
    first = SERIES[name].first
    return ["_".join(map(str, (name, first + index, *others))) for index, *others in np.ndindex(shape)]


def as_series(name: str, values: Floats) -> dict[str, Floats]:
    """Names the values along the last axes."""
    shape = values.shape[-2 if SERIES[name].outer else -1 :]
    flat = values.reshape(*values.shape[: values.ndim - len(shape)], -1)
    return {key: flat[..., index] for index, key in enumerate(names_of(name, shape))}


def values_named(name: str, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The one of that name, or all of that series."""
    return {key: value for key, value in estimates.items() if name in (key, stem(key))}


def error_of(name: str, estimates: Mapping[str, Estimate]) -> float:
    """The largest in a series, and infinite if there is no value."""
    return max((value.error for value in values_named(name, estimates).values()), default=np.inf)


def abscissae(model: Model, name: str) -> Array:
    """Along the last axis of a series. A fermion on an antiperiodic ring has half-integer momenta."""
    series = SERIES[name]
    if series.axis == "momentum":
        twist = 0.5 * (model.is_antiperiodic and series.observable == "green_function")
        return 2 * np.pi / model.sites * np.arange(twist, model.sites / 2 + 0.25)
    stops = {"site": model.sites, "distance": model.farthest + 1, "bond": model.bonds, "link": model.bonds}
    stops |= {"wave": model.farthest + 1, "size": model.sites // 2 + 1}
    return np.arange(series.first, stops[series.axis])


def axes_of(model: Model, name: str, times: Sequence[float] = ()) -> dict[str, Array]:
    series = SERIES[name]
    if series.axis == "time":
        return {"wave": np.arange(1, model.farthest + 1), "time": np.array(times, float)}
    return ({series.outer: np.arange(model.flavors)} if series.outer else {}) | {series.axis: abscissae(model, name)}


@functools.lru_cache(maxsize=4)
def waves_of(model: Model, name: str) -> Floats:
    """[distance, momentum]: takes sums over the pairs at each distance to their Fourier transform."""
    distance = np.arange(model.farthest + 1)[:, None]
    has_mirror_image = (distance > 0) & ~(model.is_ring & (2 * distance == model.sites))
    return (1 + has_mirror_image) * np.cos(abscissae(model, name) * distance) / model.sites
