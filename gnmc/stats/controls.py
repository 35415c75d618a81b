"""Reduces the noise of a series with control variates, which are series whose means are known to be zero.

For controls c_k, the series y − Σ_k b_k c_k has the same mean as y for any fixed coefficients b_k. Its variance is
least if the b_k are those of the linear regression of y on the c_k.
"""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.thresholds import FOLDS, SAMPLES_PER_CONTROL

# An eigenvalue of the controls' correlation matrix below this fraction of the largest one may be rounding error.
_DEPENDENT = 1e-7


def controlled(series: Floats, controls: Floats, fitted: int) -> Floats:
    """Return the series less the linear combination of the controls that minimises its variance.

    `controls` is indexed by [block, chain, slot, control], and `series` by [block, chain, slot, ...]. The *slots* are
    separate measurements within one block. The coefficients are fitted to the first `fitted` slots, and applied to all.

    The coefficients are cross-fitted, so that the fit adds no bias: the blocks are split into `FOLDS` stretches, and
    each stretch uses coefficients that were fitted to the others. With too few samples the series is returned as it is.
    """
    sizes = controls[:, :, :fitted].std(axis=(0, 1, 2))
    controls, flat = controls[..., sizes > 0] / sizes[sizes > 0], series.reshape(*series.shape[:3], -1)
    if len(flat) < FOLDS or flat[:, :, :fitted, 0].size < SAMPLES_PER_CONTROL * controls.shape[-1]:
        return series
    result, centred = flat.copy(), flat[:, :, :fitted] - flat[:, :, :fitted].mean(axis=(0, 1, 2))
    for fold in np.array_split(np.arange(len(flat)), FOLDS):
        design = np.delete(controls[:, :, :fitted], fold, axis=0)
        design = (design - design.mean(axis=(0, 1, 2))).reshape(-1, controls.shape[-1])
        products = design.T @ np.delete(centred, fold, axis=0).reshape(len(design), -1)
        result[fold] -= controls[fold] @ (np.linalg.pinv(design.T @ design, _DEPENDENT, hermitian=True) @ products)
    return result.reshape(series.shape)
