"""This module makes one trajectory of hybrid Monte Carlo (Duane, Kennedy, Pendleton and Roweth, Phys. Lett. B 195,
216).

Each mode's mass is the action's mean curvature in it, so that all modes oscillate at about the same rate. The leapfrog
is adjusted to be exact for a mode that has just that curvature. A *leap* is one step of the leapfrog.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array
from gnmc.solvers.fields.action import Field
from gnmc.solvers.fields.modes import squared_norm

_JITTER = 0.2  # a trajectory's length varies at random by up to this fraction, to avoid resonances


@dataclass(frozen=True)
class Dynamics:
    """These are the parameters of the modes' motion. The arrays are by [frequency, wave]."""

    spreads: Array  # 1/√mass
    angles: Array  # the angle by which a whole trajectory turns each mode in its phase space
    leaps: int


@dataclass(frozen=True)
class Proposal:
    """A proposal is the end of a trajectory, before Metropolis's rule is applied."""

    field: Field
    change: float  # the change of p²/2 + S, or infinity if the trajectory has diverged
    secants: Array | None  # the sums of Δgradient Δx and of Δx² over the leaps. Their ratio is the curvature.


def propose(
    start: Field, action: Callable[[Array, bool], Field], dynamics: Dynamics, random: np.random.Generator, learns: bool
) -> Proposal:
    """Follow a trajectory from random momenta, and return its end.

    The second argument of `action` says whether the field is the trajectory's last. Secants are summed if `learns`.
    """
    angles = np.float32(random.uniform(1 - _JITTER, 1 + _JITTER) / dynamics.leaps) * dynamics.angles
    push, drift = np.tan(angles / 2) * dynamics.spreads, np.sin(angles) * dynamics.spreads
    momenta = random.standard_normal(angles.shape, np.float32)
    field, before = start, start.action + squared_norm(momenta) / 2
    secants, impulse = np.zeros((2, *angles.shape), np.float32) if learns else None, push * start.gradient
    for leap in range(dynamics.leaps):
        momenta -= impulse
        move, last = drift * momenta, field
        field = action(last.modes + move, leap == dynamics.leaps - 1)
        if not (math.isfinite(field.action) and np.isfinite(field.gradient[0]).all()):
            return Proposal(start, math.inf, None)
        impulse = push * field.gradient
        momenta -= impulse
        if secants is not None:
            secants += (field.gradient - last.gradient) * move, move * move
    return Proposal(field, field.action + squared_norm(momenta) / 2 - before, secants)
