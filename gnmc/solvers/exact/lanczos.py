"""This module finds the lowest levels of a sector one after another, and checks each by its residual |Hψ − Eψ|.

The Lanczos recurrence needs three vectors, however long it runs. If there is no room to keep all Krylov vectors, it
runs a second time to add up the eigenvector.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy
from scipy.sparse.linalg import LinearOperator, cg

from gnmc.base.arrays import Floats
from gnmc.base.eigen import eigenpairs
from gnmc.base.errors import GnmcError
from gnmc.base.estimate import Estimate
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.size import KEPT_BYTES

MAX_ITERATIONS = 20_000
_ATTEMPTS = 6  # if rounding spoils a search, it is repeated from its result, up to this many times in all
_DENSE_DIMENSION = 200
_TOLERANCE = 1e-13  # the residual at which a search ends, relative to the spectrum's width
_ACCEPTED_RESIDUAL = 1e-11
_CHECK_EVERY = 4
# An operator reaches a level if their overlap exceeds this. Where symmetry forbids it, rounding leaves far less.
LEAST_OVERLAP = 1e-6
SETTLED = 1e-10  # the relative change of a correlator at which its recurrence ends
SOLVED = 1e-10  # the relative residual of a linear system
NOTHING = 1e-18  # a vector with a smaller squared norm counts as zero
_BLAS_LENGTH = 1 << 30
# Once in a million times, a random vector has less than this fraction of its mean weight in a given level.
_UNLUCKY_WEIGHT = 1e-12

Operator = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Level:
    """A level is a computed eigenvector with its energy."""

    energy: Estimate  # the total energy, whose error is the residual, so some eigenvalue lies within it
    vector: Floats


@dataclass(frozen=True)
class RitzValues:
    """Ritz values are the eigenvalues of the Hamiltonian within the Krylov space that has been spanned so far."""

    energies: Floats  # in rising order
    weights: Floats  # the squared overlaps with the normalised start, which sum to 1
    residuals: Floats  # some level lies within this distance of each
    is_last: bool  # the recurrence has spanned all that the start reaches, or has hit its limit of iterations


@dataclass(frozen=True)
class Correlator:
    values: Floats  # by time
    lowest: float  # the lowest energy of excitation that has any weight, or NaN if none has


def _add_multiple(total: Floats, factor: float, vector: Floats) -> None:
    """Add factor × vector to `total` in place. This goes in pieces, since BLAS has 32-bit lengths."""
    for first in range(0, len(total), _BLAS_LENGTH):
        daxpy(vector[first:][:_BLAS_LENGTH], total[first:][:_BLAS_LENGTH], a=factor)


def _recurrence(operator: Operator, start: Floats) -> Iterator[tuple[Floats, float, float]]:
    """Yield each Lanczos vector, with the tridiagonal matrix's entries on and below the diagonal in its column."""
    last, vector, below = None, start / np.linalg.norm(start), 0.0
    while True:
        image = operator(vector)
        if last is not None:
            _add_multiple(image, -below, last)
        diagonal = float(image @ vector)
        _add_multiple(image, -diagonal, vector)
        below = float(np.linalg.norm(image))
        yield vector, diagonal, below
        image *= 1 / below
        last, vector = vector, image


def _weight_below(limit: float, diagonals: list[float], belows: list[float]) -> float:
    """Return an upper bound on the start's weight in the levels below `limit`, which must lie below all Ritz values.

    By the inequality of Chebyshev, Markov and Stieltjes, it is 1/Σ p_k(limit)², where p_k are the Lanczos polynomials.
    """
    last, polynomial, above, squares = 0.0, 1.0, 0.0, 1.0
    for diagonal, below in zip(diagonals, belows, strict=True):
        last, polynomial, above = polynomial, ((limit - diagonal) * polynomial - above * last) / below, below
        squares += polynomial * polynomial
    return 1 / squares


