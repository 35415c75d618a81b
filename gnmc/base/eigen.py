"""Eigenvalues and eigenvectors of symmetric matrices.

LAPACK's divide-and-conquer algorithm is fast, but now and then fails to converge where eigenvalues cluster tightly, as
they do at strong coupling. The slower QR algorithm is then used instead.
"""

import numpy as np
from numpy.typing import ArrayLike

from gnmc.base.arrays import Floats


def eigenpairs(matrices: ArrayLike) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of one matrix or a stack of them, as `numpy.linalg.eigh` does."""
    stack = np.asarray(matrices, float)
    try:
        return np.linalg.eigh(stack)
    except np.linalg.LinAlgError:
        return eigenpairs_by_qr(stack)


def eigenpairs_by_qr(stack: Floats) -> tuple[Floats, Floats]:
    from scipy.linalg import eigh  # slow to import, and seldom needed

    levels, vectors = np.empty(stack.shape[:-1]), np.empty(stack.shape)
    for index in np.ndindex(stack.shape[:-2]):
        levels[index], vectors[index] = eigh(stack[index], driver="ev")
    return levels, vectors
