"""Reduces long Monte Carlo series, in bounded memory, to their means and the fluctuations of their blocks.

A *block* is a group of consecutive steps. A *chain* is one independent series, such as a Markov chain or a replica.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import NOISE, TIME_STEP, Estimate, Source
from gnmc.stats.gamma import Noise, gamma_method, student_factor
from gnmc.stats.thresholds import FEWEST_BLOCKS, MOST_BLOCKS

# The correlation r between two means is estimated from this many stretches of the run. Its error is then about
# (1 − r²)/√128, or a tenth of 1 − r².
STRETCHES = 128
_CHUNK_VALUES = 1 << 18  # about this many numbers are read into memory at a time
_STEP = 1e-3  # the step of a numerical derivative, as a fraction of a block's deviation


def block_length(lengths: Sequence[int], blocks: int = MOST_BLOCKS) -> int:
    """Return one number of steps per block, for chains that have these numbers of steps.

    No chain gets more than `blocks` blocks, and all chains together get at most about four times as many.
    """
    return max(-(-max(lengths) // blocks), -(-sum(lengths) // (4 * blocks)), 1)


def _chunks(start: int, stop: int, width: int) -> Iterator[tuple[int, int]]:
    """Split the rows from `start` to `stop`, of `width` numbers each, into ranges that are small enough to read."""
    size = max(_CHUNK_VALUES // width, 256)
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def block_sums(rows: Callable[[int, int], Floats], start: int, stop: int, length: int, width: int) -> Floats:
    """Return the sums of a series over blocks of `length` rows, from the row `start` up to but excluding `stop`.

    `rows(first, last)` must return that range of the series. Each row has about `width` numbers, which decides how many
    rows are read at a time. The last block may be shorter than the others.
    """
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
    """Lay the blocks of all chains end to end, and return their sums over `STRETCHES` stretches of equal length.

    A block on the border of two stretches is divided between them in proportion.
    """
    blocks = np.concatenate(replicas)
    edges = np.arange(STRETCHES + 1) * len(blocks) / STRETCHES
    whole, padded = edges.astype(int), np.concatenate([blocks, 0 * blocks[:1]])
    totals = (np.cumsum(padded, axis=0) - padded)[whole] + (edges - whole)[:, None] * padded[whole]
    return np.diff(totals, axis=0)


@dataclass(frozen=True)
class Fluctuating:
    """An array of means, together with the fluctuations from which their errors and correlations follow.

    For a plain mean ā, the deviation of block b is δ_b = a_b − ā, where a_b is the mean within that block. For a
    function f(ā) it is linearised, as f′(ā) δ_b. The Γ method then gives the error of either from the series δ_b.
    """

    mean: Floats
    deviations: list[Floats]  # one array for each chain, indexed by [block, ...], where ... are the axes of `mean`
    step_bias: Floats | None = None  # the signed bias that the means may have, if they come from a finite time step

    @staticmethod
    def ratio(numerators: Sequence[Floats], denominators: Sequence[Floats]) -> "Fluctuating":
        """Return R = Σ n_b / Σ d_b, where the sums run over the blocks b of all chains.

        Each argument has one array of the n_b or d_b for each chain. The deviations are (n_b − R d_b) / mean(d).
        """
        total = np.concatenate(denominators).sum(axis=0)
        mean = np.concatenate(numerators).sum(axis=0) / total
        typical = total / sum(map(len, denominators))
        return Fluctuating(
            mean, [(top - mean * bottom) / typical for top, bottom in zip(numerators, denominators, strict=True)]
        )

    @staticmethod
    def of_chains(series: Floats) -> "Fluctuating":
        """Return the mean over blocks and chains of a series that is indexed by [block, chain, ...]."""
        mean = series.mean(axis=(0, 1))
        return Fluctuating(mean, list((series - mean).swapaxes(0, 1)))

    def linear(self, function: Callable[[Floats], Floats]) -> "Fluctuating":
        """Return a linear function of the means. It must act on the last axes only, since it also gets the blocks."""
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
        """Return any smooth function of the means, with the deviations propagated by central differences.

        The function must act on the last axes only, since it is also given arrays with a first axis of blocks.
        """

        def tangent(change: Floats) -> Floats:
            return (function(self.mean + _STEP * change) - function(self.mean - _STEP * change)) / (2 * _STEP)

        with np.errstate(invalid="ignore", divide="ignore"):
            bias = None if self.step_bias is None else tangent(self.step_bias)
            return Fluctuating(function(self.mean), list(map(tangent, self.deviations)), bias)

    def joined(self, length: int) -> "Fluctuating":
        """Return the same means, with every `length` consecutive blocks of a chain joined into one block."""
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
        """Return the earlier halves of all chains and the later halves, each with deviations from its own mean."""
        pieces = zip(*(np.split(blocks, [len(blocks) // 2]) for blocks in self.deviations), strict=True)
        return [
            Fluctuating(mean, [blocks - (mean - self.mean) for blocks in own if len(blocks)])
            for mean, own in zip(self.half_means(), pieces, strict=True)
        ]

    def spliced(self, later: "Fluctuating") -> "Fluctuating":
        """Return the mean of a series that has the earlier half of each chain from `self`, and the rest from `later`.

        This serves cross-fitting, in which each half of a run is analysed with choices that were made on the other.
        """
        pairs = zip(self.deviations, later.deviations, strict=True)
        deviations = [np.concatenate([mine[: len(mine) // 2], theirs[len(mine) // 2 :]]) for mine, theirs in pairs]
        share = sum(len(blocks) // 2 for blocks in deviations) / self.blocks
        shift = sum(blocks.sum(axis=0) for blocks in deviations) / self.blocks
        mean = later.mean + share * (self.mean - later.mean) + shift
        return Fluctuating(mean, [blocks - shift for blocks in deviations], later.step_bias)

    @property
    def blocks(self) -> int:
        """The number of blocks in all chains together."""
        return sum(map(len, self.deviations))

    def errors(self) -> Floats:
        """Return the errors of the Γ method without the corrections that `noise` adds, for use in fits and tests."""
        return gamma_method(self.deviations).errors

    def noise(self, slowest: float = 0.0) -> Noise:
        """Return the statistical errors to be reported, with the tail of the slowest mode and with Student's factor.

        `slowest` is the autocorrelation time of that mode, in blocks. The tail is this time multiplied by one entry of
        the autocovariance Γ, so it also multiplies that entry's noise. To keep this noise small, blocks are first
        joined until they are as long as the mode, as far as `FEWEST_BLOCKS` allows. The autocorrelation times and the
        count of the result refer to the joined blocks.
        """
        length = max(int(min(slowest, self.blocks / FEWEST_BLOCKS)), 1)
        found = gamma_method(self.joined(length).deviations, slowest / length if slowest > 0.5 else 0.0)
        # The Γ method never gives an autocorrelation time below τ = ½, so it overestimates the error of blocks that are
        # nearly independent (τ < 1). For those, Student's factor multiplies the error that τ = ½ would give, and the
        # result is used only if it exceeds the Γ method's own error.
        times = found.autocorrelation_times
        factors = student_factor(found.independent) / np.sqrt(np.where(times < 1, 2 * times, 1))
        return replace(found, errors=found.errors * np.maximum(factors, 1))

    def directions(self) -> Floats:
        """Return a unit vector for each entry of a one-dimensional array of means.

        The scalar product of two such vectors estimates the correlation coefficient of the two means.
        """
        sums = np.nan_to_num(_in_stretches(self.deviations).T)
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-150)

    def step_parts(self, index: int) -> dict[Source, Floats]:
        """Return the time step's contribution to the error of the mean at `index`, in the form of `Estimate.parts`.

        It keeps its sign, and has the same source for all means of a run, so that it can cancel in a difference.
        """
        if self.step_bias is None or not self.step_bias[index]:
            return {}
        return {Source(TIME_STEP): self.step_bias[index : index + 1]}

    def estimate(self) -> Estimate:
        """Return a scalar mean as an estimate, in the way of `estimates`."""
        return self[None].estimates()[0]

    def estimates(self) -> list[Estimate]:
        """Return a one-dimensional array of means as estimates, with their noise and any bias from the time step.

        The estimates carry their correlations with each other, and with those from the other series of the same run.
        """
        parts = self.noise().errors[:, None] * self.directions()
        return [
            Estimate.of_parts(value, {Source(NOISE): parts[index], **self.step_parts(index)})
            for index, value in enumerate(self.mean)
        ]
