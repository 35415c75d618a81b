"""The side walks, which measure the Green function ⟨ψ₀|c†_y c_x|ψ₀⟩ in the ground state.

Forward walking can't measure it. The operator takes a walker's state s to another state s′, and the walker's
descendants estimate ψ₀/Φ only at s. So a copy of the population makes a *side walk*: each walker makes one *long hop*
from some x to some y, and the copy then walks on as usual. The weight that a walker's descendants gather estimates ψ₀/Φ
at s′. The weight that the main population gathers in the same time gives the normalisation.

A side walk's record has a row for each projection time. It holds the descendants' mean value at each distance |x − y|,
the log of their weight, and the effective number of ancestors. Two more rows hold the mean over the walkers of the sum
over *all* long hops, and the mean of its square. The first row estimates the same mean from one hop for each walker, so
the difference of the two has the expectation zero and serves as a control variate.
"""

import sys
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.pointers import LANES, aligned_zeros
from gnmc.observables.catalogue.green_function import flavor_signs
from gnmc.physics.correlators import flavor_means
from gnmc.solvers.walkers.costs import CHUNK
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.measurements.forward import make_forward
from gnmc.solvers.walkers.measurements.long_hops import make_long_hops, make_workspace
from gnmc.solvers.walkers.population.swarm import Swarm
from gnmc.spec.settings import Measure


class SideWalk:
    """The second population, which makes the side walks of `main`.

    A side walk runs to its end in one call and has its own random numbers, so a checkpoint saves nothing of it.
    """

    def __init__(self, main: Swarm, plan: ForwardPlan) -> None:
        self._main, self._plan, model = main, plan, main.point.model
        point = replace(main.point, guide=replace(main.point.guide, adapt="never"), measure=Measure(()))
        # A walker's memory holds only the index of its ancestor, and no sample of the moments ever falls due.
        memory = aligned_zeros(len(main.walkers), LANES)
        forward = make_forward(point, 0)._replace(sample_steps=sys.maxsize, memory=memory)
        self._swarm = Swarm(point, main.lattice, main.factors, forward, main.team, main.interrupt)
        self._work = make_workspace(main.lattice, main.factors)
        self._norms = 2.0 * model.flavors * model.pair_counts[1:]
        by_orbit = model.flavors * flavor_means(model)[: plan.green_orbits]
        self._flavor_weights = np.vstack([flavor_signs(model)[: plan.green_rings], by_orbit])

    def _gathered(self, part: Floats) -> Floats:
        return np.concatenate(self._main.team.gather(part))

    def make(self, record: Floats, random: np.random.Generator, threads: int) -> float:
        """Make one side walk and fill its `record`. Return the CPU time of the threads other than the caller's."""
        swarm, plan, count = self._swarm, self._plan, self._plan.green_distances
        walkers, own = swarm.point.walk.walkers, slice(swarm.first, swarm.last)
        # The walkers are divided evenly among the distances, and each is equally likely to get any distance.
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
