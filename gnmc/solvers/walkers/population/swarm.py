"""The arrays that the kernel `run_steps` works on, and the call of that kernel from several threads."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.base.errors import GnmcError, Stopped
from gnmc.compiler.pointers import LANES, aligned_zeros
from gnmc.compiler.vector_math import RANDOM_STATE_WORDS
from gnmc.solvers.team import Team
from gnmc.solvers.walkers.costs import CHUNK, bounds_in, chunks_of, useful_threads
from gnmc.solvers.walkers.hops.advance import HOP_SCRATCH, MAX_IN_FLIGHT
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.far import LONGEST_LAG
from gnmc.solvers.walkers.hops.lattice import Lattice, occupation_of
from gnmc.solvers.walkers.measurements.forward import Forward
from gnmc.solvers.walkers.population.exchange import Exchange
from gnmc.solvers.walkers.population.reconfigure import make_ensemble
from gnmc.solvers.walkers.population.steps import ABANDONED, Rows, Schedule, run_steps
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.solvers.walkers.trial.local import trial_scratch
from gnmc.solvers.walkers.trial.terms import Trial, make_trial
from gnmc.solvers.walkers.tuning.adapt import make_optimizer, moments_scratch

_FAST_CACHE_BYTES = 28_000
_LARGEST_DRIFT = 1e-8


class Swarm:
    """This rank's walkers, which are those from `first` up to `last`, with all that is needed to make steps.

    The main population and its side walks each have one. Setting `interrupt[0]` makes a running call stop.
    """

    def __init__(
        self, point: WalkerPoint, lattice: Lattice, factors: Factors, forward: Forward, team: Team, interrupt: Ints
    ) -> None:
        self.point, self.lattice, self.factors, self.forward = point, lattice, factors, forward
        self.team, self.interrupt = team, interrupt
        self.first, self.last = bounds_in(team, point.walk.walkers)[team.rank :][:2].tolist()
        self.optimizer = make_optimizer(point, factors, chunks_of(point))
        self.ensemble = make_ensemble(point.walk.walkers, point.plan.subpopulations)
        self.walkers = aligned_zeros(self.last - self.first, lattice.size)
        self.occupation = occupation_of(lattice, self.walkers)
        # The last stream is the resampling's.
        self._streams = [*range(self.first // CHUNK, -(-self.last // CHUNK)), chunks_of(point)]
        self.random_states = aligned_zeros(len(self._streams), RANDOM_STATE_WORDS).view(np.uint64)
        self._exchange = Exchange(team, self.ensemble, self.optimizer, forward, self.walkers, interrupt)
        self._no_trial = make_trial(point.model)

    def seed(self, source: np.random.BitGenerator) -> None:
        """Seed the random streams from `source`. A chunk gets the same stream on whichever rank it lies."""
        self.random_states[:] = source.random_raw((self._streams[-1] + 1, RANDOM_STATE_WORDS))[self._streams]

    def empty_rows(self, start: int, stop: int) -> Rows:
        """Allocate the output of the steps from `start` up to `stop`."""
        point, steps, columns = self.point, stop - start, self.forward.columns - bool(self.forward.levels)
        bins = point.bins_in(stop) - point.bins_in(start)
        parameters = np.empty((point.updates_in(stop) - point.updates_in(start), len(self.factors.parameters)))
        forward = np.empty((bins, len(self.forward.projections), columns)), np.zeros((bins, 3, columns))
        return Rows(np.empty(steps), np.empty(steps), np.empty(steps), np.zeros((steps, 2)), parameters, *forward)

    def run(
        self, rows: Rows, step: int, threads: int, trial: Trial | None = None, pull: float = 0.0
    ) -> tuple[int, float]:
        """Make the steps from `step` on that fill `rows`.

        Return the number of hops, and the CPU time of the threads other than the caller's. This raises `Stopped` if it
        is interrupted, and `GnmcError` if the rates have overflowed or lost their precision.
        """
        point, trial = self.point, self._no_trial if trial is None else trial
        threads = max(min(threads, useful_threads(point) // self.team.size, len(self.random_states) - 1), 1)
        counters = np.zeros((len(self.random_states), LANES), np.int64)
        scratch_size = HOP_SCRATCH + moments_scratch(self.lattice, self.factors)
        scratch = aligned_zeros(threads, max(scratch_size, trial_scratch(self.lattice) * point.plan.has_trial))
        schedule = Schedule(
            point.walk.beta,
            math.ceil(point.step_time / LONGEST_LAG) if self.lattice.groups else 1,
            LANES if self.lattice.groups else CHUNK,
            min(max(_FAST_CACHE_BYTES // self.walkers[0].nbytes, 4), MAX_IN_FLIGHT),
            0 if point.plan.is_tuned_at_reviews else point.updates_in(sys.maxsize),
            point.walk.warmup,
            pull,
            self.first,
            self._exchange.address,
            self.interrupt,
        )
        tables = (self.lattice, self.factors, trial, self.optimizer, self.ensemble, self.forward, schedule)
        self._exchange.has_trial = trial is not self._no_trial

        def work(thread: int) -> tuple[int, float, float]:
            began = time.thread_time()
            hops, drift = run_steps(
                *tables, self.walkers, self.random_states, step, rows, counters, threads, thread, scratch[thread]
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
