"""This module tunes the modes' masses, the leaps of a trajectory, the length of a block and the projection time.

All Markov chains share these settings. They are reviewed after each round of the warm-up, and are fixed after it.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.solvers.fields.measurements.probes import are_varying, covariances
from gnmc.solvers.fields.modes import frequencies, waves_of
from gnmc.solvers.fields.plan import block_units
from gnmc.solvers.fields.settings import ENERGY, PROBES, SQUARED_ENERGY, SQUARED_ROUNDING, FieldPoint
from gnmc.solvers.fields.trajectory import Dynamics
from gnmc.stats.thresholds import ALARM

NODES = 40  # the number of frequencies at which masses are estimated; others are interpolated
_LEAST_MASS, _SOFT_MASS = 0.05, 0.25
_FIRST_LEAPS, _FEWEST_LEAPS, _MOST_LEAPS = 6, 3, 64
_BEST_CHANGE = 0.5  # the rms change of p²/2 + S at which four trajectories in five are accepted
_HARD_ANGLE, _SOFT_ANGLE = 1.2, 2.3
_MEMORY = 0.4  # the weight of the earlier rounds in a review's running means
_HARMLESS_ROUNDING = 0.05  # the rounding error of the action above which blocks are halved
# After the projection time is set, these many rounds pass before chains may be replaced, and before the time may be
# doubled or the tuning may settle.
_AGE_OF_SELECTION, _MATURE_AGE = 3, 4
_LASTING = (0.6, 0.25)  # the projection is doubled if a probe's autocorrelation exceeds these at either of its lags
_MOST_DOUBLINGS = 3


def _nodes(point: FieldPoint) -> Floats:
    plan = point.plan
    return np.geomspace(np.pi / (plan.slices * plan.spacing), np.pi / min(plan.step, plan.second_step), NODES)


def pooled_secants(point: FieldPoint, time: float, secants: Array) -> Floats:
    """Sum secants by [2, frequency, wave] over the frequencies near each node, and over equal momenta."""
    own, nodes, momenta = frequencies(secants.shape[1], time), _nodes(point)[:, None], waves_of(point.model).momenta
    is_near = np.abs(own - np.minimum(nodes, own[-1])) <= 1.5 * np.pi / time + nodes / 4
    return (is_near.astype(np.float32) @ secants).astype(float) @ (momenta[:, None] == momenta)


@dataclass(frozen=True)
class Tuning:
    """A tuning holds the current settings of the sampler, and the running means from which they are chosen."""

    slices: int
    block_units: int
    leaps: int
    age: int  # rounds since the projection time was set
    is_settled: bool
    roughness: float  # the mean squared change of p²/2 + S, times leaps⁴, which makes it independent of the leaps
    secants: Floats  # [2, node, wave]
    probes: Floats  # the probes' mean moments in the last round

    @staticmethod
    def first(point: FieldPoint) -> "Tuning":
        plan = point.plan
        secants, probes = np.zeros((2, NODES, point.model.sites - 1)), np.zeros((3 + len(plan.probe_lags), PROBES))
        units = math.gcd(block_units(point.model, plan.unit), plan.slices * plan.slice_units)
        return Tuning(plan.slices, units, _FIRST_LEAPS, 0, False, 0.0, secants, probes)

    def as_arrays(self) -> dict[str, Array]:
        return {field.name: np.array(getattr(self, field.name)) for field in fields(self)}

    @staticmethod
    def from_arrays(arrays: dict[str, Array]) -> "Tuning":
        stored = (arrays[field.name] for field in fields(Tuning))
        values: list[Any] = [one.copy() if one.ndim else one.item() for one in stored]
        return Tuning(*values)

    def row(self, point: FieldPoint) -> Floats:
        return np.array([self.slices, self.is_settled, self.leaps, self.block_units * point.plan.unit])

    def dynamics(self, point: FieldPoint, kicks: int) -> Dynamics:
        """Return the parameters of the motion, for a field with `kicks` kicks.

        The fermions can only lower the Gaussian's curvature of 1. The softest modes are far from Gaussian, and change
        most slowly, so a trajectory turns them by the largest angle.
        """
        changes, moves = self.secants
        masses = np.clip(np.divide(changes, moves, out=np.ones_like(moves), where=moves > 0), _LEAST_MASS, 1)
        own = frequencies(kicks, self.slices * point.plan.spacing)
        masses = np.column_stack([np.interp(own, _nodes(point), column) for column in masses.T])
        angles = _HARD_ANGLE + (_SOFT_ANGLE - _HARD_ANGLE) * np.minimum((1 - masses) / (1 - _SOFT_MASS), 1) ** 2
        return Dynamics((masses**-0.5).astype(np.float32), angles.astype(np.float32), self.leaps)

    def _is_too_short(self, point: FieldPoint, probes: Floats) -> bool:
        """Return whether some probe stays correlated for so long that the projection time should and may be doubled."""
        moments = (self.probes + probes) / 2
        variance, *lasting = covariances(moments[:, are_varying(moments)])
        may_double = not point.walk.projection_time and self.slices < point.plan.slices << _MOST_DOUBLINGS
        return may_double and bool(np.any(np.array(lasting) > np.array(_LASTING)[:, None] * variance))

    def reviewed(self, point: FieldPoint, means: dict[str, Floats]) -> "Tuning":
        """Return the tuning after a round, whose means are by [chain, ...]."""
        totals, probes, squared_change = (
            means["totals"].mean(axis=0),
            means["probes"].mean(axis=0),
            means["changes"].mean(),
        )
        share = _MEMORY * (self.age > 1)  # the first rounds are far from equilibrium
        roughness = share * self.roughness + (1 - share) * squared_change * self.leaps**4
        leaps = int(
            np.clip(round((roughness / _BEST_CHANGE**2) ** 0.25), _FEWEST_LEAPS, min(2 * self.leaps, _MOST_LEAPS))
        )
        is_precise = totals[SQUARED_ROUNDING] <= _HARMLESS_ROUNDING**2 or self.block_units == 1
        new = replace(
            self,
            block_units=self.block_units if is_precise else self.block_units // 2,
            leaps=leaps,
            age=self.age + 1,
            roughness=roughness,
            secants=_MEMORY * self.secants + means["secants"].sum(axis=0),
            probes=probes,
        )
        if new.age < _MATURE_AGE:
            return new
        if self._is_too_short(point, probes):
            return replace(new, slices=2 * self.slices, age=0, is_settled=False)
        return replace(new, is_settled=is_precise and 0.7 * self.leaps <= leaps <= 1.3 * self.leaps)

    def sources(self, totals: Floats) -> Ints:
        """Return the index of the chain whose field each chain goes on with, given their totals in the last round.

        Chains begin in all states that compete in mean-field theory. A chain whose energy is clearly higher than the
        lowest takes a copy of the lowest one's field.
        """
        energies, own = totals[:, ENERGY], np.arange(len(totals))
        spread = np.sqrt(max(np.mean(totals[:, SQUARED_ENERGY] - energies**2), 0))
        is_higher = (energies - energies.min() > ALARM * spread) & (self.age >= _AGE_OF_SELECTION)
        return np.where(is_higher, energies.argmin(), own)
