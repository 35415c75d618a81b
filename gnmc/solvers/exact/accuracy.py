"""The errors of observables that diagonalization gives."""

import numpy as np

from gnmc.base.estimate import Estimate
from gnmc.observables.kinds import Values

_EPSILON = float(np.finfo(float).eps)


def admixture(energy: Estimate, gap: float) -> float:
    """Return the most that a computed state can hold of other levels, as an amplitude.

    That is its residual over the gap (Davis and Kahan's sin θ theorem). The energy's error is the residual.
    """
    residual = energy.error + _EPSILON * abs(energy.value)
    return residual / gap if residual < gap else 1.0


def with_errors(values: Values, admixed: float) -> dict[str, Estimate]:
    """Return the finite values, each with the error that this admixture of other levels can cause.

    The error is twice the admixture times the observable's fluctuation, for which we take its value, or at least 1.
    """
    relative = 2 * max(admixed, 4 * _EPSILON)
    finite = {name: float(value) for name, value in values.items() if np.isfinite(value)}
    return {name: Estimate(value, relative * max(abs(value), 1)) for name, value in finite.items()}
