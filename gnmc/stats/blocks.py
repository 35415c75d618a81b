"""Long traces, reduced in bounded memory to means and their fluctuations in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import NOISE, TIME_STEP, Estimate, Source
from gnmc.stats.gamma import Noise, gamma_method, student_factor
from gnmc.stats.thresholds import FEWEST_BLOCKS, MOST_BLOCKS

STRETCHES = 128  # so many give a correlation to about a tenth of what it leaves unexplained
_CHUNK_VALUES = 1 << 18
_STEP = 1e-3  # of a deviation, for the slope of a function


def block_length(lengths: Sequence[int], blocks: int = MOST_BLOCKS) -> int:
    """Return one length of a block for chains of these lengths. With many of them, each makes do with fewer blocks."""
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
    edges = np.arange(STRETCHES + 1) * len(blocks) / STRETCHES
    whole, padded = edges.astype(int), np.concatenate([blocks, 0 * blocks[:1]])
    totals = (np.cumsum(padded, axis=0) - padded)[whole] + (edges - whole)[:, None] * padded[whole]
    return np.diff(totals, axis=0)


@dataclass(frozen=True)
class Fluctuating:
    """An array of means, with each block's linearised deviation from it, chain by chain."""

    mean: Floats
    deviations: list[Floats]
    step_bias: Floats | None = None  # by how much the means may be off, if they come from a finite time step

    @staticmethod
    def ratio(numerators: Sequence[Floats], denominators: Sequence[Floats]) -> "Fluctuating":
        """Σ numerators / Σ denominators, pooled over blocks and replicas."""
        total = np.concatenate(denominators).sum(axis=0)
        mean = np.concatenate(numerators).sum(axis=0) / total
        typical = total / sum(map(len, denominators))
        return Fluctuating(
            mean, [(top - mean * bottom) / typical for top, bottom in zip(numerators, denominators, strict=True)]
        )

    @staticmethod
    def of_chains(series: Floats) -> "Fluctuating":
        """Return the mean of a series by [block, chain, ...]."""
        mean = series.mean(axis=(0, 1))
        return Fluctuating(mean, list((series - mean).swapaxes(0, 1)))

    def linear(self, function: Callable[[Floats], Floats]) -> "Fluctuating":
        """Return a linear function of it, which must act on the last axes only."""
        bias = None if self.step_bias is None else function(self.step_bias)
        return Fluctuating(function(self.mean), list(map(function, self.deviations)), bias)

    def __getitem__(self, index: Any) -> "Fluctuating":
        index = index if isinstance(index, tuple) else (index,)
        bias = None if self.step_bias is None else self.step_bias[index]
        return Fluctuating(self.mean[index], [blocks[:, *index] for blocks in self.deviations], bias)

    def __sub__(self, other: "Fluctuating") -> "Fluctuating":
        pairs = zip(self.deviations, other.deviations, strict=True)
        bias = None if self.step_bias is None else self.step_bias - other.step_bias
        return Fluctuating(self.mean - other.mean, [mine - theirs for mine, theirs in pairs], bias)

    def apply(self, function: Callable[[Floats], Floats]) -> "Fluctuating":
        """Propagates the fluctuations through a function, which must act on the last axes only."""

        def tangent(change: Floats) -> Floats:
            return (function(self.mean + _STEP * change) - function(self.mean - _STEP * change)) / (2 * _STEP)

        with np.errstate(invalid="ignore", divide="ignore"):
            bias = None if self.step_bias is None else tangent(self.step_bias)
            return Fluctuating(function(self.mean), list(map(tangent, self.deviations)), bias)

    def joined(self, length: int) -> "Fluctuating":
        """Return it with so many blocks joined into one."""
        if length <= 1:
            return self
        sums = [np.add.reduceat(blocks, np.arange(0, len(blocks), length)) for blocks in self.deviations]
        return replace(self, deviations=[one * (sum(map(len, sums)) / self.blocks) for one in sums])

    def half_means(self) -> tuple[Floats, Floats]:
        """Return the means over the earlier halves of all chains, and over the later halves."""
        count = sum(len(blocks) // 2 for blocks in self.deviations)
        excess = sum(blocks[: len(blocks) // 2].sum(axis=0) for blocks in self.deviations)
        return self.mean + excess / max(count, 1), self.mean - excess / (self.blocks - count)

    def halves(self) -> list["Fluctuating"]:
        """Return the earlier halves of all chains, and the later halves, each about its own mean."""
        pieces = zip(*(np.split(blocks, [len(blocks) // 2]) for blocks in self.deviations), strict=True)
        return [
            Fluctuating(mean, [blocks - (mean - self.mean) for blocks in own if len(blocks)])
            for mean, own in zip(self.half_means(), pieces, strict=True)
        ]

    def spliced(self, later: "Fluctuating") -> "Fluctuating":
        """Return the mean that takes the earlier half of each chain from this series, and the rest from another."""
        pairs = zip(self.deviations, later.deviations, strict=True)
        deviations = [np.concatenate([mine[: len(mine) // 2], theirs[len(mine) // 2 :]]) for mine, theirs in pairs]
        share = sum(len(blocks) // 2 for blocks in deviations) / self.blocks
        shift = sum(blocks.sum(axis=0) for blocks in deviations) / self.blocks
        mean = later.mean + share * (self.mean - later.mean) + shift
        return Fluctuating(mean, [blocks - shift for blocks in deviations], later.step_bias)

    @property
    def blocks(self) -> int:
        return sum(map(len, self.deviations))

    def errors(self) -> Floats:
        """Return the plain errors of the Γ method, which serve fits and tests."""
        return gamma_method(self.deviations).errors

    def noise(self, slowest: float = 0.0) -> Noise:
        """Return the errors to be reported: with the tail of a mode that lasts so many blocks, and Student's factor.

        The tail multiplies the noise of one entry of Γ by that mode's time. Blocks as long as the mode keep that small.
        """
        length = max(int(min(slowest, self.blocks / FEWEST_BLOCKS)), 1)
        found = gamma_method(self.joined(length).deviations, slowest / length if slowest > 0.5 else 0.0)
        # For blocks that look independent, the Γ method errs upward, since it never goes below τ = ½. Student's factor
        # then applies to the error at τ = ½, and the larger of the two errors counts.
        times = found.autocorrelation_times
        factors = student_factor(found.independent) / np.sqrt(np.where(times < 1, 2 * times, 1))
        return replace(found, errors=found.errors * np.maximum(factors, 1))

    def directions(self) -> Floats:
        """Return a unit vector for each of a row of means. The product of two is the correlation of their noise."""
        sums = np.nan_to_num(_in_stretches(self.deviations).T)
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-150)

    def step_parts(self, index: int) -> dict[Source, Floats]:
        """Return the time step's part of the error of one mean in a row. It has a sign, and all of a run's share it."""
        if self.step_bias is None or not self.step_bias[index]:
            return {}
        return {Source(TIME_STEP): self.step_bias[index : index + 1]}

    def estimate(self) -> Estimate:
        return self[None].estimates()[0]

    def estimates(self) -> list[Estimate]:
        """Return a row of means with their noise and any bias of the time step. All series of a run are correlated."""
        parts = self.noise().errors[:, None] * self.directions()
        return [
            Estimate.of_parts(value, {Source(NOISE): parts[index], **self.step_parts(index)})
            for index, value in enumerate(self.mean)
        ]
