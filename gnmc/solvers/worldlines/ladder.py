"""Parallel tempering (Hukushima and Nemoto, cond-mat/9512035; Sengupta, Sandvik and Campbell, cond-mat/0102141).

A chain's *ladder* is a list of auxiliary paths, its *rungs*, with shorter imaginary times β than the chain's own. A
shorter time is a higher temperature, or between open ends a shorter projection. It also acts as a weaker H − μN, so the
lowest rung crosses every barrier. Neighbouring rungs swap their paths, and so new states reach the chain, which is the
*top* of the ladder and the only path that is measured. `annealing.py` builds the ladders.

A kink's time is stored as a fraction of β. A path with n kinks, whose potential energy has the mean V over time, then
weighs βⁿ exp(−βV), times hoppings that do not depend on β.
"""

import math

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.solvers.worldlines.updates.kinks import Lines
from gnmc.solvers.worldlines.updates.layout import ABANDONED, POTENTIAL, WINDING, Lattice, Tally
from gnmc.solvers.worldlines.workshop import Workshop

_LOCAL_ROUNDS = 2  # in a step of a rung that has local updates
_LOCAL_COST = 0.2  # of such a step, over that of a sweep
_SWEPT_TIME = 4.0  # in the model's unit. Such a rung has a whole sweep in a share of its steps, which is this over β.


def _has_local_updates(lattice: Lattice) -> bool:
    return lattice.is_canonical and not len(lattice.coupled)


def ladder_sweeps(lattice: Lattice, rungs: float) -> float:
    """Estimate the cost of a step of so many rungs, in sweeps of the top. Their mean time is a third of the top's."""
    return rungs / 3 * (_LOCAL_COST if _has_local_updates(lattice) else 1)


def swap_log_ratios(betas: Floats, kinks: Floats, potentials: Floats) -> Floats:
    """Return the logarithm of Metropolis's ratio for a swap of each path with the next."""
    return np.diff(betas) * np.diff(potentials) - np.diff(np.log(betas)) * np.diff(kinks)


def generator_from(random: Array) -> np.random.Generator:
    """Return a generator that is seeded by the present state of a chain's stream. Every update advances that state."""
    return np.random.default_rng(random[-1:].view(np.uint64))


def _least_tally(model: Model) -> Tally:
    """Return a tally for one sweep that measures only what a sweep always does."""
    return Tally(
        strips=np.zeros((1, 1, WINDING + 1)),
        hops=np.zeros((1, 1, 0)),
        snapshots=np.empty((1, 1, model.flavors, model.sites), np.uint8),
        path_ticks=np.zeros(0, np.int64),
        paths=np.empty((1, 0, model.flavors, model.sites), np.uint8),
        sigmas=np.empty((1, 0)),
        green=np.zeros((1, 1, 1, 2, 0)),
        lifetimes=np.zeros((1, 0)),
        worms=np.zeros((1, model.flavors, ABANDONED + 1)),
    )


class Rung:
    """The update of paths at one time β that is no longer than the workshop's.

    A long rung only passes paths on, and for that it must renew n and V. Local updates do so at a small part of the
    cost of a sweep, if the numbers of particles are fixed and no force acts between sites. They then replace most
    sweeps.
    """

    def __init__(self, workshop: Workshop, beta: float) -> None:
        model, top = workshop.point.model, workshop.schedule
        slices = min(math.ceil(top.slices * beta / top.beta), top.slices)
        worms, wall = np.ceil(top.worms * slices / top.slices).astype(np.int64), min(top.wall, slices)
        self._schedule = top._replace(
            beta=beta, strips=1, slices=slices, samples=1, worms=worms, wall=wall, near_wall=wall, boost=0.0
        )
        has_local_updates = _has_local_updates(workshop.lattice)
        self._steps_per_sweep = math.ceil(beta / (_SWEPT_TIME * model.time_unit)) if has_local_updates else 1
        self._workshop, self._tally = workshop, _least_tally(model)

    def updated(self, lines: Lines, random: Array, step: int) -> tuple[Lines, float]:
        """Return a path after one step with the given random stream, and its V."""
        lines = lines._replace(random=random)
        if step % self._steps_per_sweep:
            return self._workshop.update_locally(lines, self._schedule.beta, _LOCAL_ROUNDS)
        return self._workshop.sweep(lines, self._tally, self._schedule), float(self._tally.strips[0, 0, POTENTIAL])


class Ladder:
    """The updates of the rungs at the given times, for one thread. The rungs use their chain's random stream."""

    def __init__(self, workshop: Workshop, times: Floats) -> None:
        self._betas = np.append(times, workshop.schedule.beta)
        self._rungs = [Rung(workshop, float(beta)) for beta in times]

    def advanced(self, rungs: list[Lines], top: Lines, potential: float, step: int) -> tuple[list[Lines], Lines]:
        """Update the rungs, offer swaps, and return the new rungs and the new top. `potential` is the top's V.

        Even pairs of neighbours are offered a swap in even steps, and odd pairs in odd ones. So a path keeps its
        direction along the ladder until a swap is refused.
        """
        paths, potentials, random = [*rungs, top], np.full(len(self._betas), potential), top.random
        for index, rung in enumerate(self._rungs):
            paths[index], potentials[index] = rung.updated(paths[index], random, step)
            random = paths[index].random
        log_ratios = swap_log_ratios(self._betas, np.array([len(path.kinks) for path in paths], float), potentials)
        thresholds = -generator_from(random).standard_exponential(len(rungs))
        for lower in range(step % 2, len(rungs), 2):
            if log_ratios[lower] > thresholds[lower]:
                paths[lower], paths[lower + 1] = paths[lower + 1], paths[lower]
        return paths[:-1], paths[-1]._replace(random=random)
