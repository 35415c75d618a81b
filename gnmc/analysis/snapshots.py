"""Stored occupations, and the mean of any function of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gnmc.analysis.estimates import above_rounding, random_states
from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.physics.model import Model
from gnmc.physics.packing import unpack
from gnmc.physics.symmetries import flavor_orbits, symmetries
from gnmc.stats.blocks import Fluctuating, block_length
from gnmc.stats.decay import find_limit
from gnmc.stats.gamma import error_of_few, error_with_tail, event_size, has_rare_events
from gnmc.stats.thresholds import REACH

_BLOCKS = 1024

Function = Callable[[Array], Any]


def _images(model: Model, states: Array, random: np.random.Generator) -> Array:
    """Each under a random symmetry, since a run may have stayed in one vacuum."""
    operations = symmetries(model)
    chosen = random.integers(len(operations), size=len(states))
    for index, operation in enumerate(operations):
        states[chosen == index] = states[chosen == index][..., operation.sites(model.sites)] ^ operation.swaps_holes
    orbits, order = flavor_orbits(model), np.argsort(flavor_orbits(model), kind="stable")
    shuffled = np.argsort(orbits + random.random((len(states), model.flavors)), axis=1)[:, np.argsort(order)]
    return states[np.arange(len(states))[:, None], shuffled].view(np.int8)


def _values(function: Function, states: Array) -> Floats:
    """The function gets wide integers, which neither wrap round nor overflow, and a part of them at a time."""
    parts = []
    for part in np.array_split(states, -(-states.size // (1 << 22))):
        parts.append(np.asarray(function(part.astype(np.int64))))
        if parts[-1].shape[:1] != part.shape[:1] or parts[-1].dtype.kind not in "biuf":
            raise InputError(
                f"For {len(part)} snapshots the function gave {parts[-1].dtype} values of the shape {parts[-1].shape}. "
                "Return a real number, or a row of them, for each."
            )
    return np.concatenate(parts).astype(float)


@dataclass(frozen=True)
class Snapshots:
    """`read` gives, for each independent series, the packed states by [reading, projection, state, word] and the
    weights by [reading, projection]."""

    model: Model
    read: Callable[[], Sequence[tuple[Floats, Floats]]]
    projections: Floats
    chosen: int
    rare_share: float  # of all that the run has seen, which one rare state would take
    slow_share: float = 0.0  # of a function's scatter, by which slow modes may move its mean
    is_frozen: bool = False  # the series may each lie in a state of their own

    @cached_property
    def _series(self) -> Sequence[tuple[Floats, Floats]]:
        return self.read()

    def _states(self, projection: int) -> Array:
        words = np.concatenate([packed[:, projection].reshape(-1, packed.shape[-1]) for packed, _ in self._series])
        return _images(self.model, unpack(self.model, words), np.random.default_rng(0))

    @cached_property
    def states(self) -> Array:
        return self._states(self.chosen)

    @cached_property
    def weights(self) -> Floats:
        """Their mean is 1."""
        weights = np.concatenate(
            [np.repeat(weights[:, self.chosen], packed.shape[2]) for packed, weights in self._series]
        )
        return weights / weights.mean()

    def _means(self, values: Floats) -> Fluctuating:
        """From [state, projection, column]."""
        counts = [len(packed) for packed, _ in self._series]
        parts = np.split(values, np.cumsum([packed[:, 0, :, 0].size for packed, _ in self._series])[:-1])
        tops, bottoms = [], []
        for part, (packed, weights) in zip(parts, self._series, strict=True):
            edges, weights = (
                np.arange(0, len(packed), block_length(counts, _BLOCKS)),
                weights[..., None] * packed.shape[2],
            )
            tops.append(np.add.reduceat(weights * part.reshape(len(packed), -1, *part.shape[1:]).mean(axis=1), edges))
            bottoms.append(np.add.reduceat(weights, edges))
        return Fluctuating.ratio(tops, bottoms)

    def expect(self, function: Function) -> Array:
        """Estimates, in the shape of the function's value."""
        states = (
            self.states if index == self.chosen else self._states(index) for index in range(len(self.projections))
        )
        values = np.stack([_values(function, one) for one in states], axis=1)
        shape, values = values.shape[2:], values.reshape(*values.shape[:2], -1)
        if not np.isfinite(values).all():
            raise InputError("The function gave a value that is not finite. Return a finite one for every snapshot.")
        means, scatter = self._means(values), values[:, self.chosen].std(axis=0)
        biases = find_limit(self.projections, means).biases[self.chosen] if len(self.projections) > 1 else 0 * scatter
        means, biases = means[self.chosen], np.hypot(biases, self.slow_share * scatter)
        if self.is_frozen and len(means.deviations) > 1:
            biases = np.hypot(biases, np.std([one.mean(axis=0) for one in means.deviations], axis=0, ddof=1))
        with np.errstate(all="ignore"):
            strange = _values(function, random_states(self.model)).reshape(-1, len(scatter)) - means.mean
        unseen = max(self.rare_share, 1 / len(values)) * np.sqrt(
            np.mean(np.nan_to_num(strange, posinf=0, neginf=0) ** 2, axis=0)
        )
        return np.reshape(
            [_estimate(means[column], *pair) for column, pair in enumerate(zip(unseen, biases, strict=True))], shape
        )


def _estimate(mean: Fluctuating, unseen: float, bias: float) -> Estimate:
    series = mean.deviations
    error = max(error_of_few(series), error_with_tail(series))
    rare = math.hypot(unseen * (REACH if has_rare_events(series) or error < unseen else 1), REACH * event_size(series))
    return above_rounding(mean.estimate(error).allowing(rare).allowing(bias))
