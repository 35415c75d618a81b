"""This module finds the chiral gap from a variational basis of operators, whose first one is the condensate σ.

Let C(τ) be their matrix of correlators. The generalised eigenproblem C(τ) v = λ C(0) v gives the combination v that
decays most slowly (Lüscher and Wolff, Nucl. Phys. B339 (1990) 222; Blossier et al., arXiv:0902.1265). Its own
correlator is then read like any other. Noise would favour a combination that happens to decay slowly, so each half of
the run is read with the combination that the other half has found.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnmc.analysis.gap import EffectiveMass, Gap, as_limit, effective_masses, level_of, limit_on_level, resolved_times
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, raising
from gnmc.base.estimate import Estimate
from gnmc.physics.matrix_correlator import in_other_basis, matrices_of
from gnmc.physics.model import Model
from gnmc.physics.operator_basis import has_vanishing_means, operator_basis
from gnmc.physics.variational import searched_states
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import (
    ALARM,
    DEPENDENT,
    EIGENVALUE_FALL,
    IMPURITY,
    LATEST_READING,
    LEAST_DECAY,
    LIKELY,
    LONGEST_SEPARATED,
    NEXT_LEVELS,
    PLATEAU_PRECISION,
    ROUNDING,
)

_FEWEST_TIMES = 5  # they give three readings of the level, which is the least that `find_limit` can fit

Connect = Callable[[Floats], Floats]  # takes rows to the connected correlator, by [..., lag, operator, operator]


@dataclass(frozen=True)
class _Eigenproblem:
    """This is the eigenproblem's solution at one lag. The slowest combination comes first, and each has variance 1."""

    lag: int
    values: Floats
    vectors: Floats  # [operator, combination]


def _solved(matrices: Floats) -> _Eigenproblem:
    """Solve at the first lag at which the slowest combination has decayed enough to differ from the others."""
    variances = matrices[0].diagonal()
    scales = np.where(variances > ROUNDING, np.maximum(variances, ROUNDING) ** -0.5, 0)
    sizes, directions = np.linalg.eigh(matrices[0] * np.outer(scales, scales))
    is_kept = sizes > DEPENDENT
    orthonormal = scales[:, None] * directions[:, is_kept] / np.sqrt(sizes[is_kept])
    for lag in range(1, len(matrices)):
        values, vectors = np.linalg.eigh(orthonormal.T @ matrices[lag] @ orthonormal)
        if values[-1] < EIGENVALUE_FALL:
            break
    return _Eigenproblem(lag, values[::-1], orthonormal @ vectors[:, ::-1])


def _correlators_of(rows: Fluctuating, connect: Connect, vectors: Floats) -> Fluctuating:
    """Return the matrix correlator of some combinations, which are given by [operator, combination]."""
    deviations = [in_other_basis(blocks, vectors) for blocks in rows.deviations]
    return Fluctuating(in_other_basis(rows.mean, vectors), deviations).apply(connect)


def _overlap_with_sigma(rows: Fluctuating, connect: Connect) -> Estimate:
    """Return the covariance of σ with the slowest combination v₀, with an error that includes the noise of v₀.

    By first-order perturbation theory, noise δC adds v_n [v_n·(δC(τ) − λ₀ δC(0))·v₀] / (λ₀ − λ_n) to v₀. So a level
    that σ does not reach can get a false overlap from a close one that it does reach. `lender` is the sum of the v_n,
    each times its covariance with σ and divided by λ₀ − λ_n.
    """
    matrices = connect(rows.mean)
    found = _solved(matrices)
    slowest, others = found.vectors[:, 0], found.vectors[:, 1:]
    lender = others @ (matrices[0, 0] @ others / np.maximum(found.values[0] - found.values[1:], ROUNDING))
    own = _correlators_of(rows[[0, found.lag]], connect, np.column_stack([slowest, np.eye(len(slowest))[0], lender]))
    return own.apply(lambda c: c[..., 0, 0, 1] + c[..., 1, 0, 2] - found.values[0] * c[..., 0, 0, 2]).estimate()


def _slowest_correlators(rows: Fluctuating, connect: Connect) -> list[Fluctuating]:
    """Return the correlators of the few slowest combinations, cross-fitted. Each ends where it is lost in noise."""
    halves = [_solved(connect(half)).vectors for half in rows.half_means()]
    count = min(1 + NEXT_LEVELS, *(vectors.shape[1] for vectors in halves))
    by_earlier, by_later = (_correlators_of(rows, connect, vectors[:, :count]) for vectors in halves)
    matrix = by_later.spliced(by_earlier)
    return [matrix[: resolved_times(matrix[:, index, index]), index, index] for index in range(count)]


