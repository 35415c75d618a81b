"""Long traces, reduced in bounded memory to means and their fluctuations in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.stats.gamma import mean_errors

MAX_BLOCKS = 4096
_STRETCHES = 128  # so many give a correlation to about a tenth of what it leaves unexplained
_CHUNK_VALUES = 1 << 18


def block_length(lengths: Sequence[int], blocks: int = MAX_BLOCKS) -> int:
    """One length for all replicas. With many of them, each makes do with fewer blocks."""
    return max(-(-max(lengths) // blocks), -(-sum(lengths) // (4 * blocks)), 1)


def _chunks(start: int, stop: int, width: int) -> Iterator[tuple[int, int]]:
    size = max(_CHUNK_VALUES // width, 256)
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def block_sums(rows: Callable[[int, int], Floats], start: int, stop: int, length: int, width: int) -> Floats:
    """Sums `rows(first, last)`, of about `width` numbers each, over blocks. The last block may be short."""
    sums = None
    for first, last in _chunks(start, stop, width):
        values = rows(first, last)
        if sums is None:
            sums = np.zeros((-(-(stop - start) // length), *values.shape[1:]))
        block, into = divmod(first - start, length)
        edges = np.maximum(np.arange(-into, last - first, length), 0)
        sums[block : block + len(edges)] += np.add.reduceat(values, edges)
    assert sums is not None, "the range is empty"
    return sums


def _in_stretches(replicas: list[Floats]) -> Floats:
    """Sums over equal shares of all the blocks, with the replicas one after another."""
    blocks = np.concatenate(replicas)
    edges = np.arange(_STRETCHES + 1) * len(blocks) / _STRETCHES
    whole, padded = edges.astype(int), np.concatenate([blocks, 0 * blocks[:1]])
    totals = (np.cumsum(padded, axis=0) - padded)[whole] + (edges - whole)[:, None] * padded[whole]
    return np.diff(totals, axis=0)


@dataclass(frozen=True)
class Fluctuating:
    """An array of means, with each block's linearised deviation from it, replica by replica."""

    mean: Floats
    deviations: list[Floats]

    @staticmethod
    def ratio(numerators: Sequence[Floats], denominators: Sequence[Floats]) -> "Fluctuating":
        """Σ numerators / Σ denominators, pooled over blocks and replicas."""
        total = np.concatenate(denominators).sum(axis=0)
        mean = np.concatenate(numerators).sum(axis=0) / total
        typical = total / sum(map(len, denominators))
        return Fluctuating(
            mean, [(top - mean * bottom) / typical for top, bottom in zip(numerators, denominators, strict=True)]
        )

    def __getitem__(self, index: Any) -> "Fluctuating":
        index = index if isinstance(index, tuple) else (index,)
        return Fluctuating(self.mean[index], [blocks[:, *index] for blocks in self.deviations])

    def __sub__(self, other: "Fluctuating") -> "Fluctuating":
        pairs = zip(self.deviations, other.deviations, strict=True)
        return Fluctuating(self.mean - other.mean, [mine - theirs for mine, theirs in pairs])

    def apply(self, function: Callable[[Floats], Floats]) -> "Fluctuating":
        """Propagates the fluctuations through a function, which must act on the last axes only."""
        step = 1e-3
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes = [
                (function(self.mean + step * d) - function(self.mean - step * d)) / (2 * step) for d in self.deviations
            ]
            return Fluctuating(function(self.mean), slopes)

    def estimate(self, error: float | None = None) -> Estimate:
        return self[None].estimates(None if error is None else np.array([error]))[0]

    def estimates(self, errors: Floats | None = None) -> list[Estimate]:
        """Of a row of means. They carry their noise in stretches that all series of the run share, and so their
        correlations. The source of that noise is None, until the run gives it a name."""
        errors, noise = self.errors() if errors is None else errors, _in_stretches(self.deviations).T
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(noise * (errors / np.maximum(np.linalg.norm(noise, axis=1), 1e-150))[:, None])
        return [Estimate(*pair).sharing({None: part}) for *pair, part in zip(self.mean, errors, noise, strict=True)]

    def errors(self) -> Floats:
        return mean_errors(self.deviations)
