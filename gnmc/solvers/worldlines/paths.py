"""The times at which a sweep records the state, for correlators and snapshots."""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.solvers.worldlines.settings import PATH_MARGINS, STRIPS, WorldLinePoint
from gnmc.solvers.worldlines.updates.kinks import TICKS

_ORIGIN_SPACING, _FEWEST_ORIGINS, _MOST_ORIGINS = 16, 4, 64  # the first in the model's unit


class PathPlan(NamedTuple):
    ticks: Ints
    pairs: Ints  # [reading, origin, lag]: which of those times
    snapshots: Ints
    basis: Ints  # the samples of the matrix correlator


def path_plan(point: WorldLinePoint, beta: float) -> PathPlan:
    """Between open ends, each reading keeps its margin from both, and snapshots lie in the middle quarter."""
    lags, is_cold = np.array(point.lags), not point.model.temperature
    count = int(np.clip(beta / (_ORIGIN_SPACING * point.model.time_unit), _FEWEST_ORIGINS, _MOST_ORIGINS))
    margins, shares = (
        np.array(PATH_MARGINS if is_cold else [0])[:, None] * beta / STRIPS,
        (np.arange(count) + 0.5) / count,
    )
    origins = margins + shares * (beta - 2 * margins - lags.max(initial=0) * is_cold)
    if is_cold and len(lags) > 1:  # on a common grid, they share many of their later times
        step = min(lags[min(len(lags) - 1, 4)], beta / STRIPS)
        origins = np.round(origins / step) * step
    spread = (np.arange(point.snapshots_per_chain) + 0.5) / max(point.snapshots_per_chain, 1)
    times = np.append(origins[..., None] + lags, beta * (3 / 8 + spread / 4 if is_cold else spread))
    times = np.append(times, point.plan.basis.times(beta) if point.plan.basis else ())
    ticks, which = np.unique(
        np.round(times / beta * 2**30).astype(np.int64) % 2**30 * (TICKS >> 30), return_inverse=True
    )
    pairs, snapshots, basis = np.split(which, np.cumsum([origins.size * len(lags), len(spread)]))
    return PathPlan(ticks, pairs.reshape(*origins.shape, len(lags)), snapshots, basis)
