"""This module builds the basis of a sector, and the hops between its states.

The basis has one representative of each set of configurations that the symmetries map onto each other.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.solvers.exact.kernels import Hops, connect, describe, find_basis, find_fixing
from gnmc.solvers.exact.sectors import Sector
from gnmc.solvers.exact.states import make_state
from gnmc.solvers.exact.tables import make_tables

_PIECE = 1 << 20  # the number of occupations that a thread takes at a time

Value = TypeVar("Value")


class Basis:
    """A basis holds a sector's representatives, their potential energies, and their hops as a sparse matrix.

    A hop's matrix element is −`mean_hopping`, times the sign in its entry of `codes`, times the entry of `amplitudes`
    that `places` selects. `kernels.connect` defines those arrays. `ceiling` is an energy above all levels.
    """

    def __init__(self, model: Model, sector: Sector, pool: Executor) -> None:
        self.model, self.sector, self._pool = model, sector, pool
        self._tables, self._piece = make_tables(model, sector), _PIECE // (model.sites * model.flavors) + 1
        self.labels, self.norms = map(np.concatenate, zip(*self._split(sector.labels(model.sites), _PIECE, self._find)))  # noqa: B905
        self.size = len(self.labels)
        self.potential, self.starts = np.empty(self.size), np.zeros(self.size + 1, np.int64)
        hopping, self._order = model.hamiltonian.hopping, np.argsort(sector.flavors)
        self.amplitudes = np.pad(
            hopping[sector.flavors] / model.mean_hopping, ((0, 0), (0, model.sites - model.bonds))
        ).ravel()

        def fill_diagonal(rows: slice) -> None:
            occupations, self.starts[1:][rows] = self._describe(self.labels[rows])
            self.potential[rows] = model.hamiltonian.diagonal(occupations)

        self.in_pieces(fill_diagonal)
        # This exceeds Gershgorin's bound on the highest level, taken in the plain basis.
        self.ceiling = float(np.max(self.potential + hopping.max() * (self.starts[1:] + 2), initial=0))
        np.cumsum(self.starts, out=self.starts)
        self.columns = np.empty(self.starts[-1], np.uint32)
        self.codes = np.empty(self.starts[-1] * sector.has_signs(model), np.uint16)
        self.places = np.empty(self.starts[-1] if np.ptp(hopping) else 0, np.uint32)
        self._shift = (sector.labels(model.sites) // max(self.size, 1)).bit_length()
        edges = np.arange((sector.labels(model.sites) >> self._shift) + 2) << self._shift
        self._buckets = np.searchsorted(self.labels, edges)  # narrows the binary search for a label
        self.in_pieces(self._connect)

    def in_pieces(self, function: Callable[[slice], Value]) -> list[Value]:
        """Call the function on each slice of the basis, in the pool's threads, and return the results."""
        return self._split(self.size, self._piece, function)

    def over_occupations(self, function: Callable[[slice, Array], Value]) -> list[Value]:
        """Call the function on each slice of the basis, with its occupations by [state, flavour, site]."""
        return self.in_pieces(lambda rows: function(rows, self._describe(self.labels[rows])[0]))

    def hops(self, rows: slice) -> Hops:
        return Hops(self.starts[rows.start : rows.stop + 1], self.columns, self.codes, self.places)

    def hops_from(self, labels: Ints, distance: int, backward: int = 1) -> Hops:
        """Return the hops over `distance` sites that lead from the states with these labels into this basis.

        Hops to the left are multiplied by the sign `backward`.
        """
        starts = np.concatenate([[0], np.cumsum(self._describe(labels, distance)[1])])
        hops = Hops(
            starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.uint32)
        )
        self._list_hops(labels, distance, backward, *hops[1:])
        return hops

    def fixing_signs(self) -> tuple[Ints, Ints]:
        """Return the indices of the states that a symmetry may leave unchanged, and their signs by [state, operation].

        The sign is the one that the operation gives the state, or 0 if the operation changes the state.
        """
        (rows,) = np.nonzero(self.norms > 1)
        signs = np.zeros((len(rows), len(self.sector.operations)), np.int8)
        find_fixing(self._tables, self.labels[rows], signs, make_state(self._tables))
        return rows, signs

    def _split(self, count: int, piece: int, function: Callable[[slice], Value]) -> list[Value]:
        pieces = [slice(first, min(first + piece, count)) for first in range(0, count, piece)]
        return list((self._pool.map if len(pieces) > 1 else map)(function, pieces))

    def _find(self, labels: slice) -> tuple[Ints, Floats]:
        found, norms = np.empty(labels.stop - labels.start, np.int64), np.empty(labels.stop - labels.start)
        count = find_basis(self._tables, labels.start, found, norms, not self.sector.momenta, make_state(self._tables))
        return found[:count].copy(), norms[:count].copy()

    def _describe(self, labels: Ints, distance: int = 1) -> tuple[Array, Ints]:
        occupations = np.empty((len(labels), self.model.flavors, self.model.sites), np.uint8)
        hop_counts = np.empty(len(labels), np.int64)
        describe(self._tables, labels, distance, occupations, hop_counts, make_state(self._tables))
        return occupations if np.all(np.diff(self._order) > 0) else occupations[:, self._order], hop_counts

    def _list_hops(self, labels: Ints, distance: int, backward: int, *entries: Array) -> None:
        index = self.labels, self._buckets, self._shift
        connect(self._tables, *index, labels, distance, backward, *entries, make_state(self._tables))

    def _connect(self, rows: slice) -> None:
        entries = slice(self.starts[rows.start], self.starts[rows.stop])
        self._list_hops(self.labels[rows], 1, 1, self.columns[entries], self.codes[entries], self.places[entries])
