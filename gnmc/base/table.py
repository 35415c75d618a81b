"""An immutable, hashable table of numbers, which can be a field of a frozen model."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats


class Table(tuple[tuple[float, ...], ...]):
    """A matrix, stored as a tuple of its rows.

    It may have millions of entries, so comparing, hashing and `repr` use a SHA-256 digest that is computed once.
    """

    @staticmethod
    def of(rows: Any) -> "Table":
        """Return the table of a two-dimensional array. Adding 0.0 turns −0.0 into 0.0, so that both have one digest."""
        return Table(map(tuple, (np.asarray(rows, float) + 0.0).tolist()))

    @cached_property
    def array(self) -> Floats:
        return np.array(self, float)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self.array.shape).encode() + self.array.astype("<f8").tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, Table) else tuple(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<table {self.digest[:16]}>"
