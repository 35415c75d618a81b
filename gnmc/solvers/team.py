"""A team is the group of processes that share one task."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from gnmc.base.arrays import Array, Ints

Value = TypeVar("Value")


class Team:
    """This base class is a team of one process. The team for MPI overrides the first four methods.

    All members must make the same calls in the same order.
    """

    rank, size = 0, 1

    def gather(self, value: Value) -> list[Value]:
        """Return the list of all members' values, on every member."""
        return [value]

    def pool(self, bounds: Ints, *tables: Array) -> None:
        """Share the tables' rows among all members. Each has filled those from bounds[rank] to bounds[rank + 1]."""

    def broadcast(self, array: Array) -> None:
        """Overwrite the array with that of member 0."""

    def trade(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        """Send the `outgoing` arrays and fill the `incoming` ones. The keys are the ranks of the other members."""

    def agree(self, function: Callable[[], Value]) -> Value:
        """Call the function on every member. If it raises on one, raise on all, so that none waits for ever."""
        try:
            value, failure = function(), None
        except Exception as error:
            failure = error
        if failures := [failure for failure in self.gather(failure) if failure]:
            raise failures[0]
        return value

    def on_first(self, function: Callable[[], Value]) -> Value:
        """Call the function on member 0. Every member gets its result, or its exception."""
        return self.gather(self.agree(function if self.rank == 0 else lambda: None))[0]  # type: ignore[return-value]
