"""This module defines the auxiliary field's modes: cosines in imaginary time, and in space the eigenvectors of A.

A is the matrix of the interaction −½ ρ·A·ρ, where ρ is the density. We call its eigenvectors waves.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from gnmc.base.arrays import Array, Floats
from gnmc.physics.correlators import wave_shapes
from gnmc.physics.gross_neveu import GrossNeveu


@dataclass(frozen=True)
class Waves:
    """These are the L − 1 orthonormal waves of the density on L sites.

    The uniform wave is left out, since a uniform field has no effect at fixed numbers of particles.
    """

    shapes: Floats  # [site, wave]
    momenta: Floats  # in rising order; on a ring each has a cosine and a sine
    attractions: Floats  # the eigenvalues of A


@functools.lru_cache(maxsize=2)
def waves_of(model: GrossNeveu) -> Waves:
    parts = wave_shapes(model)
    shapes = parts.swapaxes(1, 2).reshape(model.sites, -1)[:, : model.sites - 1]
    momenta = np.pi / model.sites * parts.shape[1] * (1 + np.arange(model.sites - 1) // parts.shape[1])
    attractions = model.coupling**2 / model.flavors * np.sin(momenta / 2) ** 2
    return Waves(shapes / np.linalg.norm(shapes, axis=0), momenta, attractions)


def frequencies(count: int, time: float) -> Floats:
    """Return the frequencies of the first `count` cosines, for the projection time `time`."""
    return np.pi / time * np.arange(count)


def in_time(modes: Array) -> Array:
    """Transform the first axis from the cosines' amplitudes to the values at the kicks."""
    return idct(modes, axis=0, norm="ortho")


def in_frequency(values: Array) -> Array:
    """Apply the inverse of `in_time`. The argument may be overwritten."""
    return dct(values, axis=0, norm="ortho", overwrite_x=True)


def squared_norm(modes: Array) -> float:
    """Return the sum of all squares, with the rows added in double precision."""
    return float(np.einsum("ij,ij->i", modes, modes).sum(dtype=float))