def _lowest_vector(operator: Operator, start: Floats, ceiling: float, limit: float) -> Floats | None:
    """Return the lowest eigenvector, or None as soon as its level is all but certain to lie above `limit`."""
    diagonals, belows = [], []
    kept: list[Floats] = []
    for count, (vector, diagonal, below) in enumerate(_recurrence(operator, start), 1):
        diagonals.append(diagonal)
        belows.append(below)
        kept = [*kept, vector] if count * vector.nbytes <= KEPT_BYTES else []
        if count % _CHECK_EVERY and below > _TOLERANCE * abs(ceiling - diagonal) and count < MAX_ITERATIONS:
            continue
        (value,), weights = eigh_tridiagonal(diagonals, belows[:-1], select="i", select_range=(0, 0))
        residual = below * abs(weights[-1, 0])
        if residual <= _TOLERANCE * abs(ceiling - value) or count >= MAX_ITERATIONS:
            break
        if value > limit and _weight_below(limit, diagonals, belows) * len(start) < _UNLUCKY_WEIGHT:
            return None
    result = np.zeros_like(start)
    for weight, vector in zip(weights[:, 0], kept or (step[0] for step in _recurrence(operator, start)), strict=False):
        _add_multiple(result, weight, vector)
    return result


def _without(matrix: SectorMatrix, levels: list[Level]) -> Operator:
    """Return the Hamiltonian with these levels moved to the top of the spectrum. The list may still grow."""

    def deflated(vector: Floats) -> Floats:
        result = matrix.apply(vector)
        for level in levels:
            result += (matrix.ceiling - level.energy.value) * (level.vector @ vector) * level.vector
        return result

    return deflated


def divided_by_excitation(matrix: SectorMatrix, levels: list[Level], energy: float, vector: Floats) -> Floats:
    """Return (H − energy)⁻¹ times a vector that has no part in these levels. All other levels must lie higher."""
    if vector @ vector <= NOTHING * matrix.model.mean_hopping**2:
        return np.zeros_like(vector)
    deflated = _without(matrix, levels)
    operator = LinearOperator((len(vector),) * 2, lambda one: deflated(one) - energy * one, dtype=float)
    solution, failure = cg(operator, vector, rtol=SOLVED, maxiter=MAX_ITERATIONS)
    if failure:
        raise GnmcError(
            f"The stiffness or the bond susceptibility did not converge at {matrix.model}: some level lies too close "
            "to the lowest. Use a smaller lattice or coupling."
        )
    return solution


def gap_above(matrix: SectorMatrix, levels: list[Level]) -> float:
    """Return the gap from the lowest levels to the rest of their sector. It may be underestimated, by up to half.

    The search begins with a random vector, so it also finds a level that the search for the lowest could not resolve.
    """
    energy, start = levels[0].energy, np.random.default_rng(len(levels)).standard_normal(matrix.dimension)
    diagonals, belows = [], []
    for count, (_, diagonal, below) in enumerate(_recurrence(_without(matrix, levels), start), 1):
        diagonals.append(diagonal)
        belows.append(below)
        is_whole = below <= _TOLERANCE * (matrix.ceiling - energy.value) or count >= MAX_ITERATIONS
        if count % _CHECK_EVERY and not is_whole:
            continue
        (value,), weights = eigh_tridiagonal(diagonals, belows[:-1], select="i", select_range=(0, 0))
        gap, residual = value - energy.value, below * abs(weights[-1, 0])
        if is_whole or residual <= _TOLERANCE * (matrix.ceiling - energy.value):
            break
        if gap > 0 and _weight_below(value - gap / 2, diagonals, belows) * len(start) < _UNLUCKY_WEIGHT:
            return gap / 2
    return max(gap - residual, 0.0)


def levels_of(
    matrix: SectorMatrix, start: Floats | None = None, limit: Callable[[], float] = lambda: np.inf
) -> Iterator[Level]:
    """Yield the sector's levels in rising order, at least up to the energy `limit()`.

    Each is shifted to the top of the spectrum before the next search, so degenerate levels appear with their
    multiplicity.
    """
    dimension, ceiling, margin = matrix.dimension, matrix.ceiling, matrix.model.hamiltonian.hopping.max()
    if 0 < dimension <= _DENSE_DIMENSION:
        values, vectors = eigenpairs([matrix.apply(row) for row in np.eye(dimension)])
        yield from (_measured(matrix, vector.copy()) for vector in vectors.T[values < ceiling - margin])
        return

    found: list[Level] = []

    deflated = _without(matrix, found)
    for index in itertools.count() if dimension else ():
        guess = np.random.default_rng(index).standard_normal(dimension) if start is None else start
        for _ in range(_ATTEMPTS):
            lowest = _lowest_vector(deflated, guess, ceiling, min(limit(), ceiling - margin))
            if lowest is None or lowest @ deflated(lowest) > (ceiling - margin) * (lowest @ lowest):
                return
            level = _measured(matrix, guess := lowest)
            if level.energy.error <= _ACCEPTED_RESIDUAL * (ceiling - level.energy.value):
                break
        else:
            raise GnmcError(
                f"Lanczos did not converge beyond a residual of {level.energy.error:.1e} at {matrix.model}: some "
                "levels lie too close together. Ask for fewer --levels, or use a smaller lattice or coupling."
            )
        found.append(level)
        yield level


