"""Control variates: series whose means are known to be zero, and whose noise is subtracted from that of others."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.thresholds import FOLDS, SAMPLES_PER_CONTROL

_DEPENDENT = 1e-7  # a smaller eigenvalue of the controls' correlation matrix may be rounding


def controlled(series: Floats, controls: Floats, fitted: int) -> Floats:
    """Subtract the best combination of controls from a series. Both begin with the axes [block, chain, slot].

    The coefficients are fitted to the first `fitted` slots. They are cross-fitted: each stretch of the blocks takes its
    own from the other stretches, so that the fit adds no bias. With too few samples the series is returned as it is.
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
