"""This module bounds the errors of the observables that diagonalization gives."""

import numpy as np

from gnmc.base.estimate import Estimate
from gnmc.observables.kinds import Values

_EPSILON = float(np.finfo(float).eps)


def admixture(energy: Estimate, gap: float) -> float:
    """Return an upper bound on the amplitude of other levels in a computed state.

    The bound is the residual |Hψ − Eψ| over the gap (Davis and Kahan's sin θ theorem). The residual is the error of
    `energy`.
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
