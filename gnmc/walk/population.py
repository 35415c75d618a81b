"""A population of walkers, which Python advances a block of steps at a time."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.errors import GnmcError, Stopped
from gnmc.compiler.vector_math import RANDOM_STATE_WORDS
from gnmc.compiler.vectors import LANES, aligned_zeros, padded
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.spec.settings import Guide, Measure, Point, Walk
from gnmc.walk.adapt import make_optimizer
from gnmc.walk.advance import HOP_SCRATCH, MAX_IN_FLIGHT
from gnmc.walk.costs import CHUNK, block_steps, chunks_of, useful_threads
from gnmc.walk.exchange import Exchange
from gnmc.walk.factors import make_factors
from gnmc.walk.far import LONGEST_LAG
from gnmc.walk.forward import make_forward
from gnmc.walk.gradient import gradient_scratch
from gnmc.walk.lattice import make_lattice, occupation_of
from gnmc.walk.reconfigure import make_ensemble
from gnmc.walk.review import Reviewer
from gnmc.walk.steps import ABANDONED, Rows, Schedule, run_steps
from gnmc.walk.team import Team
from gnmc.walk.trial.terms import make_trial
from gnmc.walk.trial.workspace import trial_scratch

_FAST_CACHE_BYTES = 28_000
_LARGEST_DRIFT = 1e-8


@dataclass(frozen=True)
class Block:
    rows: dict[str, Floats]  # by trace
    hops: int  # this rank's
    helper_seconds: float  # CPU time of threads other than the caller's


class Population:
    """Each block starts by rebuilding the walkers from their occupations. That bounds the drift of their ratios, and
    makes the state small and complete. Runs agree bit for bit if their blocks start at the same steps.

    It holds this rank's walkers only. `begin` or `restore` fills them, and `interrupt[0]` abandons a block.
    """

    def __init__(
        self, point: Point, seed: np.random.SeedSequence, team: Team | None = None, interrupt: Ints | None = None
    ) -> None:
        model, walk, guide = point.model, point.walk, point.guide_terms
        start = guide.start | point.guide.start
        self.point, self.team = point, team or Team()
        self.interrupt = np.zeros(1, np.int64) if interrupt is None else interrupt
        self.first, self.last = self.team.bounds(walk.walkers)[self.team.rank :][:2].tolist()
        self.parameter_names = tuple(guide.terms)
        self.step = 0
        self.block_steps = block_steps(point)
        self.lattice = make_lattice(model)
        self.factors = make_factors(model, list(guide.terms.values()), [start.get(name, 0.0) for name in guide.terms])
        self.trial, self._no_trial = make_trial(model), make_trial(model)
        self.optimizer = make_optimizer(point, self.factors, chunks_of(point))
        self.ensemble = make_ensemble(walk.walkers, point.most_families)
        self.forward = make_forward(point, self.last - self.first)
        self.walkers = aligned_zeros(self.last - self.first, self.lattice.size)
        self.occupation = occupation_of(self.lattice, self.walkers)
        self.reviewer = Reviewer(point, seed, self.lattice, self.factors, self.trial, self.ensemble)
        comb_stream = chunks_of(point)
        self._streams = [*range(self.first // CHUNK, -(-self.last // CHUNK)), comb_stream]
        self.random_states = aligned_zeros(len(self._streams), RANDOM_STATE_WORDS).view(np.uint64)
        self.random_states[:] = np.random.PCG64(seed).random_raw((comb_stream + 1, RANDOM_STATE_WORDS))[self._streams]
        self._exchange = Exchange(self.team, self.ensemble, self.optimizer, self.forward, self.walkers, self.interrupt)

    def begin(self) -> None:
        self.reviewer.begin(self.occupation, self.first)

    def _shared_state(self) -> dict[str, Array]:
        return {"parameters": self.factors.parameters, "curvature": self.optimizer.curvature} | self.reviewer.state

    def state(self) -> dict[str, Array]:
        """All but the walkers themselves. It is the same on every rank."""
        streams = np.concatenate([*self.team.gather(self.random_states[:-1]), self.random_states[-1:]])
        shared = {name: values.copy() for name, values in self._shared_state().items()}
        return {"step": np.array(self.step), "random_states": streams, **shared}

    def records(self) -> Array:
        """A row of bytes for each of this rank's walkers: its occupations as bits, and its memory."""
        bits = np.packbits(self.occupation, axis=-1).reshape(len(self.walkers), -1)
        return np.hstack([bits, self.forward.memory.view(np.uint8)])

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
        """Raises `Stopped` if it is interrupted. The walkers are then of no use until they are restored."""
        point, start, stop = self.point, self.step, self.step + steps
        epochs, columns = (
            point.epochs_in(stop) - point.epochs_in(start),
            self.forward.columns - bool(self.forward.tiers),
        )
        rows = Rows(
            np.empty(steps),
            np.empty(steps),
            np.empty(steps),
            np.zeros((steps, 2)),
            np.empty((point.updates_in(stop) - point.updates_in(start), len(self.factors.parameters))),
            np.empty((epochs, len(self.forward.projections), columns)),
            np.zeros((epochs, 3, columns)),
        )
        reviews = [review for review in point.reviews_in(stop) if review > start]
        families, hops, helper_seconds = np.zeros((len(reviews), point.most_families, 2)), 0, 0.0
        while self.step < stop:
            end = min(end for end in (*reviews, point.walk.warmup, stop) if end > self.step)
            is_needed = self.reviewer.is_needed(self.step)
            end = end if is_needed or point.revision > 1 else stop  # revision 1 never cuts a block
            part = self._part_of(rows, start, end)
            part.parameters[:] = self.factors.parameters
            new_hops, seconds = self._run(part, threads)
            hops, helper_seconds = hops + new_hops, helper_seconds + seconds
            self.reviewer.worth.observe(part.log_weight, part.trial)
            if is_needed and end in reviews:
                families[reviews.index(end)] = self.reviewer.review(end, self._sample)
                part.parameters[len(part.energy) - 1 :] = self.factors.parameters
            self.step = end
        return Block(rows._asdict() | {"families": families}, hops, helper_seconds)

    def _part_of(self, rows: Rows, start: int, end: int) -> Rows:
        """Of rows that begin at step `start`, those from the present step to `end`."""
        epochs = slice(*(self.point.epochs_in(step) - self.point.epochs_in(start) for step in (self.step, end)))
        steps = slice(self.step - start, end - start)
        return Rows(*(values[steps] for values in rows[:5]), *(values[epochs] for values in rows[5:]))

    def _sample(self, chosen: Ints) -> Array:
        own = chosen[(chosen >= self.first) & (chosen < self.last)]
        return np.concatenate(self.team.gather(self.occupation[own - self.first]))

    def _run(self, rows: Rows, threads: int) -> tuple[int, float]:
        point = self.point
        threads = max(min(threads, useful_threads(point) // self.team.size, len(self.random_states) - 1), 1)
        counters = np.zeros((len(self.random_states), LANES), np.int64)
        scratch_size = (
            HOP_SCRATCH + gradient_scratch(self.lattice, self.factors) + 2 * padded(len(self.factors.parameters) + 2)
        )
        scratch = aligned_zeros(threads, max(scratch_size, trial_scratch(self.lattice) * point.has_trial))
        schedule = Schedule(
            point.walk.beta,
            math.ceil(point.step_time / LONGEST_LAG) if self.lattice.groups else 1,
            LANES if self.lattice.groups else CHUNK,
            min(max(_FAST_CACHE_BYTES // self.walkers[0].nbytes, 4), MAX_IN_FLIGHT),
            0 if point.is_tuned_at_reviews else point.updates_in(sys.maxsize),
            point.walk.warmup,
            self.reviewer.race.pull(self.step),
            self.first,
            self._exchange.address,
            self.interrupt,
        )
        trial = self._no_trial if self.step < point.walk.warmup or self.reviewer.worth.is_lost else self.trial
        tables = (self.lattice, self.factors, trial, self.optimizer, self.ensemble, self.forward, schedule)

        self._exchange.has_trial = bool(trial.table.any())

        def work(thread: int) -> tuple[int, float, float]:
            began = time.thread_time()
            hops, drift = run_steps(
                *tables, self.walkers, self.random_states, self.step, rows, counters, threads, thread, scratch[thread]
            )
            return hops, drift, time.thread_time() - began

        with ThreadPoolExecutor(threads) as pool:
            helpers = pool.map(work, range(1, threads))
            hops, drifts, seconds = zip(work(0), *helpers, strict=True)
        if counters[0, ABANDONED]:
            raise self._exchange.failure or Stopped
        numbers = [*rows, self.walkers[0, self.lattice.shared :]]
        is_sound = max(drifts) < _LARGEST_DRIFT and all(np.isfinite(values).all() for values in numbers)
        if not all(self.team.gather(is_sound)):
            raise GnmcError("The guide is too steep for double precision. Bring guide.start closer to zero.")
        return sum(hops), sum(seconds[1:])


def compile_kernels() -> None:
    """One compilation serves every model and size."""
    model = GrossNeveu(sites=4, flavors=1, coupling=0.0, boundary="auto", mass=0.0, particles=(2,))
    point = Point(model, Guide("jastrow", "always", {}), Walk(512, 1.0, 0, 1, None, 1, 0), Measure(()))
    population = Population(point, np.random.SeedSequence(0))
    population.occupation[..., ::2] = 1
    population.reviewer.race.begin(1)
    population.advance(1)
