"""The Green function in the ground state itself.

Forward walking can't give it, since c†c takes a state to another, where no walker's descendants tell ψ₀/Φ. So a copy of
the population makes a *side walk*: each walker makes one long hop, and all then walk on. The weight that a walker's
descendants gather supplies the missing ψ₀/Φ, and the weight that the population itself gathers meanwhile the norm.

A side walk's record has a row for each projection time: the descendants' mean value at each distance, the log of their
weight, and the effective number of ancestors. Two more rows have the mean over the walkers of the sum over *all* long
hops, and of its square. The first row estimates that mean, so their difference is a control variate.
"""

import sys
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.pointers import LANES, aligned_zeros
from gnmc.observables.catalogue.green_function import flavor_signs
from gnmc.observables.catalogue.transfers import orbit_shares
from gnmc.solvers.walkers.costs import CHUNK
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.measurements.forward import make_forward
from gnmc.solvers.walkers.measurements.long_hops import make_long_hops, make_workspace
from gnmc.solvers.walkers.population.swarm import Swarm
from gnmc.spec.settings import Measure


class SideWalk:
    """It is made in one piece, from random numbers of its own, and so leaves no state to save."""

    def __init__(self, main: Swarm, plan: ForwardPlan) -> None:
        self._main, self._plan, model = main, plan, main.point.model
        point = replace(main.point, guide=replace(main.point.guide, adapt="never"), measure=Measure(()))
        # A walker remembers its ancestor, and is never asked for a sample.
        memory = aligned_zeros(len(main.walkers), LANES)
        forward = make_forward(point, 0)._replace(sample_steps=sys.maxsize, memory=memory)
        self._swarm = Swarm(point, main.lattice, main.factors, forward, main.team, main.interrupt)
        self._work = make_workspace(main.lattice, main.factors)
        self._norms = 2.0 * model.flavors * model.pair_counts[1:]
        by_orbit = model.flavors * orbit_shares(model)[: plan.green_orbits]
        self._flavor_weights = np.vstack([flavor_signs(model)[: plan.green_rings], by_orbit])

    def _gathered(self, part: Floats) -> Floats:
        return np.concatenate(self._main.team.gather(part))

    def make(self, record: Floats, random: np.random.Generator, threads: int) -> float:
        """Fills the record, and returns the CPU time of the threads that helped."""
        swarm, plan, count = self._swarm, self._plan, self._plan.green_distances
        walkers, own = swarm.point.walk.walkers, slice(swarm.first, swarm.last)
        # Each distance gets its share of the walkers, and each walker has the same chance of any.
        distances = 1 + (random.permutation(walkers) + random.integers(count)) % count
        states, variates = self._main.occupation.copy(), random.random(walkers)
        weights = self._flavor_weights
        sums, values = np.zeros((len(states), len(weights), count)), np.zeros((len(states), len(weights)))
        make_long_hops(
            swarm.lattice, swarm.factors, self._work, weights, states, distances[own], variates[own], sums, values
        )
        for row, power in ((-2, 1), (-1, 2)):
            by_chunk = np.add.reduceat((sums / self._norms) ** power, np.arange(0, len(sums), CHUNK))
            record[row, :-2] = self._gathered(by_chunk).sum(axis=0).ravel() / walkers
        values = self._gathered(values).T * count / (walkers * self._norms[distances - 1])

        swarm.occupation[:], swarm.forward.memory[:, 0] = states, np.arange(walkers)[own]
        swarm.seed(random.bit_generator)
        log_weight = seconds = 0.0
        for row, steps in enumerate(np.diff([0, *plan.projections]) * plan.bin_steps):
            if steps:
                rows = swarm.empty_rows(0, steps)
                seconds += swarm.run(rows, 0, threads)[1]
                log_weight += rows.log_weight.sum()
            descendants = np.bincount(self._gathered(swarm.forward.memory[:, 0]).astype(int), minlength=walkers)
            means = np.concatenate([np.bincount(distances - 1, descendants * row, count) for row in values])
            record[row] = *means, log_weight, walkers**2 / (descendants @ descendants)
        return seconds
