"""A population of walkers, which Python advances a block of steps at a time."""

from collections import defaultdict
from functools import partial

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics import single_mode
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.solvers.contract import Block, Calculation
from gnmc.solvers.team import Team
from gnmc.solvers.walkers.basis_plan import BasisPlan
from gnmc.solvers.walkers.costs import bounds_in
from gnmc.solvers.walkers.hops.factors import make_factors
from gnmc.solvers.walkers.hops.lattice import make_lattice
from gnmc.solvers.walkers.measurements.forward import make_forward
from gnmc.solvers.walkers.measurements.paths import read_basis, read_paths, rings_of
from gnmc.solvers.walkers.path_plan import PathPlan
from gnmc.solvers.walkers.population.review import PATHS, SIDE_WALK, WAVES, Reviewer
from gnmc.solvers.walkers.population.side_walk import SideWalk
from gnmc.solvers.walkers.population.steps import Rows
from gnmc.solvers.walkers.population.swarm import Swarm
from gnmc.solvers.walkers.settings import Guide, WalkerPoint, WalkerWalk
from gnmc.solvers.walkers.trial.terms import make_trial


class Population(Swarm, Calculation):
    """The calculation of one walk: the walkers, with their reviews, side walks and measurements of paths.

    Each block of steps starts by rebuilding the walkers' rates from their occupations. That bounds the rounding errors
    in the rates, and lets a checkpoint omit them. Two runs agree bit for bit if their blocks start at the same steps.

    The walkers are empty until `begin` or `restore` is called.
    """

    def __init__(
        self, point: WalkerPoint, seed: np.random.SeedSequence, team: Team | None = None, interrupt: Ints | None = None
    ) -> None:
        model, guide, team = point.model, point.guide_terms, team or Team()
        start, (first, last) = guide.start | point.guide.start, bounds_in(team, point.walk.walkers)[team.rank :][:2]
        factors = make_factors(model, list(guide.terms.values()), [start.get(name, 0.0) for name in guide.terms])
        interrupt = np.zeros(1, np.int64) if interrupt is None else interrupt
        super().__init__(point, make_lattice(model), factors, make_forward(point, last - first), team, interrupt)
        self.seed(np.random.PCG64(seed))
        self.step, self.trial, plan = 0, make_trial(model), point.forward_plan
        self.reviewer = Reviewer(point, seed, self.lattice, self.factors, self.trial, self.ensemble)
        self._side_walk = SideWalk(self, plan) if plan and plan.green_distances else None

    def begin(self) -> dict[str, Floats]:
        self.reviewer.fill(self.occupation, self.first, self.team.on_first(self.reviewer.begin))
        return {"parameters": self.factors.parameters}

    def _shared_state(self) -> dict[str, Array]:
        return {"parameters": self.factors.parameters, "curvature": self.optimizer.curvature} | self.reviewer.state

    def save(self) -> tuple[dict[str, Array], Array]:
        """Return the shared state, of which only the first rank's copy is stored, and a record for each walker here.

        A record holds the walker's occupations as bits, and then its memory for forward walking.
        """
        streams = np.concatenate([*self.team.gather(self.random_states[:-1]), self.random_states[-1:]])
        shared = {name: values.copy() for name, values in self._shared_state().items()}
        bits = np.packbits(self.occupation, axis=-1).reshape(len(self.walkers), -1)
        return {"random_states": streams, **shared}, np.hstack([bits, self.forward.memory.view(np.uint8)])

    def restore(self, state: dict[str, Array], records: Array) -> None:
        self.step = int(state["step"])
        self.random_states[:] = state["random_states"][self._streams]
        for name, values in self._shared_state().items():
            values[...] = state[name]
        bits, memory = np.split(records, [records.shape[1] - self.forward.memory[0].nbytes], axis=1)
        bits = bits.reshape(*self.occupation.shape[:2], -1)
        self.occupation[:] = np.unpackbits(bits, axis=-1, count=self.lattice.sites)
        self.forward.memory.view(np.uint8)[:] = memory

    def advance(self, steps: int, threads: int = 1) -> Block:
        """Make `steps` steps, with the reviews, side walks and readings of paths that fall among them.

        This raises `Stopped` if it is interrupted. The walkers are then invalid until `restore` is called.
        """
        point, start, stop = self.point, self.step, self.step + steps
        rows, reviews = self.empty_rows(start, stop), [review for review in point.reviews_in(stop) if review > start]
        subpopulations, hops, helper_seconds = np.zeros((len(reviews), point.plan.subpopulations, 2)), 0, 0.0
        side_walks, waves = self._side_walks_due(stop), np.zeros((len(reviews), *single_mode.SHAPE))
        readings, paths = self._readings_due(stop, point.path_plan), defaultdict[str, list[Floats]](list)
        of_basis = self._readings_due(stop, point.plan.basis)
        pauses = *reviews, *side_walks, *readings, *of_basis, point.walk.warmup, stop
        while self.step < stop:
            end = min(end for end in pauses if end > self.step)
            is_needed, has_trial = self._follow_first_rank()
            part = self._part_of(rows, start, end)
            part.parameters[:] = self.factors.parameters
            pull = self.reviewer.subpopulations.pull(self.step) if self.team.rank == 0 else 0.0
            new_hops, seconds = self.run(part, self.step, threads, self.trial if has_trial else None, pull)
            hops, helper_seconds = hops + new_hops, helper_seconds + seconds
            self.reviewer.worth.observe(part.log_weight, part.trial)
            if end in reviews:
                states = self._sample(self.reviewer.choose_sample(end)[0])
                waves[reviews.index(end)] = single_mode.wave_moments(
                    point.model, states, self.reviewer.random(WAVES, end)
                )
            if is_needed and end in reviews:
                subpopulations[reviews.index(end)] = self.team.on_first(partial(self.reviewer.review, end, states))
                self._follow_first_rank()
                part.parameters[len(part.energy) - 1 :] = self.factors.parameters
            if self._side_walk and end in side_walks:
                helper_seconds += self._side_walk.make(side_walks[end], self.reviewer.random(SIDE_WALK, end), threads)
            for name, row in self._read_paths(end).items() if end in readings else ():
                paths[name].append(row)
            if end in of_basis:
                paths["basis"].append(self._read_basis(end))
            self.step = end
        others = {"families": subpopulations, "waves": waves, "detours": np.array(list(side_walks.values()))}
        return Block(
            rows._asdict() | others | {name: np.array(made) for name, made in paths.items()}, hops, helper_seconds
        )

    def _follow_first_rank(self) -> tuple[bool, bool]:
        """Copy the first rank's guide and trial function to all ranks.

        Return whether the next review is needed, and whether the trial function is in use.
        """
        has_trial = self.step >= self.point.walk.warmup and self.trial.table.any() and not self.reviewer.worth.is_lost
        decisions = np.array([self.reviewer.is_needed(self.step), has_trial])
        for array in (decisions, self.factors.parameters, self.trial.table):
            self.team.broadcast(array)
        return bool(decisions[0]), bool(decisions[1])

    def _side_walks_due(self, stop: int) -> dict[int, Floats]:
        """Return an empty record for each side walk that is due up to the step `stop`, by the step that it follows."""
        point, plan = self.point, self.point.forward_plan
        due = range(point.side_walks_in(self.step) + 1, point.side_walks_in(stop) + 1)
        return {
            point.walk.warmup + count * plan.side_walk_steps: np.zeros(plan.side_walk_shape) for count in due if plan
        }

    def _readings_due(self, stop: int, plan: PathPlan | BasisPlan | None) -> list[int]:
        """Return the steps, up to `stop`, after which the walkers' paths are read for this plan."""
        point = self.point
        due = range(point.readings_in(self.step, plan) + 1, point.readings_in(stop, plan) + 1)
        return [point.walk.warmup + plan.filling_steps + count * plan.reading_steps for count in due if plan]

    def _read_paths(self, step: int) -> dict[str, Floats]:
        point, plan = self.point, self.point.path_plan
        assert plan
        return read_paths(point.model, plan, self._paths(step, max(plan.paths, plan.snapshots), plan.sample_steps))

    def _read_basis(self, step: int) -> Floats:
        plan = self.point.plan.basis
        assert plan
        return read_basis(self.point.model, plan, self._paths(step, plan.paths, plan.sample_steps))

    def _paths(self, step: int, count: int, sample_steps: int) -> Array:
        """Return the packed past states of `count` random walkers, by [walker, age, byte].

        The newest state comes first, and successive ones are `sample_steps` steps apart.
        """
        point, ring = self.point, self.point.ring
        assert ring
        chosen = self.reviewer.random(PATHS, step).permutation(point.walk.walkers)[:count]
        own = np.sort(chosen[(chosen >= self.first) & (chosen < self.last)])
        rings = np.concatenate(self.team.gather(rings_of(ring, self.forward, own - self.first)))
        newest = (step - point.walk.warmup) // ring.sample_steps - 1
        slots = (newest - np.arange(0, ring.length, sample_steps // ring.sample_steps)) % ring.length
        return rings[chosen.argsort().argsort()].take(slots, axis=1)

    def _part_of(self, rows: Rows, start: int, end: int) -> Rows:
        """Return views of the rows from the present step up to `end`, given `rows` that begin at the step `start`."""
        bins = slice(*(self.point.bins_in(step) - self.point.bins_in(start) for step in (self.step, end)))
        steps = slice(self.step - start, end - start)
        return Rows(*(values[steps] for values in rows[:5]), *(values[bins] for values in rows[5:]))

    def _sample(self, chosen: Ints) -> Array:
        """Return the occupations of the chosen walkers, gathered from all ranks. `chosen` must be sorted."""
        own = chosen[(chosen >= self.first) & (chosen < self.last)]
        return np.concatenate(self.team.gather(self.occupation[own - self.first]))


def compile_kernels() -> None:
    """Compile the kernels by making one step of a tiny model. The compiled code serves every model and size."""
    model = GrossNeveu(sites=4, flavors=1, coupling=0.0, boundary="auto", mass=0.0, particles=(2,))
    point = WalkerPoint(model=model, guide=Guide("jastrow", "always", {}), walk=WalkerWalk(0, 1, walkers=512, beta=1.0))
    population = Population(point, np.random.SeedSequence(0))
    population.occupation[..., ::2] = 1
    population.reviewer.subpopulations.begin(1)
    population.advance(1)
