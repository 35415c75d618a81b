"""This module runs the Markov chains of one task.

The chains exchange data only at the reviews of the warm-up, so each thread or rank takes whole chains.
"""

import time
from collections import defaultdict
from concurrent.futures import Executor

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.threads import worker_threads
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.solvers.contract import Block, Calculation
from gnmc.solvers.fields.chain import Chain, Progress
from gnmc.solvers.fields.modes import in_frequency, in_time
from gnmc.solvers.fields.plan import ROUND
from gnmc.solvers.fields.settings import FieldPoint, FieldWalk
from gnmc.solvers.fields.starts import static_modes
from gnmc.solvers.fields.tuning import Tuning
from gnmc.solvers.fields.workshop import MAIN, SECOND, Workshop
from gnmc.solvers.team import Team


class Chains(Calculation):
    """This calculation advances this rank's Markov chains, and reviews the common tuning during the warm-up."""

    def __init__(self, point: FieldPoint, seed: np.random.SeedSequence, team: Team, interrupt: Ints) -> None:
        self.point, self.seed, self.team, self.interrupt = point, seed, team, interrupt
        count, key = point.walk.chains, seed.generate_state(4).tolist()
        self.own = range(count * team.rank // team.size, count * (team.rank + 1) // team.size)
        self.chains = [Chain(point, [*key, index]) for index in self.own]
        self.step, self.tuning, self._idle = 0, Tuning.first(point), list[Workshop]()

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        plan = self.point.plan
        return [
            (plan.kicks(step, self.tuning.slices), self.point.model.sites - 1) for step in (plan.step, plan.second_step)
        ]

    def begin(self) -> dict[str, Floats]:
        point, (starts, noise) = self.point, self.seed.spawn(2)
        static = self.team.on_first(lambda: static_modes(point.model, point.walk.chains, np.random.default_rng(starts)))
        streams = noise.spawn(point.walk.chains)
        for chain, index in zip(self.chains, self.own, strict=True):
            modes = np.random.default_rng(streams[index]).standard_normal(self._shapes[MAIN], np.float32)
            modes[0] += static[index] * np.sqrt(self.tuning.slices * point.plan.spacing)
            chain.modes = [modes, np.zeros(self._shapes[SECOND], np.float32)]
        self._adopt(self.tuning)
        return {"tuning": self.tuning.row(point)[None]}

    def _adopt(self, tuning: Tuning) -> None:
        """Use this tuning from now on. If it changes the grid, drop the workshops and all that was cached."""
        if (tuning.slices, tuning.block_units) != (self.tuning.slices, self.tuning.block_units):
            self._idle.clear()
            for chain in self.chains:
                chain.forget()
        self.tuning = tuning
        self.dynamics = [tuning.dynamics(self.point, kicks) for kicks, _ in self._shapes]

    def _advance_one(self, chain: Chain, steps: range) -> tuple[Progress, float]:
        """Advance one chain in an idle or a new workshop. Return its progress and the CPU time used."""
        began = time.thread_time()
        try:
            workshop = self._idle.pop()
        except IndexError:
            workshop = Workshop(self.point, self.tuning.slices, self.tuning.block_units, self.interrupt)
        progress = chain.advance(workshop, self.dynamics, steps)
        self._idle.append(workshop)
        return progress, time.thread_time() - began

    def advance(self, steps: int, threads: int = 1) -> Block:
        """Make `steps` steps. An interrupt raises `Stopped`, after which the chains must be restored before any use."""
        with worker_threads(min(threads, len(self.chains))) as pool:
            return self._advance(self.step + steps, pool if min(threads, len(self.chains)) > 1 else None)

    def _advance(self, last: int, pool: Executor | None) -> Block:
        rows, seconds, warmup = defaultdict[str, list[Floats]](list), 0.0, self.point.walk.warmup
        while self.step < last:
            is_warming = self.step < warmup
            review = min(self.step - self.step % ROUND + ROUND, warmup)
            steps = [range(self.step, min(review, last) if is_warming else last)] * len(self.chains)
            own = self.team.agree(lambda: list((pool.map if pool else map)(self._advance_one, self.chains, steps)))  # noqa: B023
            seconds += sum(time for _, time in own)
            everyone = [one for part in self.team.gather(own) for one, _ in part]
            self.step = steps[0].stop
            rows["energy"] += [*np.mean([one.energies for one in everyone], axis=0) / self.point.model.flavors]
            for by_chain in zip(*(one.means for one in everyone), strict=True):
                means = {name: np.array([one[name] for one in by_chain]) for name in by_chain[0]}
                for name, row in ({"tuning": self._review(means)} if is_warming else means).items():
                    rows[name].append(row)
        return Block({name: np.array(rows[name]) for name in rows}, 0, seconds if pool else 0.0)

    def _review(self, means: dict[str, Floats]) -> Floats:
        """Update the tuning after a round of the warm-up, replace chains of too high an energy, and return its row.

        The first rank decides for all, since another rank's arithmetic may differ in the last bit.
        """
        before = self.tuning
        tuning, sources = self.team.on_first(
            lambda: (before.reviewed(self.point, means), before.sources(means["totals"]))
        )
        copied = set(sources[sources != np.arange(len(sources))])
        offered = {
            index: chain.modes[MAIN] for index, chain in zip(self.own, self.chains, strict=True) if index in copied
        }
        fields = {index: one for part in self.team.gather(offered) for index, one in part.items()}
        self._adopt(tuning)
        for index, chain in zip(self.own, self.chains, strict=True):
            if sources[index] != index:
                chain.modes[MAIN] = fields[sources[index]].copy()
                chain.forget()
            if tuning.slices > before.slices:  # double the field by appending its mirror image in time
                values = in_time(chain.modes[MAIN])
                chain.modes = [
                    in_frequency(np.vstack([values, values[::-1]])),
                    np.zeros(self._shapes[SECOND], np.float32),
                ]
        return tuning.row(self.point)

    def save(self) -> tuple[dict[str, Array], Array]:
        return self.tuning.as_arrays(), np.array([chain.record() for chain in self.chains])

    def restore(self, state: dict[str, Array], records: Array) -> None:
        self.step = int(state["step"])
        self._adopt(Tuning.from_arrays(state))
        for chain, record in zip(self.chains, records, strict=True):
            chain.read(record, self._shapes)


def compile_kernels() -> None:
    """Compile the kernels, by making one step of a tiny model."""
    model = GrossNeveu(sites=2, flavors=1, coupling=1.0, boundary="open", mass=0.0, particles=(1,))
    walk = FieldWalk(warmup=1, steps=1, chains=2, projection_time=1.0, time_step=None)
    chains = Chains(FieldPoint(model=model, walk=walk), np.random.SeedSequence(0), Team(), np.zeros(1, np.int64))
    chains.begin()
    chains.advance(1)
