"""The chains of one task. They meet only at the reviews of the warm-up, so threads and ranks share them out whole."""

import time
from collections import defaultdict
from concurrent.futures import Executor

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.threads import worker_threads
from gnmc.compiler.vector_math import RANDOM_STATE_WORDS
from gnmc.physics.hubbard import Hubbard
from gnmc.solvers.contract import Block, Calculation
from gnmc.solvers.team import Team
from gnmc.solvers.worldlines.annealing import choose_rungs, first_ladder, longer_ladder, upper_paths
from gnmc.solvers.worldlines.arrangements import arrangement_moments
from gnmc.solvers.worldlines.chain import Chain, Progress
from gnmc.solvers.worldlines.ladder import Ladder
from gnmc.solvers.worldlines.lattice import lattice_of
from gnmc.solvers.worldlines.measuring.runner import MeasuringWorms
from gnmc.solvers.worldlines.measuring.tuning import SUMS_SHAPE, WormTuning
from gnmc.solvers.worldlines.replicas import Replicas, ReplicaWorkshop
from gnmc.solvers.worldlines.settings import REVIEW_STEPS, WorldLinePoint, WorldLineWalk
from gnmc.solvers.worldlines.starts import starting_states
from gnmc.solvers.worldlines.tuning import Tuning
from gnmc.solvers.worldlines.updates.kinks import Lines, doubled
from gnmc.solvers.worldlines.updates.layout import ABANDONED, VERTICES
from gnmc.solvers.worldlines.weights import vertex_tables
from gnmc.solvers.worldlines.workshop import Workshop

_LONGEST_WAIT = 512  # steps for which the warm-up goes on only to tune the measuring worms


