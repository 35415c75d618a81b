"""The matrix correlator C_ij(τ) = ⟨O_i(t) O_j(t − τ)⟩ − ⟨O_i(t)⟩ ⟨O_j(t − τ)⟩ of the operators in `operator_basis.py`.

A solver averages *rows*, one for each lag τ from 0 on. A row holds the means ⟨O_i(t − τ)⟩, and then the upper triangle
of the symmetric part of ⟨O_i(t) O_j(t − τ)⟩. All lags use the same later times t, which are called *origins*. C(τ) is
then a sum of terms exp(−Eτ) with the true excitation energies E, even if the state at the origins is not yet fully
projected onto the ground state.
"""

import functools
from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.operator_basis import OperatorBasis

_OCCUPATIONS_AT_A_TIME = 1 << 18  # this many occupations, and the fields made from them, fit in the cache


def columns_per_lag(operators: int) -> int:
    return operators + operators * (operators + 1) // 2


@functools.lru_cache(maxsize=4)
def _triangle(operators: int) -> tuple[Ints, ...]:
    return np.triu_indices(operators)


def rows_of(basis: OperatorBasis, occupation: Array, lags: Sequence[int]) -> Floats:
    """Return rows by [group, lag, column], from occupations by [flavour, site, group, sample, path].

    The samples are evenly spaced in time, with the latest first, and `lags` counts in samples. Every second sample is
    an origin, provided that there are samples up to the longest lag before it. The number of samples and the longest
    lag must both be even.
    """
    flavors, sites, groups, samples, paths = occupation.shape
    # The even samples are put first and the odd ones after them, so that the samples of each lag are contiguous.
    by_parity = occupation.reshape(flavors, sites, groups, samples // 2, 2, paths).swapaxes(3, 4)
    states, size = by_parity.reshape(flavors, sites, -1), max(_OCCUPATIONS_AT_A_TIME // (flavors * sites), 256)
    values = np.hstack([basis.values(states[..., first : first + size]) for first in range(0, states.shape[2], size)])
    values = values.reshape(basis.size, groups, samples * paths).swapaxes(0, 1)
    # Single precision is fast, and it is accurate enough once each operator's mean has been subtracted.
    centre, count = values.mean(axis=2, keepdims=True), (samples - lags[-1]) // 2 * paths
    values, ones = values - centre, np.ones(count, np.float32)
    starts = [(lag % 2 * samples + lag) // 2 * paths for lag in lags]
    earlier = [values[..., start : start + count] for start in starts]
    shifts = np.stack([one @ ones for one in earlier], axis=1) / np.float64(count)
    products = np.stack([earlier[0] @ one.swapaxes(1, 2) for one in earlier], axis=1)
    means, (first, second) = shifts + centre.swapaxes(1, 2), _triangle(basis.size)
    symmetric = (products + products.swapaxes(2, 3))[..., first, second] / np.float64(2 * count)
    return np.concatenate([means, symmetric + _outer(means) - _outer(shifts)], axis=-1)


def _outer(means: Floats) -> Floats:
    """Return the upper triangle of the symmetric part of ⟨O_i(t)⟩ ⟨O_j(t − τ)⟩, from means by [..., lag, operator]."""
    first, second = _triangle(means.shape[-1])
    return (means[..., :1, first] * means[..., second] + means[..., :1, second] * means[..., first]) / 2


def matrices_of(rows: Floats, has_vanishing_means: bool) -> Floats:
    """Return the connected correlator by [..., lag, operator, operator], from mean rows by [..., lag, column].

    If a symmetry makes the means vanish, the measured means are not subtracted. A run may stay in one of two vacua, and
    its means are then not zero.
    """
    size = round(((9 + 8 * rows.shape[-1]) ** 0.5 - 3) / 2)  # the inverse of `columns_per_lag`
    matrices, (first, second) = np.empty((*rows.shape[:-1], size, size)), _triangle(size)
    entries = rows[..., size:] if has_vanishing_means else rows[..., size:] - _outer(rows[..., :size])
    matrices[..., first, second] = matrices[..., second, first] = entries
    return matrices


def in_other_basis(rows: Floats, vectors: Floats) -> Floats:
    """Return the rows by [..., lag, column] for the new operators O′_k = Σ_i vectors[i, k] O_i."""
    (size, count), (first, second) = vectors.shape, _triangle(len(vectors))
    left, right = (vectors[:, index] for index in _triangle(count))
    weights = left[first] * right[second] + np.where((first != second)[:, None], left[second] * right[first], 0)
    return np.concatenate([rows[..., :size] @ vectors, rows[..., size:] @ weights], axis=-1)
