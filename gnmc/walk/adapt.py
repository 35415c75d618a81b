"""Moves the guide's parameters down the gradient of Var ω at fixed states.

The step is Gauss-Newton's, −gain × Cov(∂ω, ∂ω)⁻¹ Cov(∂ω, ω), with a gain that decays like 1/n. The matrix only sets
the scale of the step: the fixed point is the paper's.
"""

import math
from typing import NamedTuple

import numpy as np

from gnmc.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vectors import LANES, Pointer, aligned_zeros, load, multiply_add, padded, pointer, shifted, store
from gnmc.guides import GAIN, feature_counts, gain_delay
from gnmc.model import Model
from gnmc.walk.factors import Factors
from gnmc.walk.gradient import energy_gradient
from gnmc.walk.lattice import Lattice
from gnmc.walk.rebuild import local_energy

_LARGEST_STEP = 0.25  # in the log of a typical hop's ratio
_LEAST_DAMPING = 1e-6


class Optimizer(NamedTuple):
    delay: float
    curvature: Floats  # running average of Cov(∂ω, ∂ω)
    metric: Floats  # how far a step moves the log of a hop's ratio, squared
    moments: Floats  # [chunk, i, j]: Σ v_i v_j over walkers, with v = (∂ω..., ω, 1)
    cholesky: Floats
    step: Floats


def _metric(model: Model, factors: Factors) -> Floats:
    """Taken over random occupations, so that it does not vanish when all walkers happen to be alike."""
    counts = feature_counts(model)

    def slopes(offset: int, kind: str) -> Floats:
        return np.diff(factors.terms[:, offset : offset + counts[kind]])

    parts = [
        slopes(factors.same, "same")[:, 1:] * math.sqrt(0.5),
        slopes(factors.total, "total") * math.sqrt(model.flavors / 2),
        slopes(factors.linear, "linear") / math.sqrt(model.sites),
        slopes(factors.square, "square") * model.flavors / math.sqrt(model.sites),
        slopes(factors.order, "order") / math.sqrt(counts["order"]),
    ]
    metric = sum(np.einsum("if,jf->ij", part, part) for part in parts)
    return metric + 1e-6 * np.eye(len(factors.parameters))


def make_optimizer(model: Model, factors: Factors, chunks: int, beta: float) -> Optimizer:
    count = len(factors.parameters)
    return Optimizer(
        gain_delay(beta),
        np.zeros((count, count)),
        _metric(model, factors),
        aligned_zeros(chunks, count + 2, padded(count + 2)),
        np.zeros((count, count)),
        np.zeros(count),
    )


@routine
def collect_moments(
    lattice: Lattice, factors: Factors, walkers: Floats, first: int, last: int, moments: Floats, scratch: Pointer
) -> None:
    count, width = moments.shape
    sums, values = pointer(moments), scratch
    for index in range(count * width):
        sums[index] = 0.0
    for index in range(first, last):
        walker = shifted(pointer(walkers), index * lattice.size)
        energy_gradient(lattice, factors, walker, values, shifted(scratch, width))
        values[count - 2], values[count - 1] = local_energy(walker), 1.0
        for row in range(count):
            for column in range(0, row + 1, LANES):
                at = row * width + column
                store(sums, at, multiply_add(values[row], load(values, column), load(sums, at)))


@inline
def _solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Cholesky's method on the lower triangle. LAPACK would allocate, and bring threads of its own."""
    size = len(vector)
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = rest / matrix[column, column] if column < row else math.sqrt(rest)
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[column, row] * vector[column]
        vector[row] /= matrix[row, row]


@routine
def update_parameters(optimizer: Optimizer, parameters: Floats, walkers: int, updates: int) -> None:
    count, step, sums = len(parameters), optimizer.step, optimizer.moments[0]
    for chunk in range(1, len(optimizer.moments)):
        for row in range(count + 2):
            for column in range(row + 1):
                sums[row, column] += optimizer.moments[chunk, row, column]

    gain, memory = GAIN / (updates + optimizer.delay), GAIN / (updates + GAIN)
    energy, one = count, count + 1
    scale = 1e-12
    for row in range(count):
        mean = sums[one, row] / walkers
        step[row] = -gain * (sums[energy, row] - mean * sums[one, energy]) / walkers
        for column in range(row + 1):
            covariance = (sums[row, column] - mean * sums[one, column]) / walkers
            optimizer.curvature[row, column] += memory * (covariance - optimizer.curvature[row, column])
        scale += abs(optimizer.curvature[row, row]) / optimizer.metric[row, row] / count

    # Until many walkers have been seen, the curvature is singular or noisy.
    damping = scale * (_LEAST_DAMPING + count / (walkers * (updates + 1.0) ** 2))
    for row in range(count):
        for column in range(row + 1):
            optimizer.cholesky[row, column] = optimizer.curvature[row, column] + damping * optimizer.metric[row, column]
    _solve_in_place(optimizer.cholesky, step)

    length = 0.0
    for row in range(count):
        for column in range(count):
            length += step[row] * optimizer.metric[row, column] * step[column]
    if 0 < length < math.inf:
        for row in range(count):
            parameters[row] += step[row] * min(1.0, _LARGEST_STEP / math.sqrt(length))