class Chains(Calculation):
    def __init__(self, point: WorldLinePoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> None:
        self.point, self.seed, self.team, self.interrupt = point, seed, team, interrupt
        model, count = point.model, point.walk.chains
        self.own = range(count * team.rank // team.size, count * (team.rank + 1) // team.size)
        streams = seed.generate_state(count * (RANDOM_STATE_WORDS + 1), np.uint64).view(np.int64).reshape(count, -1)
        shapes = point.bin_shapes() | {"worms": (model.flavors, ABANDONED + 1)}
        shapes |= {"worm_sums": (len(point.worm_kinds), *SUMS_SHAPE)} if point.worm_kinds else {}
        self.chains = [
            Chain(
                Lines(np.zeros((model.flavors, model.sites), np.uint8), np.zeros(0, np.int64), streams[index].copy()),
                {name: np.zeros(shape) for name, shape in shapes.items()},
                Replicas.empty(point) if "gluings" in shapes else None,
            )
            for index in self.own
        ]
        self.step, self.width, self.tuning = 0, 0, Tuning.first(point, np.zeros(model.flavors))
        self.worm_tunings = self._first_worm_tunings()

    def begin(self) -> dict[str, Floats]:
        model, random = self.point.model, np.random.default_rng(self.seed.spawn(1)[0])
        states, mu = self.team.on_first(lambda: starting_states(model, self.point.walk.chains, random))
        for chain, index in zip(self.chains, self.own, strict=True):
            chain.lines.start[:] = states[index]
        self._adopt(Tuning.first(self.point, mu))
        self.worm_tunings = self._first_worm_tunings()
        return {"tuning": self.tuning.row(self.schedule)[None]}

    def _first_worm_tunings(self) -> dict[str, WormTuning]:
        model, mu = self.point.model, self.tuning.mu
        return {kind.series: WormTuning.first(model, kind.energy(mu)) for kind in self.point.worm_kinds}

    def _adopt(self, tuning: Tuning) -> None:
        self.tuning, self.schedule = tuning, tuning.schedule(self.point, self.interrupt)
        self.tables, self._idle = (
            vertex_tables(lattice_of(self.point.model), tuning.mu, tuning.boost),
            list[tuple[Workshop, ReplicaWorkshop | None]](),
        )

    def new_workshop(self) -> Workshop:
        return Workshop(self.point, lattice_of(self.point.model), self.tables, self.schedule)

    def _advance_one(self, chain: Chain, steps: range) -> tuple[Progress, float]:
        began = time.thread_time()
        try:
            workshop, glued = self._idle.pop()
        except IndexError:
            workshop, glued = self.new_workshop(), None
        is_measuring = steps.start >= self.point.walk.warmup
        if chain.replicas and not glued and is_measuring:
            glued = ReplicaWorkshop(self.point, workshop.lattice, self.tuning.mu, self.schedule)
        ladder = Ladder(workshop, self.tuning.rung_times) if chain.rungs else None
        worms = MeasuringWorms(workshop, self.worm_tunings, self.tuning.mu, is_measuring) if self.worm_tunings else None
        progress = chain.advance(workshop, glued, ladder, worms, steps)
        self._idle.append((workshop, glued))
        return progress, time.thread_time() - began

    def advance(self, steps: int, threads: int = 1) -> Block:
        """Raises `Stopped` if it is interrupted. The chains are then of no use until they are restored."""
        if min(threads, len(self.chains)) <= 1:
            return self._advance(self.step + steps, None)
        with worker_threads(min(threads, len(self.chains))) as pool:
            return self._advance(self.step + steps, pool)

    def _advance(self, last: int, pool: Executor | None) -> Block:
        rows, hops, seconds, warmup = defaultdict[str, list[Floats]](list), 0, 0.0, self.point.walk.warmup
        while self.step < last:
            is_warming = self.step < warmup
            review = min(self.step - self.step % REVIEW_STEPS + REVIEW_STEPS, warmup)
            steps = [range(self.step, min(review, last) if is_warming else last)] * len(self.chains)
            for chain in self.chains if self.step == warmup else ():
                chain.clear()
            own = self.team.agree(lambda: list((pool.map if pool else map)(self._advance_one, self.chains, steps)))  # noqa: B023
            hops, seconds = hops + sum(one.hops for one, _ in own), seconds + sum(time for _, time in own)
            everyone = [one for part in self.team.gather(own) for one, _ in part]
            self.step = steps[0].stop
            rows["energy"] += [
                *np.mean([np.concatenate(one.energies) for one in everyone], axis=0) / self.point.model.flavors
            ]
            if everyone[0].snapshots:
                rows["snapshots"] += [*np.stack([np.concatenate(one.snapshots) for one in everyone], axis=1)]
            for by_chain in zip(*(one.means for one in everyone), strict=True):
                means = {name: np.array([one[name] for one in by_chain]) for name in by_chain[0]}
                for name, row in ({"tuning": self._review(means)} if is_warming else means).items():
                    rows[name].append(row)
        return Block({name: np.array(rows[name]) for name in rows.keys() - {"worms"}}, hops, seconds if pool else 0.0)

    def _review(self, means: dict[str, Floats]) -> Floats:
        """The first rank decides, since another's arithmetic may differ in the last bit."""
        tuning, before, model = self.tuning, self.tuning.beta, self.point.model
        if tuning.watches_arrangements(self.point):
            own = [arrangement_moments(model, chain.lines) for chain in self.chains]
            means = means | {"arrangements": np.concatenate(self.team.gather(own))}
        sources, tuning, self.worm_tunings = self.team.on_first(lambda: self._retuned(means))
        copied = set(sources[sources != np.arange(len(sources))])
        offered = {index: chain.lines for index, chain in zip(self.own, self.chains, strict=True) if index in copied}
        lines = {index: one for part in self.team.gather(offered) for index, one in part.items()}
        for index, chain in zip(self.own, self.chains, strict=True):
            start, kinks, _ = lines.get(sources[index], chain.lines)
            chain.lines = Lines(start.copy(), doubled(kinks) if tuning.beta > before else kinks, chain.lines.random)
        self._adopt(tuning)
        if tuning.has_ladder and not tuning.age:
            self._build_ladders()
        return tuning.row(self.schedule)

    def _retuned(self, means: dict[str, Floats]) -> tuple[Ints, Tuning, dict[str, WormTuning]]:
        """Return the chain that each goes on from, and the tunings after a review."""
        point, beta, vertices = self.point, self.tuning.beta, float(means["worms"][..., VERTICES].mean(axis=0).sum())
        sources = self.tuning.review(point, self.step, self.schedule, means)
        for index, kind in enumerate(point.worm_kinds):
            sums = means["worm_sums"][:, index].mean(axis=0)
            is_tuned = self.worm_tunings[kind.series].review(point.model, beta, point.last_lag(kind), vertices, sums)
            self.tuning.is_settled &= is_tuned or self.step >= _LONGEST_WAIT
        return sources, self.tuning, self.worm_tunings

    def _build_ladders(self) -> None:
        """Give each chain a ladder for the present time. The rungs of all have the same times."""
        workshop, old_times = self.new_workshop(), self.tuning.rung_times
        times = self.team.on_first(lambda: choose_rungs(workshop, self.chains[0].lines))
        self.tuning.set_rung_times(times)
        own = [upper_paths(chain.rungs, self.point.walk.chains) for chain in self.chains if chain.rungs]
        pool = [path for part in self.team.gather(own) for paths in part for path in paths]

        def fill() -> None:
            for chain in self.chains:
                if chain.rungs:
                    chain.rungs, chain.lines = longer_ladder(workshop, times, chain.lines, chain.rungs, old_times, pool)
                else:
                    chain.rungs, chain.lines = first_ladder(workshop, times, chain.lines)

        self.team.agree(fill)

    def save(self) -> tuple[dict[str, Array], Array]:
        if (needed := max(self.team.gather(max(chain.record_bytes for chain in self.chains)))) > self.width:
            self.width = (needed + needed // 8 + 2048) // 8 * 8
        records = np.zeros((len(self.chains), self.width), np.uint8)
        for chain, record in zip(self.chains, records, strict=True):
            chain.write(record)
        return self.tuning.as_arrays() | {name: one.as_array() for name, one in self.worm_tunings.items()}, records

    def restore(self, state: dict[str, Array], records: Array) -> None:
        self.step, self.width = int(state["step"]), records.shape[1]
        self._adopt(Tuning.from_arrays(self.tuning.as_arrays() | state))  # earlier releases stored no ladder
        self.worm_tunings = {name: WormTuning(*state[name].tolist()) for name in self.worm_tunings}
        for chain, record in zip(self.chains, records, strict=True):
            chain.read(record, len(self.tuning.rung_times))


def compile_kernels() -> None:
    model = Hubbard(sites=2, flavors=1, boundary="open", mass=0.0, particles=(1,))
    point = WorldLinePoint(model=model, walk=WorldLineWalk(warmup=1, steps=1, chains=2, projection_time=1.0))
    chains = Chains(point, np.random.SeedSequence(0), Team(), np.zeros(1, np.int64))
    chains.begin()
    chains.advance(1)
