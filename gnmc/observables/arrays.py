"""Presents a result's estimates as single observables and as arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError
from gnmc.base.estimate import KINDS, Estimate, Totals, covariance_of
from gnmc.base.text import stem
from gnmc.observables.series import SERIES, axes_of, is_array_only, names_of


@dataclass(frozen=True, eq=False)
class EstimateArray:
    """The estimates of an observable that has a value for each site, distance, time and so on.

    Indexing gives an `Estimate`, or a NumPy array of them. A value that the run could not give is NaN.

    Attributes
    ----------
    axes : dict of str to numpy.ndarray
        The name of each axis, in order, with the coordinates along it.
    estimates : numpy.ndarray
        The `Estimate` objects, with one dimension for each axis.
    """

    axes: dict[str, Array]
    estimates: Array

    @property
    def value(self) -> Floats:
        """The central values, as an array of floats."""
        return np.vectorize(lambda one: one.value, [float])(self.estimates)

    @property
    def error(self) -> Floats:
        """The errors, each of one standard deviation, as an array of floats."""
        return np.vectorize(lambda one: one.error, [float])(self.estimates)

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the values, whose rows and columns are in the order of `value.ravel()`."""
        return covariance_of(list(self.estimates.flat))

    @property
    def budget(self) -> dict[str, Floats]:
        """The parts of the errors by their kind, such as `noise`. Each has the shape of the array."""
        parts = [one.budget for one in self.estimates.flat]
        kinds = (kind for kind in KINDS if any(kind in part for part in parts))
        return {kind: np.reshape([one.get(kind, 0.0) for one in parts], self.shape) for kind in kinds}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.estimates.shape

    def __getitem__(self, index: Any) -> Any:
        return self.estimates[index]

    def __len__(self) -> int:
        return len(self.estimates)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.estimates)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.estimates.astype(dtype or object)


class Quantities(Totals):
    """A base class that gives a result its `observables` and `arrays`.

    The subclass must have a `model`, its `estimates` by name, and the `times` of any correlators.
    """

    @cached_property
    def observables(self: Any) -> dict[str, Estimate]:
        """The estimates by name, without those that stand only in `arrays`."""
        return {name: one for name, one in self.estimates.items() if not is_array_only(name)}

    @property
    def arrays(self: Any) -> dict[str, EstimateArray]:
        """The observables that have one or two axes, by name."""
        return {name: self.array(name) for name in dict.fromkeys(map(stem, self.estimates)) if name in SERIES}

    def array(self: Any, name: str) -> EstimateArray:
        """Return an observable that has one or two axes.

        Parameters
        ----------
        name : str
            The name of the array, such as "density" or "structure_factor".

        Returns
        -------
        EstimateArray
            The estimates with their axes.

        Raises
        ------
        InputError
            If the result has no array of this name.
        """
        if name not in SERIES or name not in map(stem, self.estimates):
            cure = (
                f'Add "{SERIES[name].observable}" to measure.observables, or let the run go on'
                if name in SERIES
                else ""
            )
            raise InputError(
                f"The result has no array '{name}'. {cure or 'It has: ' + (', '.join(self.arrays) or 'none')}."
            )
        axes, missing = axes_of(self.model, name, self.times), Estimate(math.nan, math.nan)
        shape = tuple(map(len, axes.values()))
        return EstimateArray(
            axes, np.reshape([self.estimates.get(key, missing) for key in names_of(name, shape)], shape)
        )
