"""Observables with a value for each site, distance, momentum and so on. Their names are NAME_0, NAME_1 and so on."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.physics.model import Model
from gnmc.physics.propagators import mode_numbers


@dataclass(frozen=True)
class Series:
    """A list of values along one or two axes."""

    axis: str  # site, other_site, bond, link, distance, momentum, wave, time, size or level
    symbol: str  # in LaTeX
    first: int = 0  # the index of the first value; it belongs to the first axis that is not the flavour
    length: int = 0  # of an axis that does not follow the lattice
    outer: str = ""  # a further axis, flavor, site or wave, which comes first
    is_flat: bool = False  # its values also stand among a result's `observables`
    is_of_a_fermion: bool = False  # so its momenta depend on the boundary
    is_of_two_flavors: bool = False  # it moves the first two flavours, so its momenta depend on both their rings
    is_of_ground_state: bool = False  # it is left out at a temperature
    plot_offset: Callable[[Model], float] = lambda model: 0.0  # plots subtract it
    observable: str = ""  # that a spec asks for


SERIES: dict[str, Series] = {}  # `lookup` fills it from the catalogue


def is_array_only(name: str) -> bool:
    """Return whether the value of this name stands only in a result's `arrays`."""
    return stem(name) in SERIES and not SERIES[stem(name)].is_flat


def public_names(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names as a result has them, where an array without flat names stands for all its values."""
    return tuple(dict.fromkeys(stem(name) if is_array_only(name) else name for name in names))


def names_of(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of a series' values, in order."""
    series = SERIES[name]
    indices = [range(length) for length in shape]
    counted = 1 if series.outer == "flavor" else 0
    indices[counted] = range(series.first, series.first + shape[counted])
    return ["_".join(map(str, (name, *index))) for index in itertools.product(*indices)]


def as_series(name: str, values: Floats) -> dict[str, Floats]:
    """Names the values along the last axes."""
    shape = values.shape[-2 if SERIES[name].outer else -1 :]
    flat = values.reshape(*values.shape[: values.ndim - len(shape)], -1)
    return {key: flat[..., index] for index, key in enumerate(names_of(name, shape))}


def values_named(name: str, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Return the value of that name, or all values of that series."""
    return {key: value for key, value in estimates.items() if name in (key, stem(key))}


def error_of(name: str, estimates: Mapping[str, Estimate]) -> float:
    """Return the largest error in a series, or infinity if there is no value."""
    return max((value.error for value in values_named(name, estimates).values()), default=np.inf)


def _waves(model: Model, series: Series) -> Array:
    return mode_numbers(model) if series.is_of_a_fermion else np.arange(1, model.farthest + 1)


def has_half_integer_momenta(model: Model, name: str) -> bool:
    """Return whether the operator of a series changes its sign on going once round the ring.

    A fermion does so on an antiperiodic ring. A product of two does so if only one of their rings is antiperiodic.
    """
    if SERIES[name].is_of_two_flavors:
        parities = {count % 2 for count in model.particles[:2] if 0 < count < model.sites}
        return model.boundary == "auto" and not model.is_grand_canonical and len(parities) == 2
    return SERIES[name].is_of_a_fermion and model.is_antiperiodic


def abscissae(model: Model, name: str) -> Array:
    """Return the places along a series' last axis."""
    series = SERIES[name]
    if series.axis == "momentum":
        twist = 0.5 if has_half_integer_momenta(model, name) else 0.0
        return 2 * np.pi / model.sites * np.arange(twist, model.sites / 2 + 0.25)
    if series.axis == "wave":
        return _waves(model, series)
    stops = {"site": model.sites, "distance": model.farthest + 1, "bond": model.bonds, "link": model.bonds}
    stops |= {"size": model.sites // 2 + 1, "other_site": model.sites}
    return np.arange(series.first, series.first + series.length if series.length else stops[series.axis])


def axes_of(model: Model, name: str, times: Sequence[float] = ()) -> dict[str, Array]:
    series = SERIES[name]
    if series.axis == "time":
        return {"wave": _waves(model, series), "time": np.array(times, float)}
    rows = np.arange(model.sites if series.outer == "site" else model.flavors)
    return ({series.outer: rows} if series.outer else {}) | {series.axis: abscissae(model, name)}


@functools.lru_cache(maxsize=4)
def waves_of(model: Model, name: str) -> Floats:
    """Return the matrix [distance, momentum] that takes sums over pairs of sites to their Fourier transform."""
    distance = np.arange(model.farthest + 1)[:, None]
    has_mirror_image = (distance > 0) & ~(model.is_ring & (2 * distance == model.sites))
    return (1 + has_mirror_image) * np.cos(abscissae(model, name) * distance) / model.sites
