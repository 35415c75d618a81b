"""Where each flavour lies. The warm-up uses this to tell apart states that have the same total density."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model
from gnmc.physics.moments import by_orbit
from gnmc.physics.symmetries import flavor_orbits
from gnmc.solvers.worldlines.updates.kinks import BOND_BITS, FLAVOR_BITS, FLAVOR_SHIFT, TICKS, TIME_SHIFT, Lines

MEAN, SQUARE, EARLY_TIMES_LATE = range(3)
_EARLY, _LATE = (2 / 8, 3 / 8), (5 / 8, 6 / 8)  # fractions of the imaginary time


def mean_occupations(lines: Lines, begin: float, end: float) -> Floats:
    """Return the occupations by [flavour, site], averaged between two fractions of the imaginary time."""
    kinks, sites = lines.kinks, lines.start.shape[1]
    rows, bonds = ((kinks & FLAVOR_BITS) >> FLAVOR_SHIFT) * sites, (kinks & BOND_BITS) >> 1
    moved = (2 * (kinks & 1) - 1) * np.clip((end - (kinks >> TIME_SHIFT) / TICKS) / (end - begin), 0, 1)
    left, right = (np.bincount(rows + (bonds + side) % sites, moved, lines.start.size) for side in (0, 1))
    return lines.start + (right - left).reshape(lines.start.shape)


def arrangement_moments(model: Model, lines: Lines) -> Floats:
    """Return moments of one path's occupations, by [moment, flavour, orbit of sites].

    The occupations are averaged over an early and over a late stretch of time, and over the flavours and sites that
    symmetries relate. The moments are the mean of the two stretches, its square, and their product.
    """
    members = flavor_orbits(model)[:, None] == flavor_orbits(model)
    profiles = np.array([mean_occupations(lines, *stretch) - 0.5 for stretch in (_EARLY, _LATE)])
    early, late = by_orbit(model, members / members.sum(axis=1, keepdims=True) @ profiles)
    return np.array([(early + late) / 2, (early + late) ** 2 / 4, early * late])


def lasting_covariance(moments: Floats) -> float:
    """Return the largest covariance of an early with a late occupation, from means by [chain, moment, ...].

    It is p (1 − p) if a share p of all paths stays in another arrangement than the rest. An occupation that
    mostly changes between the two stretches does not count, since its covariance is noisy.
    """
    pooled = moments.mean(axis=0)
    covariances, variances = pooled[[EARLY_TIMES_LATE, SQUARE]] - pooled[MEAN] ** 2
    return float(np.max(covariances[covariances > variances / 2], initial=0))
