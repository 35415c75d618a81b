"""This module gives the states of one species on the slices of time, and propagates them from slice to slice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.solvers.fields.determinant import Determinant


def window_weights(places: Array, slices: int, margins: Sequence[int], strips: int, reach: int = 0) -> Floats:
    """Return the weights by [reading, place] of means that leave out `margins` strips at either end.

    `places` are the slices at which measurements begin. Each measurement ends `reach` slices later.
    """
    edges = slices // strips * np.array(margins)[:, None]
    is_inside = (places >= edges) & (places + reach <= slices - edges)
    return is_inside / is_inside.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Slices:
    """This is a view of a determinant's states at the ends of the slices."""

    determinant: Determinant
    blocks: int  # the number of blocks in a slice
    log_growth: float  # the logarithm of the constant factor that the determinant omits from one slice's propagator

    @property
    def flavors(self) -> int:
        return self.determinant.species.flavors

    @property
    def right(self) -> Array:
        """The right states, by [slice, site, orbital]."""
        return self.determinant.orbitals.right[:: self.blocks]

    @property
    def left(self) -> Array:
        """The left states. The one-body matrix ⟨c†_j c_i⟩ is right leftᵀ."""
        return self.determinant.orbitals.left[:: self.blocks]

    def densities(self) -> Floats:
        """Return one flavour's occupations by [slice, site]."""
        return np.einsum("tnj,tnj->tn", self.right, self.left).astype(float)

    def hops(self) -> tuple[Floats, Floats]:
        """Return ⟨c†_{n+1} c_n⟩ and ⟨c†_n c_{n+1}⟩ by [slice, n], with the sign of the ring's closing bond."""

        def entries(here: Array, there: Array) -> Floats:
            inner = np.einsum("tnj,tnj->tn", here[:, :-1], there[:, 1:])
            closing = self.determinant.species.seam * np.einsum("tj,tj->t", here[:, -1], there[:, 0])
            return np.column_stack([inner, closing]).astype(float)

        return entries(self.right, self.left), entries(self.left, self.right)

    def carried(self, start: Array, origins: range, lags: Sequence[int]) -> Iterator[tuple[Array, float]]:
        """Propagate combinations of the right state's rows from each origin to each of these rising lags.

        `start` is by [origin, row, orbital]. Each lag yields an array and a factor. Their product, contracted with the
        left state at that lag, is the hole's propagator ⟨c†(τ) c(0)⟩.
        """
        inverses, done, log_factor = self.determinant.orbitals.inverses, 0, 0.0
        for lag in lags:
            for block in range(done * self.blocks + 1, lag * self.blocks + 1):
                start = (
                    start @ inverses[origins.start * self.blocks + block :: origins.step * self.blocks][: len(origins)]
                )
                size = float(np.abs(start[0]).max()) or 1.0  # single precision has too small a range for long lags
                start, log_factor = start * np.float32(1 / size), log_factor + np.log(size)
            done = lag
            yield start, float(np.exp(log_factor - lag * self.log_growth))


def on_slices(values: Array, origins: range, lag: int = 0) -> Array:
    """Return the values, whose first axis runs over the slices, at this lag after each origin."""
    return values[origins.start + lag : origins.stop + lag : origins.step]
