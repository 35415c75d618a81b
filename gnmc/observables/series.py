"""Describes *series*, which are observables with a value for each site, distance, momentum and so on.

In a result the values are named NAME_0, NAME_1 and so on, with two indices if the series has two axes.
"""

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
    """The description of an array of values with one or two axes."""

    axis: str  # site, other_site, bond, link, distance, momentum, wave, time, size or level
    symbol: str  # the label of the values in plots, in LaTeX
    first: int = 0  # the index of the first value; it belongs to the first axis that is not the flavour
    length: int = 0  # the length of the axis, if the lattice does not determine it
    outer: str = ""  # a further axis, flavor, site or wave, which comes first
    is_flat: bool = False  # whether the values also stand among a result's `observables`, and not only in `arrays`
    is_of_a_fermion: bool = False  # whether the operator is a single fermion, whose momenta depend on the boundary
    # This is true if the operator moves the first two flavours, so that its momenta depend on both their boundaries.
    is_of_two_flavors: bool = False
    is_of_ground_state: bool = False  # whether the series is left out at a temperature
    plot_offset: Callable[[Model], float] = lambda model: 0.0  # returns a constant that plots subtract from the values
    observable: str = ""  # the name by which a spec asks for the series; `lookup.load_catalogue` fills it in


SERIES: dict[str, Series] = {}  # `lookup` fills it from the catalogue


def is_array_only(name: str) -> bool:
    """Return whether the value of this name stands only in a result's `arrays`."""
    return stem(name) in SERIES and not SERIES[stem(name)].is_flat


def public_names(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names of values as a user sees them: those that stand only in an array get that array's name."""
    return tuple(dict.fromkeys(stem(name) if is_array_only(name) else name for name in names))


def names_of(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of a series' values, in order."""
    series = SERIES[name]
    indices = [range(length) for length in shape]
    counted = 1 if series.outer == "flavor" else 0
    indices[counted] = range(series.first, series.first + shape[counted])
    return ["_".join(map(str, (name, *index))) for index in itertools.product(*indices)]


def as_series(name: str, values: Floats) -> dict[str, Floats]:
    """Split an array along the series' axes, which are its last one or two, and return the parts by their names."""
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
    """Return the numbers j of the waves, or of a fermion's modes, for which the series has values."""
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
    """Return the coordinates along a series' last axis, such as its sites, distances or momenta."""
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
    """Return the coordinates along each axis of a series, by the name of the axis."""
    series = SERIES[name]
    if series.axis == "time":
        return {"wave": _waves(model, series), "time": np.array(times, float)}
    rows = np.arange(model.sites if series.outer == "site" else model.flavors)
    return ({series.outer: rows} if series.outer else {}) | {series.axis: abscissae(model, name)}


@functools.lru_cache(maxsize=4)
def waves_of(model: Model, name: str) -> Floats:
    """Return the matrix [distance, momentum] that turns sums over pairs of sites into their Fourier transform.

    For the sums P(R) = Σ_n C(n, n + R) of a symmetric correlation C, the transform is (1/L) Σ_R m_R cos(kR) P(R). The
    factor m_R is 2, which counts both orders of a pair, except that it is 1 at R = 0, and on a ring at R = L/2.
    """
    distance = np.arange(model.farthest + 1)[:, None]
    has_mirror_image = (distance > 0) & ~(model.is_ring & (2 * distance == model.sites))
    return (1 + has_mirror_image) * np.cos(abscissae(model, name) * distance) / model.sites