def ground_state(matrix: SectorMatrix) -> Level:
    """Return the ground state of a model without a sign problem, from a start that has all the symmetries."""
    basis = matrix.basis
    uniform = np.maximum(basis.norms.min() / basis.norms, 1e-6)  # the sum of all configurations, with a floor
    start = np.exp(-0.5 * basis.model.time_unit * (basis.potential - basis.potential.min()))
    # A dense solver could mix the ground state with a nearly degenerate level. So we project the uniform state on all
    # levels that it can't tell apart.
    if matrix.dimension <= _DENSE_DIMENSION:
        energies, vectors = eigenpairs([matrix.apply(row) for row in np.eye(matrix.dimension)])
        lowest = vectors[:, energies <= energies[0] + _ACCEPTED_RESIDUAL * (matrix.ceiling - energies[0])]
        return _measured(matrix, lowest @ (lowest.T @ uniform))
    # The floor of 1e-6 gives the start some overlap with a state that is lowest only through its kinetic energy.
    return next(levels_of(matrix, (start + 1e-6) * uniform))


def ritz_values(matrix: SectorMatrix, start: Floats) -> Iterator[RitzValues]:
    """Yield ever better approximations to the levels that the start contains, as its recurrence grows."""
    diagonals, belows, check = [], [], _CHECK_EVERY
    for count, (_, diagonal, below) in enumerate(_recurrence(matrix.apply, start), 1):
        diagonals.append(diagonal)
        belows.append(below)
        is_whole = below <= _ACCEPTED_RESIDUAL * abs(matrix.ceiling - diagonal) or count >= MAX_ITERATIONS // 4
        if count < check and not is_whole:
            continue
        try:
            energies, vectors = eigh_tridiagonal(diagonals, belows[:-1])
        except np.linalg.LinAlgError:  # levels cluster, since a long recurrence repeats those that have converged
            energies, vectors = eigh_tridiagonal(diagonals, belows[:-1], lapack_driver="stev")
        yield RitzValues(energies, vectors[0] ** 2, below * np.abs(vectors[-1]), is_whole)
        if is_whole:
            return
        check = count + max(count // 4, _CHECK_EVERY)


def spectrum_of(matrix: SectorMatrix, start: Floats, time: float) -> tuple[Floats, Floats]:
    """Return energies E and weights w such that Σ w exp(−τE) = ⟨start| exp(−τH) |start⟩ for τ up to `time`.

    The first energy is the lowest level that the start contains.
    """
    before = np.inf
    for found in ritz_values(matrix, start):
        first = int(np.argmax(found.weights > LEAST_OVERLAP**2))
        energies, weights = found.energies[first:], found.weights[first:]
        late = np.log(np.exp(-time * (energies - energies[0])) @ weights) - time * energies[0]
        is_converged = (
            found.residuals[first] <= LEAST_OVERLAP * (matrix.ceiling - energies[0]) and abs(late - before) < SETTLED
        )
        if is_converged:
            break
        before = late
    return energies, weights * (start @ start)


def correlator_of(
    matrix: SectorMatrix, starts: Iterable[Floats], energy: float, times: Sequence[float], floor: float = -np.inf
) -> Correlator:
    """Return the sum of ⟨start| exp(−τ(H − energy)) |start⟩ over the starts.

    `floor` is a known lower limit on H − energy, which rounding must not undercut.
    """
    values, lowest = np.zeros(len(times)), np.nan
    for start in starts:
        if start @ start > NOTHING:
            levels, weights = spectrum_of(matrix, start, max(times))
            excitations = np.maximum(levels - energy, floor)
            with np.errstate(over="ignore", invalid="ignore"):  # a result leaves out values that are not finite
                values += np.exp(-np.outer(times, excitations)) @ weights
            lowest = np.fmin(lowest, excitations[0])
    return Correlator(values, lowest)


def _measured(matrix: SectorMatrix, vector: Floats) -> Level:
    """Normalise the vector in place, and return it with its energy and residual."""
    vector /= np.linalg.norm(vector)
    image = matrix.apply(vector)
    energy = float(np.sum(vector * image))  # NumPy sums pairwise, which rounds less than a dot product
    image -= energy * vector
    return Level(Estimate(energy, float(np.linalg.norm(image))), vector)
