"""What a solver is. Jobs, storage and reports know one by nothing else.

A solver turns a point into a calculation, which advances in steps and can be saved between them. Its analysis turns
what the calculations have recorded into estimates. `direct.py` and `monte_carlo.py` hold the two usual cases.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from gnmc.analysis.panel import Panel
from gnmc.analysis.result import Analysis, Result
from gnmc.analysis.solution import Solution
from gnmc.analysis.trace import Trace
from gnmc.base.arrays import Array, Floats, Ints
from gnmc.solvers.target import Target
from gnmc.solvers.team import Team
from gnmc.spec.settings import Point, add_method


@dataclass(frozen=True)
class Cost:
    """A rough cost, from the settings alone. It never depends on a clock, so neither do results."""

    step_seconds: float
    block_steps: int  # between the moments at which a run can be saved or stopped
    memory_bytes: int = 0  # on each rank
    checkpoint_bytes: int = 0
    useful_ranks: int = 1
    most_ranks: int = 1
    usual_warmup: float = math.inf  # steps, if it may end before its bound
    usual_steps: int | None = None  # if the calculation decides for itself when to end
    saves_every_block: bool = False  # whatever the interval between checkpoints


@dataclass(frozen=True)
class Block:
    """What some steps of a calculation have produced."""

    rows: dict[str, Floats]  # by series
    hops: int = 0  # this rank's
    helper_seconds: float = 0.0  # CPU time of threads other than the caller's
    solution: Solution | None = None  # the best so far, if it is new
    is_last: bool = False  # the task ends here
    steps_left: float | None = None  # as far as the calculation can tell


class Calculation(ABC):
    """The state of one task. All ranks of its team call each method together."""

    def begin(self) -> dict[str, Floats]:
        """Set up the first state, and return the rows that come before the first step."""
        return {}

    @abstractmethod
    def advance(self, steps: int, threads: int) -> Block:
        """Make so many steps. This may raise `Stopped`, once `interrupt[0]` is set."""

    @abstractmethod
    def save(self) -> tuple[dict[str, Array], Array]:
        """Return copies of the shared state, which keeps its size, and of this rank's part, which is rows of bytes.

        The rows may grow, on all ranks alike.
        """

    @abstractmethod
    def restore(self, state: dict[str, Array], records: Array) -> None:
        """Go back to what `save` has returned. The state has gained the number of its `step`."""


_Point = TypeVar("_Point", bound=Point)


class Solver(ABC, Generic[_Point]):
    point: type[_Point]  # declares the method's name, its keys, and what it can take and supply
    pictures: ClassVar[tuple[str, ...]] = ()  # the kinds that `panels` may give
    diagnostics: ClassVar[tuple[str, ...]] = ()  # the names in an analysis

    @abstractmethod
    def cost(self, point: _Point, ranks: int = 1) -> Cost:
        """Estimate the cost of one task that so many ranks share."""

    @abstractmethod
    def calculation(self, point: _Point, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Calculation:
        """Return a calculation that awaits its `begin` or its `restore`."""

    @abstractmethod
    def analyse(self, point: _Point, traces: Sequence[Trace[_Point]], window: float | None = None) -> Analysis:
        """Pool the replicas of one model. Any number of them may have no measurements yet."""

    def expected_seconds(self, point: _Point, limit: float = math.inf) -> float:
        """Estimate the CPU time of all replicas of one model, until they meet their targets.

        Infinity means that the solver is unlikely to get there, or that it would take longer than `limit` seconds.
        """
        cost, walk = self.cost(point), point.walk
        steps = cost.usual_steps or walk.steps or point.default_steps(point.model, point.measure)
        return walk.replicas * cost.step_seconds * (min(walk.warmup, cost.usual_warmup) + steps)

    def checkers(self, point: Point, seconds: float) -> Iterator[_Point]:
        """Yield the points by which it could check a Monte Carlo point in about so many seconds, the best first."""
        yield from ()

    def compile(self) -> None:
        """Compile any kernels. This is called in a thread that a stop does not wait for."""

    def choose(self, point: _Point, stored: _Point | None, before_measuring: Callable[[Point], None]) -> _Point:
        """Fill in the keys that are `left_out`, with the values of the stored point if there is one."""
        return point

    def has_settled(self, trace: Trace[_Point]) -> bool:
        """Return whether a warm-up that was left out may end."""
        return True

    def target(self, point: _Point) -> Target | None:
        """Return the judge of the point's target errors, or None if the calculation decides for itself when to end."""
        return None

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        """Return its own pictures of one result, by kind."""
        return {}

    def scan_panels(self, results: Sequence[Result], key: str, order: int) -> list[Panel]:
        """Return its pictures of a scan of one of the point's `symbols`."""
        return []


SOLVERS: dict[str, Solver[Any]] = {}


def register(solver: Solver[Any]) -> None:
    """Let a spec name this solver's method."""
    SOLVERS[solver.point.method] = solver
    add_method(solver.point, solver.expected_seconds)


def solver_of(point: _Point) -> Solver[_Point]:
    return SOLVERS[point.method]
