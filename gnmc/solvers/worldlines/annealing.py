"""Builds the ladders that `ladder.py` describes: it chooses the times of the rungs, and gives each a first path.

All of this belongs to the warm-up. It decides how soon the chains are in equilibrium, and not what that is.
"""

import itertools
import math

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.solvers.worldlines.ladder import Rung, generator_from
from gnmc.solvers.worldlines.settings import binding_force
from gnmc.solvers.worldlines.updates.kinks import Lines
from gnmc.solvers.worldlines.workshop import Workshop

MOST_RUNGS = 96
_SPACING = 1.3  # of ln β between rungs, times the standard deviation of n − βV. A third of the swaps then succeed.
_WIDEST_STEP = math.log(2)  # of ln β
_HOTTEST_BARRIER = 4.0  # the most that a hop can cost, times β on the lowest rung
_PILOT_STEPS, _SETTLING_STEPS = 48, 8  # at each time while the rungs are chosen; those that are not counted
_FIRST_POPULATION, _LATER_POPULATION, _STEPS_PER_RUNG = 128, 32, 5  # in annealing


def likely_rungs(beta: float, action_variance: float) -> float:
    """Estimate the rungs that a ladder needs, from the variance of V − n/β from sweep to sweep at its top.

    The variance of n − βV is about the number of kinks, which is proportional to β.
    """
    return 2 * beta * math.sqrt(action_variance) / _SPACING


def _at_rest(lines: Lines) -> Lines:
    """Return the path that stays in the first state of this one."""
    return lines._replace(kinks=lines.kinks[:0])


def choose_rungs(workshop: Workshop, lines: Lines) -> Floats:
    """Return rising times for the rungs, between which swaps succeed about equally often.

    One path is cooled from the shortest time to that of the workshop. On the way it measures the *length* of the
    ladder, which is the integral over ln β of the standard deviation of n − βV. The rungs divide that length evenly.
    """
    model, top = workshop.point.model, workshop.schedule.beta
    barrier = binding_force(model) + np.ptp(workshop.lattice.field, axis=1).max() + 4 * model.mean_hopping
    logs, lengths, lines = [math.log(min(_HOTTEST_BARRIER / barrier, top / 2))], [0.0], _at_rest(lines)
    while logs[-1] < math.log(top):
        beta, slopes = math.exp(logs[-1]), []
        rung = Rung(workshop, beta)
        for step in range(_PILOT_STEPS):
            lines, potential = rung.updated(lines, lines.random, step)
            slopes.append(len(lines.kinks) - beta * potential)
        density = max(float(np.std(slopes[_SETTLING_STEPS:])) / _SPACING, 1 / _WIDEST_STEP)  # of rungs in ln β
        logs.append(min(logs[-1] + max(1 / density, _WIDEST_STEP / 4), math.log(top)))
        lengths.append(lengths[-1] + density * (logs[-1] - logs[-2]))
    places = np.linspace(0, lengths[-1], min(math.ceil(lengths[-1]), MOST_RUNGS), endpoint=False)
    return np.exp(np.interp(places, lengths, logs))


class _Population:
    """Paths at one time β, which population annealing carries to longer times.

    Each small step in β copies or drops paths by the change of their weights, and then updates them. A state thereby
    gains its share as it gains weight. Swaps alone would have to bring each of its paths up from the lowest rung.
    """

    def __init__(self, workshop: Workshop, paths: list[Lines], beta: float, random: Array) -> None:
        self.paths, self.random = paths, random
        self._workshop, self._beta, self._steps, self._potentials = workshop, beta, 0, np.zeros(len(paths))
        for _ in range(_SETTLING_STEPS):
            self._update()

    def _update(self) -> None:
        rung = Rung(self._workshop, self._beta)
        for index, path in enumerate(self.paths):
            self.paths[index], self._potentials[index] = rung.updated(path, self.random, self._steps + index)
            self.random = self.paths[index].random
        self._steps += 1

    def path_at(self, beta: float) -> Lines:
        """Carry the population on to this time, and return one of its paths."""
        for before, after in itertools.pairwise(np.geomspace(self._beta, beta, _STEPS_PER_RUNG + 1).tolist()):
            kinks, count = np.array([len(path.kinks) for path in self.paths]), len(self.paths)
            logs = kinks * math.log(after / before) - (after - before) * self._potentials
            sums = np.cumsum(np.exp(logs - logs.max()))
            places = (np.arange(count) + generator_from(self.random).random()) / count
            self.paths, self._beta = [self.paths[index] for index in np.searchsorted(sums / sums[-1], places)], after
            self._update()
        return self.paths[generator_from(self.random).integers(len(self.paths))]


def first_ladder(workshop: Workshop, times: Floats, top: Lines) -> tuple[list[Lines], Lines]:
    """Return paths for rungs at these times, annealed from the lowest, and the top with its stream's new state."""
    population = _Population(workshop, [_at_rest(top)] * _FIRST_POPULATION, float(times[0]), top.random)
    rungs = [population.path_at(time) for time in times]
    return rungs, top._replace(random=population.random)


def upper_paths(rungs: list[Lines], chains: int) -> list[Lines]:
    """Return the paths that one of so many ladders contributes to `longer_ladder`. They span its upper third."""
    places = np.linspace(_first_upper_rung(rungs), len(rungs) - 1, math.ceil(2 * _LATER_POPULATION / chains))
    return [rungs[round(place)] for place in places]


def _first_upper_rung(rungs: list[Lines]) -> int:
    return 2 * len(rungs) // 3


def longer_ladder(
    workshop: Workshop, times: Floats, top: Lines, old_rungs: list[Lines], old_times: Floats, pool: list[Lines]
) -> tuple[list[Lines], Lines]:
    """Return the same as `first_ladder`, for a chain that had a ladder before its time was doubled.

    The lower rungs take the old paths that are nearest in time. The others are annealed from a sample of `pool`, which
    holds the `upper_paths` of all chains. So a state that only some chains have found is offered to all.
    """
    beta = float(old_times[_first_upper_rung(old_rungs)])
    paths = [pool[index] for index in generator_from(top.random).permutation(len(pool))[:_LATER_POPULATION]]
    population = _Population(workshop, paths, beta, top.random)
    rungs = [old_rungs[np.abs(old_times - time).argmin()] for time in times[times < beta]]
    rungs += [population.path_at(time) for time in times[times >= beta]]
    return rungs, top._replace(random=population.random)
