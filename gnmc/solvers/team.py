"""The processes that share one task."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from gnmc.base.arrays import Array, Ints

Value = TypeVar("Value")


class Team:
    """A process on its own. MPI overrides the first four methods. All members must call all in the same order."""

    rank, size = 0, 1

    def gather(self, value: Value) -> list[Value]:
        """Every member's value, on every member."""
        return [value]

    def pool(self, bounds: Ints, *tables: Array) -> None:
        """Each member has filled the rows from bounds[rank] to bounds[rank + 1]. Afterwards all have all of them."""

    def broadcast(self, array: Array) -> None:
        """Overwrites the array with member 0's."""

    def trade(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        """Sends arrays to some members, and fills arrays from some."""

    def agree(self, function: Callable[[], Value]) -> Value:
        """Calls the function on every member. If it fails on one, it does on all, so that none waits for ever."""
        try:
            value, failure = function(), None
        except Exception as error:
            failure = error
        if failures := [failure for failure in self.gather(failure) if failure]:
            raise failures[0]
        return value

    def on_first(self, function: Callable[[], Value]) -> Value:
        """Calls the function on member 0. Every member gets its result, or its exception."""
        return self.gather(self.agree(function if self.rank == 0 else lambda: None))[0]  # type: ignore[return-value]
