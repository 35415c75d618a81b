"""This module gives a run's stored occupations, and the mean of any function of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gnmc.analysis.ranges import after_one_event, random_states
from gnmc.analysis.reading import Reader, above_rounding, usable_count
from gnmc.analysis.sampled import Projected, StoredStates
from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError
from gnmc.observables.kinds import Need
from gnmc.physics.model import Model
from gnmc.physics.packing import unpack
from gnmc.physics.symmetries import flavor_orbits, symmetries
from gnmc.stats.blocks import Fluctuating, block_length

Function = Callable[[Array], Any]


def _images(model: Model, states: Array, random: np.random.Generator) -> Array:
    """Apply a random symmetry of the model to each state, since a run may have stayed in one vacuum."""
    operations = symmetries(model)
    chosen = random.integers(len(operations), size=len(states))
    for index, operation in enumerate(operations):
        states[chosen == index] = states[chosen == index][..., operation.sites(model.sites)] ^ operation.swaps_holes
    orbits, order = flavor_orbits(model), np.argsort(flavor_orbits(model), kind="stable")
    shuffled = np.argsort(orbits + random.random((len(states), model.flavors)), axis=1)[:, np.argsort(order)]
    return states[np.arange(len(states))[:, None], shuffled].view(np.int8)


def _values(function: Function, states: Array) -> Floats:
    """Return the function's value for each state. It gets the states in pieces, as int64 so that nothing overflows."""
    parts = []
    for part in np.array_split(states, -(-states.size // (1 << 22))):
        parts.append(np.asarray(function(part.astype(np.int64))))
        if parts[-1].shape[:1] != part.shape[:1] or parts[-1].dtype.kind not in "biuf":
            raise InputError(
                f"For {len(part)} snapshots the function gave {parts[-1].dtype} values of the shape {parts[-1].shape}. "
                "Return a real number, or a row of them, for each."
            )
    return np.concatenate(parts).astype(float)


def _ranges(model: Model, function: Function) -> Floats:
    """Return the most by which one particle's move changes any of the function's values, in random states."""
    states = random_states(model)
    with np.errstate(all="ignore"):
        changes = _values(function, after_one_event(model, states)) - _values(function, states)
    return np.full(changes[0].size, np.abs(np.nan_to_num(changes, posinf=0, neginf=0)).max())


@dataclass(frozen=True)
class Snapshots:
    """These are the stored states of one run. `chosen` is the index of the projection time at which they are read."""

    reader: Reader
    stored: StoredStates
    chosen: int

    @property
    def model(self) -> Model:
        return self.reader.sampled.point.model

    @cached_property
    def _chains(self) -> Sequence[tuple[Floats, Floats]]:
        return self.stored.read()

    def _states(self, projection: int) -> Array:
        words = np.concatenate([packed[:, projection].reshape(-1, packed.shape[-1]) for packed, _ in self._chains])
        return _images(self.model, unpack(self.model, words), np.random.default_rng(0))

    @cached_property
    def states(self) -> Array:
        return self._states(self.chosen)

    @cached_property
    def weights(self) -> Floats:
        """The weight of each state. Their mean is 1."""
        weights = np.concatenate(
            [np.repeat(weights[:, self.chosen], packed.shape[2]) for packed, weights in self._chains]
        )
        return weights / weights.mean()

    def _series(self, values: Floats) -> Projected:
        """Return the means of values that are given by [state, time, column]."""
        length, times = block_length([len(packed) for packed, _ in self._chains]), values.shape[1]
        parts = np.split(values, np.cumsum([packed[:, 0, :, 0].size for packed, _ in self._chains])[:-1])
        tops, bottoms = [], []
        for part, (packed, weights) in zip(parts, self._chains, strict=True):
            edges, weights = np.arange(0, len(packed), length), weights[:, :times, None]
            tops.append(np.add.reduceat(weights * part.reshape(len(packed), -1, *part.shape[1:]).mean(axis=1), edges))
            bottoms.append(np.add.reduceat(weights, edges))
        return Projected(
            times=self.stored.times[:times],
            means=Fluctuating.ratio(tops, bottoms),
            block_steps=length * self.stored.reading_steps,
            width=self.stored.width,
            spacing=self.stored.spacing,
        )

    def expect(self, function: Function) -> Array:
        """Return the estimates of a function's mean, in the shape of its value."""
        times = range(usable_count(self.stored))
        states = (self.states if index == self.chosen else self._states(index) for index in times)
        values = np.stack([_values(function, one) for one in states], axis=1)
        shape, values = values.shape[2:], values.reshape(*values.shape[:2], -1)
        if not np.isfinite(values).all():
            raise InputError("The function gave a value that is not finite. Return a finite one for every snapshot.")
        series = self._series(values)
        reading = self.reader.read(series, lambda columns: columns, index=self.chosen)
        estimates = self.reader.estimates(series, reading, _ranges(self.model, function), Need.SNAPSHOTS)
        return np.reshape(list(map(above_rounding, estimates)), shape)
