"""This module defines the interface of a solver. Jobs, storage and reports use a solver only through it.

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
    """A cost is a rough estimate from the settings alone. It never depends on a clock, so neither do results."""

    step_seconds: float
    block_steps: int  # the steps between the moments at which a run can be saved or stopped
    memory_bytes: int = 0  # on each rank
    checkpoint_bytes: int = 0
    useful_ranks: int = 1
    most_ranks: int = 1
    usual_warmup: float = math.inf  # the steps that a warm-up usually takes, if it may end before its bound
    usual_steps: int | None = None  # the expected steps, if the calculation decides for itself when to end
    saves_every_block: bool = False  # save after each block, whatever the interval between checkpoints


@dataclass(frozen=True)
class Block:
    """A block holds what one call of `Calculation.advance` has produced."""

    rows: dict[str, Floats]  # the new rows of each series, by its name
    hops: int = 0  # the hops that this rank has made
    helper_seconds: float = 0.0  # CPU time of threads other than the caller's
    solution: Solution | None = None  # the best solution so far, if it is new
    is_last: bool = False  # the task ends here
    steps_left: float | None = None  # an estimate, if the calculation has one


class Calculation(ABC):
    """A calculation holds the state of one task. All ranks of its team call each method together."""

    def begin(self) -> dict[str, Floats]:
        """Set up the first state, and return the rows that come before the first step."""
        return {}

    @abstractmethod
    def advance(self, steps: int, threads: int) -> Block:
        """Make `steps` steps and return their rows. This may raise `Stopped` once `interrupt[0]` is set."""

    @abstractmethod
    def save(self) -> tuple[dict[str, Array], Array]:
        """Return copies of the state that all ranks share, and of this rank's own part.

        The shared arrays keep their sizes. A rank's part consists of rows of bytes, which may grow if they do so on all
        ranks alike.
        """

    @abstractmethod
    def restore(self, state: dict[str, Array], records: Array) -> None:
        """Restore what `save` has returned. `state` also holds the number of steps made, under the key "step"."""


_Point = TypeVar("_Point", bound=Point)


class Solver(ABC, Generic[_Point]):
    """A solver estimates the cost of a point, makes its calculation, and analyses what that has recorded."""

    point: type[_Point]  # declares the method's name, its keys, and what it can take and supply
    pictures: ClassVar[tuple[str, ...]] = ()  # the kinds of picture that `panels` may return
    diagnostics: ClassVar[tuple[str, ...]] = ()  # the keys of `Analysis.diagnostics`

    @abstractmethod
    def cost(self, point: _Point, ranks: int = 1) -> Cost:
        """Estimate the cost of one task that is shared among `ranks` MPI ranks."""

    @abstractmethod
    def calculation(self, point: _Point, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Calculation:
        """Return a new calculation, on which `begin` or `restore` must be called first."""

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
        """Yield this solver's points that could cross-check a Monte Carlo point in about `seconds`, the best first."""
        yield from ()

    def compile(self) -> None:
        """Compile the solver's kernels. This runs in its own thread, so that stopping a run need not wait for it."""

    def choose(self, point: _Point, stored: _Point | None, before_measuring: Callable[[Point], None]) -> _Point:
        """Return the point with its `left_out` keys filled in, from the stored point if there is one."""
        return point

    def has_settled(self, trace: Trace[_Point]) -> bool:
        """Return whether the warm-up may end, in a run whose spec does not give its length."""
        return True

    def target(self, point: _Point) -> Target | None:
        """Return the `Target` that decides when the task ends, or None if the calculation decides that itself."""
        return None

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        """Return the solver's own pictures of one result, by kind."""
        return {}

    def scan_panels(self, results: Sequence[Result], key: str, order: int) -> list[Panel]:
        """Return the solver's pictures of a scan over `key`, which is one of the point's `symbols`."""
        return []


SOLVERS: dict[str, Solver[Any]] = {}


def register(solver: Solver[Any]) -> None:
    """Let a spec name this solver's method."""
    SOLVERS[solver.point.method] = solver
    add_method(solver.point, solver.expected_seconds)


def solver_of(point: _Point) -> Solver[_Point]:
    return SOLVERS[point.method]
