"""The paper's rule for the guides `alpha` and `six`, which updates their parameters after each step of the walk.

The rule lowers Var ω, the variance of the local energy ω over the walkers, with the walkers' states held fixed. Write
∂ω for the derivatives of ω by the parameters. Update n is a fraction of a damped Gauss-Newton step,

    δ = −GAIN / (n + delay) × (C + λM)⁻¹ Cov(∂ω, ω),

where C is a running mean of Cov(∂ω, ∂ω), M is the metric of steps, and the damping λ falls as more walkers are seen.
The matrices set only the size and direction of a step. The fixed point, Cov(∂ω, ω) = 0, is the paper's.
"""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.lapack import make_arguments, solve_positive
from gnmc.compiler.pointers import LANES, Pointer, aligned_zeros, padded, pointer, shifted
from gnmc.compiler.vectors import load, multiply_add, store
from gnmc.solvers.walkers.guides import GAIN
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.rebuild import local_energy
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.solvers.walkers.tuning.gradient import energy_gradient, gradient_scratch
from gnmc.solvers.walkers.tuning.newton import step_metric

_LARGEST_STEP = 0.25  # the limit on a step's root-mean-square change of ln(Φ(s′)/Φ(s)) for a hop
_LEAST_DAMPING = 1e-6
_LEAST_CURVATURE = 1e-6


class Optimizer(NamedTuple):
    """The state of the paper's rule, and the arrays that it works in. Only `curvature` lasts from step to step."""

    delay: float
    curvature: Floats  # the lower triangle of C
    metric: Floats  # M
    moments: Floats  # [chunk, i, j]: the sum over a chunk's walkers of (∂ω..., 1)_i × (∂ω..., ω, 1)_j
    damped_curvature: Floats
    step: Floats
    lapack_arguments: Array


def make_optimizer(point: WalkerPoint, factors: Factors, chunks: int) -> Optimizer:
    """Return the rule's initial state. It has no parameters if the guide is tuned at reviews instead."""
    count = 0 if point.plan.is_tuned_at_reviews else len(factors.parameters)
    return Optimizer(
        delay=point.plan.delay,
        curvature=np.zeros((count, count)),
        metric=step_metric(point.model, factors) if count else np.zeros((0, 0)),
        moments=aligned_zeros(chunks, count + 1, padded(count + 2)),
        # LAPACK's rounding may depend on the alignment of its arrays.
        damped_curvature=aligned_zeros(count, count),
        step=aligned_zeros(count),
        lapack_arguments=make_arguments(count),
    )


def moments_scratch(lattice: Lattice, factors: Factors) -> int:
    """Return the number of doubles that `collect_moments` needs as scratch space."""
    return padded(len(factors.parameters) + 2) + gradient_scratch(lattice, factors)


@routine
def collect_moments(
    lattice: Lattice,
    factors: Factors,
    optimizer: Optimizer,
    walkers: Floats,
    first: int,
    last: int,
    chunk: int,
    scratch: Pointer,
) -> None:
    """Fill `optimizer.moments[chunk]` with the sums over the walkers from `first` up to `last`."""
    count, width, sums = len(factors.parameters), optimizer.moments.shape[2], pointer(optimizer.moments[chunk])
    values, workspace = scratch, shifted(scratch, width)
    for index in range((count + 1) * width):
        sums[index] = 0.0
    for index in range(first, last):
        walker = shifted(pointer(walkers), index * lattice.size)
        energy_gradient(lattice, factors, walker, values, workspace)
        values[count], values[count + 1] = local_energy(walker), 1.0
        for row in range(count + 1):
            factor = values[row] if row < count else 1.0
            for column in range(0, width, LANES):
                at = row * width + column
                store(sums, at, multiply_add(factor, load(values, column), load(sums, at)))


@inline
def _covariance(sums: Floats, row: int, column: int) -> float:
    """Return the covariance of the derivative `row` with entry `column` of (∂ω..., ω)."""
    walkers = sums[-1, len(sums)]
    return (sums[row, column] - sums[row, len(sums)] * sums[-1, column] / walkers) / walkers


@inline
def _solve_damped(optimizer: Optimizer, damping: float) -> bool:
    """Multiply `optimizer.step` by (C + λM)⁻¹, starting from λ = `damping`, and return whether that succeeded.

    C is a covariance, so only rounding can keep C + λM from being positive definite, and λ is then raised until it is.
    The search fails only if the guide has overflowed.
    """
    matrix = optimizer.damped_curvature
    while damping < math.inf:
        for row in range(len(matrix)):
            for column in range(row + 1):
                matrix[row, column] = optimizer.curvature[row, column] + damping * optimizer.metric[row, column]
        if solve_positive(matrix, optimizer.step, optimizer.lapack_arguments):
            return True
        damping *= 4
    return False


@routine
def update_parameters(optimizer: Optimizer, parameters: Floats, walkers: int, updates: int) -> None:
    """Take one step from the moments of all chunks, which hold `walkers` walkers, after `updates` earlier steps."""
    count, step, sums = len(parameters), optimizer.step, optimizer.moments[0]
    for chunk in range(1, len(optimizer.moments)):
        for row in range(count + 1):
            for column in range(count + 2):
                sums[row, column] += optimizer.moments[chunk, row, column]

    # The curvature follows the formula of `MeanCurvature`, which a kernel can't call.
    fraction, weight = GAIN / (updates + optimizer.delay), GAIN / (updates + GAIN)
    curvature, scale = optimizer.curvature, _LEAST_CURVATURE
    for row in range(count):
        step[row] = -fraction * _covariance(sums, row, count)
        for column in range(row + 1):
            curvature[row, column] += weight * (_covariance(sums, row, column) - curvature[row, column])
        scale += abs(curvature[row, row]) / optimizer.metric[row, row] / count

    # Until many walkers have been seen, the curvature is singular or noisy.
    damping = scale * (_LEAST_DAMPING + count / (walkers * (updates + 1.0)))
    if not _solve_damped(optimizer, damping):
        return

    squared_length = 0.0
    for row in range(count):
        for column in range(count):
            squared_length += step[row] * optimizer.metric[row, column] * step[column]
    if 0 < squared_length < math.inf:
        for row in range(count):
            parameters[row] += step[row] * min(1.0, _LARGEST_STEP / math.sqrt(squared_length))
