"""The lowest levels of a sector, one after another, each checked by its residual."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from gnmc.base.arrays import Floats
from gnmc.base.errors import GnmcError
from gnmc.base.estimate import Estimate
from gnmc.exact.hamiltonian import Hamiltonian
from gnmc.exact.size import KRYLOV_VECTORS

MAX_RESTARTS = 1000
_DENSE_DIMENSION = 200
_TOLERANCE = 1e-13  # of the spectrum's width
_ACCEPTED_RESIDUAL = 1e-11


@dataclass(frozen=True)
class Level:
    energy: Estimate  # total; some eigenvalue lies within its error
    vector: Floats


def levels_of(hamiltonian: Hamiltonian, start: Floats | None = None) -> Iterator[Level]:
    """In rising order. Each is moved out of the way of the next search, so degenerate levels all appear."""
    dimension, ceiling = hamiltonian.dimension, hamiltonian.ceiling
    if 0 < dimension <= _DENSE_DIMENSION:
        matrix = np.array([hamiltonian.apply(row) for row in np.eye(dimension)])
        yield from (_checked(hamiltonian, vector.copy()) for vector in np.linalg.eigh(matrix)[1].T)
        return

    found: list[Level] = []

    def deflated(vector: Floats) -> Floats:
        result = hamiltonian.apply(vector)
        result -= ceiling * vector
        for level in found:
            result += (ceiling - level.energy.value) * (level.vector @ vector) * level.vector
        return result

    operator = LinearOperator((dimension, dimension), deflated, dtype=float)
    for index in range(dimension):
        guess = np.random.default_rng(index).standard_normal(dimension) if start is None else start
        try:
            _, vectors = eigsh(
                operator, 1, which="SA", v0=guess, ncv=KRYLOV_VECTORS, tol=_TOLERANCE, maxiter=MAX_RESTARTS
            )
        except ArpackError:
            raise _failure(hamiltonian, f"in {MAX_RESTARTS} restarts") from None
        found.append(_checked(hamiltonian, vectors[:, 0].copy()))
        del vectors, guess
        yield found[-1]


def _checked(hamiltonian: Hamiltonian, vector: Floats) -> Level:
    vector /= np.linalg.norm(vector)
    image = hamiltonian.apply(vector)
    energy = float(np.sum(vector * image))  # pairwise, unlike a dot product
    residual = float(np.linalg.norm(image - energy * vector))
    if not residual <= _ACCEPTED_RESIDUAL * (hamiltonian.ceiling - energy):
        raise _failure(hamiltonian, f"beyond a residual of {residual:.1e}")
    return Level(Estimate(energy, residual), vector)


def _failure(hamiltonian: Hamiltonian, how: str) -> GnmcError:
    return GnmcError(
        f"Lanczos did not converge {how} at {hamiltonian.model}: some levels lie too close together. "
        "Ask for fewer --levels, or use a smaller lattice or coupling."
    )
