"""A Hamiltonian goes in, named series come out, and the solver turns them into estimates.

Only the abstract verbs are needed. Jobs, storage and reports know a solver by nothing else than these.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.solver.panel import ENERGY_LABEL, Panel, trace_panel
from gnmc.solver.result import Analysis, Result, Trace
from gnmc.solver.target import Target
from gnmc.solver.team import Team
from gnmc.spec.settings import METHODS, Point


@dataclass(frozen=True)
class Cost:
    """Rough, and from the settings alone. It never depends on a clock, so neither do results."""

    step_seconds: float
    block_steps: int  # between the moments at which a run can be saved or stopped
    memory_bytes: int = 0  # on each rank
    checkpoint_bytes: int = 0
    useful_ranks: int = 1
    most_ranks: int = 1
    usual_warmup: float = math.inf  # steps, if it may end before its bound


@dataclass(frozen=True)
class Block:
    rows: dict[str, Floats]  # by series
    hops: int = 0  # this rank's
    helper_seconds: float = 0.0  # CPU time of threads other than the caller's


class Sampler(ABC):
    """The state of one task. All ranks of its team call each verb together."""

    def begin(self) -> dict[str, Floats]:
        """Returns the rows that come before the first step."""
        return {}

    @abstractmethod
    def advance(self, steps: int, threads: int) -> Block:
        """It may raise `Stopped`, once its `interrupt[0]` is set."""

    @abstractmethod
    def save(self) -> tuple[dict[str, Array], Array]:
        """Copies of the shared state, which is of one size, and of this rank's part, which is rows of bytes. The rows
        may grow, on all ranks alike."""

    @abstractmethod
    def restore(self, state: dict[str, Array], records: Array) -> None:
        """The state has gained the number of its `step`."""


class Solver(ABC):
    point: ClassVar[type[Point]]
    pictures: ClassVar[tuple[str, ...]] = ("traces",)  # the kinds that `panels` may give
    diagnostics: ClassVar[tuple[str, ...]] = ()  # the names in an analysis

    @abstractmethod
    def cost(self, point: Any, ranks: int = 1) -> Cost: ...

    @abstractmethod
    def sampler(self, point: Any, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Sampler: ...

    @abstractmethod
    def analyse(self, point: Any, traces: Sequence[Trace], window: float | None = None) -> Analysis:
        """Pools replicas, of which any number may lack measurements."""

    def compile(self) -> None:  # noqa: B027
        """It is called in a thread that a stop does not wait for."""

    def choose(self, point: Any, stored: Any, before_measuring: Callable[[Point], None]) -> Point:
        """Fills in what is `left_out`, as in the stored point if there is one."""
        return point

    def has_settled(self, trace: Trace) -> bool:
        """Whether a warm-up that was left out may end."""
        return True

    def target(self, point: Any) -> Target:
        cost = self.cost(point)
        return Target(cost.step_seconds, cost.block_steps, self.analyse)

    def panels(self, result: Result) -> dict[str, list[Panel]]:
        trace = result.recordings[0]
        return {"traces": [trace_panel(trace, "energy", ENERGY_LABEL, result.walk.warmup, result.energy_per_flavor)]}

    def scan_panels(self, results: Sequence[Result], key: str, order: int) -> list[Panel]:
        """Against one of the point's `symbols`."""
        return []


SOLVERS: dict[str, Solver] = {}


def register(solver: Solver) -> None:
    """A spec can then name its method."""
    SOLVERS[solver.point.method], METHODS[solver.point.method] = solver, solver.point


def solver_of(point: Point) -> Solver:
    return SOLVERS[point.method]
