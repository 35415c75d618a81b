"""Tests whether importance weights have a heavy tail, by the Pareto shape parameter k̂.

A generalised Pareto distribution is fitted to the largest weights. If its shape is k > 0, the probability of a weight
above w falls as w^(−1/k). The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (arXiv:1507.02646).
"""

import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.thresholds import HEAVY_TAIL, LARGE_WEIGHT

_FEWEST_IN_THE_TAIL = 5
# The paper's weak prior steadies k̂ in small samples. It counts as ten further weights with the shape ½.
_PRIOR_WEIGHT, _PRIOR_SHAPE = 10, 0.5


def _shape(excesses: Floats) -> float:
    """Return the shape k of a generalised Pareto distribution that is fitted to `excesses`.

    Those are the amounts by which the weights in the tail exceed its threshold, in ascending order. The estimator is
    that of Zhang and Stephens, Technometrics 51, 316 (2009).
    """
    count = len(excesses)
    grid, quartile = 30 + math.isqrt(count), excesses[int(count / 4 + 0.5) - 1]
    thetas = 1 / excesses[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(thetas, excesses)).mean(axis=1)
    likelihoods = count * (np.log(-thetas / shapes) - shapes - 1)
    theta = np.average(thetas, weights=np.exp(likelihoods - likelihoods.max()))
    return float(np.log1p(-theta * excesses).mean())


def pareto_k(log_weights: Floats) -> float | None:
    """Return k̂, or None if there is no tail to fit. Moments of the weights exist only below the order 1/k̂."""
    length = math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    if length < _FEWEST_IN_THE_TAIL:
        return None
    largest = np.exp(np.sort(log_weights)[-length - 1 :] - log_weights.max())
    excesses = largest[largest > largest[0]] - largest[0]
    if len(excesses) < _FEWEST_IN_THE_TAIL:
        return None
    return (len(excesses) * _shape(excesses) + _PRIOR_WEIGHT * _PRIOR_SHAPE) / (len(excesses) + _PRIOR_WEIGHT)


def has_heavy_tail(log_weights: Floats) -> bool:
    """Return whether a mean with these weights is unreliable.

    That is so if k̂ exceeds `HEAVY_TAIL`, and the largest weight also exceeds `LARGE_WEIGHT` times the mean weight.
    """
    if (pareto_k(log_weights) or 0) <= HEAVY_TAIL:
        return False
    return bool(np.exp(log_weights - log_weights.max()).mean() < 1 / LARGE_WEIGHT)
