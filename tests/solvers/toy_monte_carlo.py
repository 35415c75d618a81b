"""The least that a Monte Carlo solver can be. Each step draws an energy from a Gaussian below the first field."""

import numpy as np

from gnmc.analysis.sampled import Monitors, Projected, Sampled
from gnmc.solvers.contract import Block, Calculation, Cost
from gnmc.solvers.monte_carlo import MonteCarloSolver
from gnmc.spec.settings import Point
from gnmc.stats.blocks import Fluctuating

DEPTH = 100  # puts the energy below any variational bound


class ToyPoint(Point):
    method = "toy"


class Draws(Calculation):
    def __init__(self, centre, seed):
        self.centre, self.key = centre, seed.generate_state(2)

    def advance(self, steps, threads):
        random = np.random.default_rng(self.key)
        self.key = random.integers(2**32, size=2, dtype=np.uint32)
        return Block({"energy": random.normal(self.centre, 1, steps)})

    def save(self):
        return {}, self.key.view(np.uint8)[None].copy()

    def restore(self, state, records):
        self.key = records[0].view(np.uint32)


class Energies(Sampled):
    def __init__(self, point, draws):
        self.point, self.draws = point, draws

    @property
    def steps(self):
        return [len(self.draws)]

    def monitors(self):
        return [Monitors(self.draws[:, None, None], np.ones(1), block_steps=1)]

    def without(self, blocks):
        return Energies(self.point, self.draws[blocks[0] :])

    def energy(self):
        totals = self.point.model.flavors * self.draws[:, None, None, None]
        return Projected(times=np.zeros(1), means=Fluctuating.of_chains(totals), block_steps=1)


class Toy(MonteCarloSolver):
    point = ToyPoint

    def cost(self, point, ranks=1):
        return Cost(step_seconds=1e-7, block_steps=100)

    def calculation(self, point, seed, team, interrupt):
        return Draws(point.model.hamiltonian.field[0, 0] - DEPTH, seed)

    def sampled(self, point, traces):
        replicas = [trace.read("energy", point.walk.warmup, trace.steps) for trace in traces]
        return [Energies(point, draws) for draws in replicas if len(draws) > 1]
