"""The Hamiltonian within one sector, as a sparse matrix."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.exact.kernels import connect, describe, find_norms, sum_neighbours
from gnmc.exact.sectors import Sector
from gnmc.exact.tables import make_tables
from gnmc.physics.model import Model

_PIECE = 1 << 15  # states that a thread takes at a time

Value = TypeVar("Value")


class Hamiltonian:
    """All hops have one amplitude, so a column number and a sign give an entry: ∓½ norm[column] / norm[row]."""

    def __init__(self, model: Model, sector: Sector, pool: Executor) -> None:
        self.model, self.sector, self._pool = model, sector, pool
        self._tables = make_tables(model, sector)
        self.labels, self.norms = self._find_basis()
        self.dimension = len(self.labels)
        self.potential = np.empty(self.dimension)
        self._starts = np.zeros(self.dimension + 1, np.int64)

        def fill_diagonal(rows: slice) -> None:
            densities, self._starts[1:][rows] = self._describe(rows)
            self.potential[rows] = model.diagonal(densities)

        self._in_pieces(self.dimension, fill_diagonal)
        # Gershgorin's bound, in the basis of plain configurations.
        self.ceiling = float(np.max(self.potential + model.amplitude * self._starts[1:], initial=0)) + 1
        np.cumsum(self._starts, out=self._starts)
        self._columns = self._connect()
        self._has_signs = self._columns.max(initial=0) > self.dimension
        self._signed = np.zeros(2 * self.dimension + 1)

    def apply(self, vector: Floats) -> Floats:
        scaled, result = self._signed[: self.dimension], np.empty(self.dimension)
        np.multiply(vector, self.norms, out=scaled)
        if self._has_signs:
            np.negative(scaled, out=self._signed[self.dimension + 1 :])

        def fill(rows: slice) -> None:
            sum_neighbours(self._starts[rows.start : rows.stop + 1], self._columns, self._signed, result[rows])
            result[rows] = self.potential[rows] * vector[rows] - self.model.amplitude * result[rows] / self.norms[rows]

        self._in_pieces(self.dimension, fill)
        return result

    def over_densities(self, function: Callable[[slice, Floats], Value]) -> list[Value]:
        """Calls the function on each piece of the basis, with the total densities of its states."""
        return self._in_pieces(self.dimension, lambda rows: function(rows, self._describe(rows)[0]))

    def _in_pieces(self, count: int, function: Callable[[slice], Value]) -> list[Value]:
        pieces = [slice(first, min(first + _PIECE, count)) for first in range(0, count, _PIECE)]
        return list((self._pool.map if len(pieces) > 1 else map)(function, pieces))

    def _scratch(self) -> Ints:
        return np.empty((2, self.model.flavors), np.int64)

    def _describe(self, rows: slice) -> tuple[Floats, Ints]:
        labels = self.labels[rows]
        densities, hop_counts = np.zeros((len(labels), self.model.sites)), np.zeros(len(labels), np.int64)
        describe(self._tables, labels, densities, hop_counts, self._scratch())
        return densities, hop_counts

    def _find_basis(self) -> tuple[Ints, Floats]:
        """Tries only the labels whose last configuration is the largest of its own images."""
        tables = self._tables
        last_flavor = np.arange(tables.first[-1], tables.last[-1])
        bounds = np.append(tables.label_parts[-1, last_flavor], self.sector.labels(self.model.sites))
        is_largest = tables.largest_image[last_flavor] == last_flavor
        stops, ends = bounds[1:][is_largest], np.cumsum(np.diff(bounds)[is_largest])

        def keep(candidates: slice) -> tuple[Ints, Floats]:
            numbers = np.arange(candidates.start, candidates.stop)
            run = np.searchsorted(ends, numbers, side="right")
            labels, norms = stops[run] - ends[run] + numbers, np.empty(len(numbers))
            find_norms(tables, labels, norms, self._scratch())
            return labels[norms > 0], norms[norms > 0]

        labels, norms = zip(*self._in_pieces(int(ends[-1]), keep), strict=True)
        return np.concatenate(labels), np.concatenate(norms)

    def _connect(self) -> Ints:
        count = self.sector.labels(self.model.sites)
        shift = (count // max(self.dimension, 1)).bit_length()
        buckets = np.searchsorted(self.labels, np.arange((count >> shift) + 2) << shift)
        columns = np.empty(self._starts[-1], np.uint32)

        def fill(rows: slice) -> None:
            own = columns[self._starts[rows.start] : self._starts[rows.stop]]
            connect(self._tables, self.labels, buckets, shift, rows.start, rows.stop, own, self._scratch())

        self._in_pieces(self.dimension, fill)
        return columns
