"""One trajectory of hybrid Monte Carlo (Duane, Kennedy, Pendleton and Roweth, Phys. Lett. B 195, 216).

Each mode's mass is the action's mean curvature in it, so that all modes oscillate at about the same rate. The leapfrog
is adjusted to be exact for a mode that has just that curvature.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array
from gnmc.solvers.fields.action import Field
from gnmc.solvers.fields.modes import squared_norm

_JITTER = 0.2  # of a trajectory's length, against resonances


@dataclass(frozen=True)
class Dynamics:
    """How the modes move. The arrays are by [frequency, wave]."""

    spreads: Array  # 1/√mass
    angles: Array  # by which a trajectory turns each mode in its phase space
    leaps: int


@dataclass(frozen=True)
class Proposal:
    field: Field
    change: float  # of the energy of the fictitious motion; infinite if the trajectory has run away
    secants: Array | None  # the sums of Δgradient Δx and of Δx² over the leaps. Their ratio is the curvature.


def propose(
    start: Field, action: Callable[[Array, bool], Field], dynamics: Dynamics, random: np.random.Generator, learns: bool
) -> Proposal:
    """Follow a trajectory from random momenta. `action` is told whether a field is the last one."""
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