def _stays_above(level: Estimate, times: Floats, correlator: Fluctuating, shortest: float) -> bool:
    """Return whether another combination's effective mass ends above a level.

    A lower level that the basis describes badly has a small share in a combination that decays fast at first. That
    combination's effective mass then keeps falling. One that is lost in noise at once shows no such share.
    """
    if (resolved := len(correlator.mean)) < _FEWEST_TIMES - 1:
        return True
    other, _ = level_of(times[: resolved - 1], effective_masses(times[:resolved], correlator), shortest)
    return other.value - LIKELY * other.error > level.value


def unvisited_level(model: Model, row: Floats) -> float:
    """Return the lowest excess energy of a mean-field state whose densities lie beyond the fluctuations of the run.

    Such a false vacuum is a level too, and σ reaches it by tunnelling. No correlator of the run can show it. The
    distance is Mahalanobis's, in the waves of the densities that the basis has. `row` is the run's mean row.
    """
    states, is_odd = searched_states(model), has_vanishing_means(model)
    covariances = matrices_of(row[:1], is_odd)[0]
    basis = operator_basis(model, len(covariances))
    linear = np.flatnonzero(basis.degrees == 1)
    spread = covariances[np.ix_(linear, linear)] + (DEPENDENT * covariances[0, 0] + ROUNDING) * np.eye(len(linear))
    for state in states:
        offset = basis.density_waves(state.occupations) - (0 if is_odd else row[0, linear])
        if offset @ np.linalg.solve(spread, offset) > ALARM**2:
            return state.energy - states[0].energy
    return np.inf


def analyse_basis(model: Model, lags: Floats, rows: Fluctuating, hidden_level: float = np.inf) -> Gap | None:
    """Return the chiral gap or an upper limit on it, or None if the basis shows neither.

    `rows` are those of `physics/matrix_correlator.py`, at these lags. There may be a level at `hidden_level` that
    the run can't have seen.
    """
    connect = partial(matrices_of, has_vanishing_means=has_vanishing_means(model))
    if min(connect(half)[0, 0, 0] for half in rows.half_means()) <= ROUNDING:
        return None
    if abs((overlap := _overlap_with_sigma(rows, connect)).value) <= ALARM * overlap.error:
        return None
    correlator, *others = _slowest_correlators(rows, connect)
    if (resolved := len(correlator.mean)) < 2:
        return None
    times = lags[:resolved]
    masses, limit = effective_masses(times, correlator), limit_on_level(times, correlator)
    if limit.value * times[-1] < LEAST_DECAY:
        return None
    curve = EffectiveMass(times.tolist(), masses.estimates(), 0)
    if model.sites > LONGEST_SEPARATED:
        return as_limit(
            limit, curve, "On so long a chain, levels may lie too close together for the basis of operators"
        )
    if hidden_level < limit.value:
        return as_limit(limit, curve, "A state that the run has not visited may lie lower")
    if resolved < _FEWEST_TIMES:
        return as_limit(limit, curve, "The correlator decays within a few samples")
    shortest = min(1 / limit.value, LATEST_READING * lags[-1])
    level, reading = level_of(times[:-1], masses, shortest)
    # This is −ln of the level's share in the correlator at the time 0.
    lost = np.diff(times)[: reading.index + 1] @ (masses.mean[: reading.index + 1] - level.value)
    if not reading.is_reached or lost > IMPURITY or level.error > PLATEAU_PRECISION * level.value:
        return as_limit(limit, curve, "The effective mass shows no clear plateau", raising(STEPS))
    if not all(_stays_above(level, lags, other, shortest) for other in others):
        return as_limit(limit, curve, "Another combination of the operators may hold a lower level")
    return Gap(level, replace(curve, chosen=reading.index))


def best_of(from_sigma: Gap, from_basis: Gap | None) -> Gap:
    """Return the value with the smaller error, or the tighter limit if neither has a value."""

    def rank(gap: Gap) -> tuple[int, float]:
        if gap.estimate is None:
            return 2, 0
        return (0, gap.estimate.error) if gap.estimate.upper_limit is None else (1, gap.estimate.upper_limit)

    return min(from_sigma, from_basis or from_sigma, key=rank)
