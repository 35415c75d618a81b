"""A population of walkers, which Python advances a block of steps at a time."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array
from gnmc.base.errors import GnmcError
from gnmc.compiler.vector_math import RANDOM_STATE_WORDS
from gnmc.compiler.vectors import LANES, aligned_zeros, padded
from gnmc.physics.guides import guide_terms
from gnmc.physics.model import Model
from gnmc.spec.settings import Guide, Measure, Point, Walk
from gnmc.walk.adapt import make_optimizer
from gnmc.walk.advance import HOP_SCRATCH, MAX_IN_FLIGHT
from gnmc.walk.costs import block_steps, useful_threads
from gnmc.walk.factors import make_factors
from gnmc.walk.forward import make_forward
from gnmc.walk.gradient import gradient_scratch
from gnmc.walk.lattice import make_lattice
from gnmc.walk.reconfigure import make_ensemble
from gnmc.walk.steps import CHUNK, Rows, Schedule, run_steps

_FAST_CACHE_BYTES = 28_000
_LARGEST_DRIFT = 1e-8


@dataclass(frozen=True)
class Block:
    rows: Rows
    hops: int
    helper_seconds: float  # CPU time of threads other than the caller's


def _classical_vacuum(model: Model) -> Array:
    """Fills the sublattice that the mass favours first, and spreads holes or further particles evenly."""
    half, favoured = model.sites // 2, int(model.mass > 0)
    occupation = np.zeros((model.flavors, model.sites), np.uint8)
    for row, count in zip(occupation, model.particles, strict=True):
        for parity, share in ((favoured, min(count, half)), (1 - favoured, count - half)):
            row[2 * (np.arange(share) * half // max(share, 1)) + parity] = 1
    return occupation


class Population:
    """Each block starts by rebuilding the walkers from their occupations. That bounds the drift of their ratios, and
    makes `state` small and complete. Runs agree bit for bit if their blocks start at the same steps."""

    def __init__(self, point: Point, seed: np.random.SeedSequence) -> None:
        model, walk = point.model, point.walk
        guide = guide_terms(point.guide.kind, model)
        start = guide.start | point.guide.start
        chunks = -(-walk.walkers // CHUNK)
        self.point = point
        self.parameter_names = tuple(guide.terms)
        self.step = 0
        self.block_steps = block_steps(point)
        self.lattice = make_lattice(model)
        self.factors = make_factors(model, list(guide.terms.values()), [start.get(name, 0.0) for name in guide.terms])
        self.optimizer = make_optimizer(model, self.factors, guide.energy_weight, chunks, walk.beta)
        self.ensemble = make_ensemble(walk.walkers)
        self.forward = make_forward(point.forward_plan, walk.walkers)
        self.walkers = aligned_zeros(walk.walkers, self.lattice.size)
        self.random_states = aligned_zeros(chunks + 1, RANDOM_STATE_WORDS).view(np.uint64)
        self.random_states[:] = np.random.PCG64(seed).random_raw(self.random_states.shape)
        in_flight = min(max(_FAST_CACHE_BYTES // self.walkers[0].nbytes, 4), MAX_IN_FLIGHT)
        self.schedule = Schedule(walk.beta, in_flight, point.updates_in(sys.maxsize), walk.warmup)
        self.occupation[:] = _classical_vacuum(model)

    @property
    def occupation(self) -> Array:
        """A view, indexed by walker, flavour and site."""
        start, model = 8 * self.lattice.occupation, self.point.model
        flat = self.walkers.view(np.uint8)[:, start : start + model.flavors * model.sites]
        return flat.reshape(-1, model.flavors, model.sites)

    def state(self) -> dict[str, Array]:
        return {
            "step": np.array(self.step),
            "occupation": np.packbits(self.occupation, axis=-1),
            "random_states": self.random_states.copy(),
            "parameters": self.factors.parameters.copy(),
            "curvature": self.optimizer.curvature.copy(),
            "memory": self.forward.memory.copy(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        self.step = int(state["step"])
        self.occupation[:] = np.unpackbits(state["occupation"], axis=-1, count=self.point.model.sites)
        self.random_states[:] = state["random_states"]
        self.factors.parameters[:] = state["parameters"]
        self.optimizer.curvature[:] = state["curvature"]
        self.forward.memory[:] = state["memory"]

    def advance(self, steps: int, threads: int = 1) -> Block:
        point, start, stop = self.point, self.step, self.step + steps
        rows = Rows(
            np.empty(steps),
            np.empty(steps),
            np.empty(steps),
            np.empty((point.updates_in(stop) - point.updates_in(start), len(self.factors.parameters))),
            np.empty(
                (point.epochs_in(stop) - point.epochs_in(start), len(self.forward.projections), self.forward.columns)
            ),
        )
        threads = min(threads, useful_threads(point), len(self.random_states) - 1)
        arrivals = np.zeros((len(self.random_states), LANES), np.int64)
        scratch_size = (
            HOP_SCRATCH + gradient_scratch(self.lattice, self.factors) + 2 * padded(len(self.factors.parameters) + 2)
        )
        scratch = aligned_zeros(threads, scratch_size)
        tables = (self.lattice, self.factors, self.optimizer, self.ensemble, self.forward, self.schedule)

        def work(thread: int) -> tuple[int, float, float]:
            began = time.thread_time()
            hops, drift = run_steps(
                *tables, self.walkers, self.random_states, start, rows, arrivals, threads, thread, scratch[thread]
            )
            return hops, drift, time.thread_time() - began

        with ThreadPoolExecutor(threads) as pool:
            helpers = pool.map(work, range(1, threads))
            hops, drifts, seconds = zip(work(0), *helpers, strict=True)
        numbers = [*rows, self.walkers[0, self.lattice.shared :]]
        if not (max(drifts) < _LARGEST_DRIFT and all(np.isfinite(values).all() for values in numbers)):
            raise GnmcError("The guide is too steep for double precision. Bring guide.start closer to zero.")
        self.step = stop
        return Block(rows, sum(hops), sum(seconds[1:]))


def compile_kernels() -> None:
    """One compilation serves every model and size."""
    model, walk = Model(4, 1, 0.0, "auto", 0.0, (2,)), Walk(1, 1.0, 0, 1, None, 1, 0)
    Population(Point(model, Guide("alpha", "never", {}), walk, Measure(())), np.random.SeedSequence(0)).advance(1)
