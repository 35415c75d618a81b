"""The paper's rule: updates the guide's parameters after each reconfiguration, with the walkers' states held fixed.

The parameters move toward Cov(probe, ω) = 0 by Newton steps, −gain × Cov(probe, ∂ω)⁻¹ Cov(probe, ω), with a gain that
decays like 1/n. The matrix only sets the scale of a step, and not the fixed point.

The paper's probe is ∂ω, which makes this Gauss-Newton descent on Var ω. Jastrow guides of revision 1 add a multiple of
∂ ln Φ to it.
"""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, aligned_zeros, padded, pointer, shifted
from gnmc.compiler.vectors import load, multiply_add, store
from gnmc.solvers.walkers.guides import GAIN, gain_delay
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.rebuild import local_energy
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.solvers.walkers.tuning.gradient import energy_gradient, term_values
from gnmc.solvers.walkers.tuning.newton import step_metric

_LARGEST_STEP = 0.25  # in the log of a typical hop's ratio
_WALKERS_BEFORE_ENERGY = 10_000  # the energy's part of the probe sets in once the first, noisy steps are over
_LEAST_DAMPING = 1e-6
_LEAST_CURVATURE = 1e-6


class Optimizer(NamedTuple):
    energy_weight: float
    delay: float
    curvature: Floats  # running average of Cov(probe, ∂ω), made symmetric
    metric: Floats  # how far a step moves the log of a hop's ratio, squared
    moments: Floats  # [chunk, i, j]: sums over walkers of (probe..., 1)_i × (∂ω..., ω, 1)_j
    cholesky: Floats
    step: Floats


def make_optimizer(point: WalkerPoint, factors: Factors, chunks: int) -> Optimizer:
    count = 0 if point.plan.is_tuned_at_reviews else len(factors.parameters)
    curvature, cholesky = np.zeros((2, count, count))
    metric = step_metric(point.model, factors) if count else curvature
    moments, delay = aligned_zeros(chunks, count + 1, padded(count + 2)), gain_delay(point.step_time)
    return Optimizer(0.0, delay, curvature, metric, moments, cholesky, np.zeros(count))


@routine
def collect_moments(
    lattice: Lattice,
    factors: Factors,
    optimizer: Optimizer,
    walkers: Floats,
    first: int,
    last: int,
    chunk: int,
    walkers_seen: int,
    scratch: Pointer,
) -> None:
    count, width, sums = len(factors.parameters), optimizer.moments.shape[2], pointer(optimizer.moments[chunk])
    values, workspace = scratch, shifted(scratch, 2 * width)
    terms = shifted(scratch, width)
    energy_weight = optimizer.energy_weight * walkers_seen / (walkers_seen + _WALKERS_BEFORE_ENERGY)
    for index in range((count + 1) * width):
        sums[index] = 0.0
    for index in range(first, last):
        walker = shifted(pointer(walkers), index * lattice.size)
        energy_gradient(lattice, factors, walker, values, workspace)
        values[count], values[count + 1] = local_energy(walker), 1.0
        if energy_weight:
            term_values(lattice, factors, walker, terms, workspace)
        for row in range(count + 1):
            probe = values[row] + energy_weight * terms[row] if row < count else 1.0
            for column in range(0, width, LANES):
                at = row * width + column
                store(sums, at, multiply_add(probe, load(values, column), load(sums, at)))


@inline
def _factorize(optimizer: Optimizer, damping: float) -> bool:
    """Cholesky's method on the damped curvature, if it is positive. LAPACK would allocate, and start threads."""
    lower = optimizer.cholesky
    for row in range(len(lower)):
        for column in range(row + 1):
            rest = optimizer.curvature[row, column] + damping * optimizer.metric[row, column]
            for inner in range(column):
                rest -= lower[row, inner] * lower[column, inner]
            if column == row and rest <= 0:
                return False
            lower[row, column] = rest / lower[column, column] if column < row else math.sqrt(rest)
    return True


@inline
def _solve_in_place(lower: Floats, vector: Floats) -> None:
    for row in range(len(vector)):
        for column in range(row):
            vector[row] -= lower[row, column] * vector[column]
        vector[row] /= lower[row, row]
    for row in range(len(vector) - 1, -1, -1):
        for column in range(row + 1, len(vector)):
            vector[row] -= lower[column, row] * vector[column]
        vector[row] /= lower[row, row]


@inline
def _covariance(sums: Floats, probe: int, value: int) -> float:
    walkers = sums[-1, len(sums)]
    return (sums[probe, value] - sums[probe, len(sums)] * sums[-1, value] / walkers) / walkers


@routine
def update_parameters(optimizer: Optimizer, parameters: Floats, walkers: int, updates: int) -> None:
    count, step, sums = len(parameters), optimizer.step, optimizer.moments[0]
    for chunk in range(1, len(optimizer.moments)):
        for row in range(count + 1):
            for column in range(count + 2):
                sums[row, column] += optimizer.moments[chunk, row, column]

    gain, memory = GAIN / (updates + optimizer.delay), GAIN / (updates + GAIN)
    scale = _LEAST_CURVATURE
    for row in range(count):
        step[row] = -gain * _covariance(sums, row, count)
        for column in range(row + 1):
            covariance = 0.5 * (_covariance(sums, row, column) + _covariance(sums, column, row))
            optimizer.curvature[row, column] += memory * (covariance - optimizer.curvature[row, column])
        scale += abs(optimizer.curvature[row, row]) / optimizer.metric[row, row] / count

    # Until many walkers have been seen, the curvature is singular or noisy.
    damping = scale * (_LEAST_DAMPING + count / (walkers * (updates + 1.0)))
    while not _factorize(optimizer, damping / 2):  # half, to stay clear of a nearly singular matrix
        damping *= 4
    _factorize(optimizer, damping)
    _solve_in_place(optimizer.cholesky, step)

    length = 0.0
    for row in range(count):
        for column in range(count):
            length += step[row] * optimizer.metric[row, column] * step[column]
    if 0 < length < math.inf:
        for row in range(count):
            parameters[row] += step[row] * min(1.0, _LARGEST_STEP / math.sqrt(length))
