"""These are the base classes of solvers that compute their estimates themselves, without random numbers."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from gnmc.analysis.result import Analysis
from gnmc.analysis.solution import Solution
from gnmc.analysis.trace import Trace
from gnmc.base.arrays import Array, Ints
from gnmc.base.diagnostic import ENERGIES, STEPS, Diagnostic, raising
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needing, needs_times
from gnmc.solvers.contract import Block, Calculation, Solver
from gnmc.solvers.team import Team
from gnmc.spec.settings import Measure, Point

_Point = TypeVar("_Point", bound=Point)


class DeterministicSolver(Solver[_Point]):
    """A deterministic solver ends its calculation with a `Solution`, which the run file stores."""

    def analyse(self, point: _Point, traces: Sequence[Trace[_Point]], window: float | None = None) -> Analysis:
        for trace in traces:
            if record := trace.attributes.get("solution"):
                return replace(Solution.from_json(record).as_analysis(), state=partial(self.state, point, trace))
        warning = Diagnostic(
            "no_measurements", "There is no solution yet.", (*ENERGIES, *point.differences), raising(STEPS)
        )
        return Analysis(None, warnings=[warning])

    def checking_measures(self, point: Point, needs: Collection[Need]) -> Iterator[Measure]:
        """Yield the sets of observables that a cross-check could measure, from the largest to the smallest.

        The first has all of the point's observables whose need is among `needs`, the second has those that follow from
        the moments, and the last has only the energy. Sets that this solver refuses are skipped.
        """
        names = point.measure.observables
        for chosen in dict.fromkeys([tuple(needing(names, *needs)), tuple(needing(names, Need.MOMENTS)), ()]):
            if not self.point.objection(point.model, chosen):
                yield Measure(chosen, point.measure.times if needs_times(chosen) else ())

    def state(self, point: _Point, trace: Trace[_Point]) -> object:
        """Return the ground state in the solver's own representation, or None if it can't give one."""
        return None


class DirectSolver(DeterministicSolver[_Point]):
    """A direct solver finds its solution in a single step, so a stop loses only the point that it is working on."""

    @abstractmethod
    def solve(self, point: _Point, threads: int) -> Solution:
        """Solve one model. Differences of energies are left out, since each partner is a task of its own."""

    def calculation(self, point: _Point, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> Calculation:
        return _SingleStep(lambda threads: self.solve(point, threads))


class _SingleStep(Calculation):
    """This calculation calls `solve` in its only step."""

    def __init__(self, solve: Callable[[int], Solution]) -> None:
        self._solve = solve

    def advance(self, steps: int, threads: int) -> Block:
        solution = self._solve(threads)
        return Block({"energy": np.array([solution.energy_per_flavor.value])}, solution=solution, is_last=True)

    def save(self) -> tuple[dict[str, Array], Array]:
        return {}, np.zeros((1, 1), np.uint8)

    def restore(self, state: dict[str, Array], records: Array) -> None:
        """Do nothing, since there is no state."""
