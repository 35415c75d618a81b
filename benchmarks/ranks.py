"""One population on two MPI ranks against one core, and what the ranks send. Run it without mpiexec."""

import json
import math
import shutil
import sys
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import numpy as np

import gnmc
from benchmarks.tools import FOLDER, timed
from gnmc.base.arrays import Array, Ints
from gnmc.jobs.ranks import MpiTeam
from gnmc.solvers.team import Team
from gnmc.solvers.walkers.population.population import Population
from studies.common import GNMC, report

Value = TypeVar("Value")

KEYS = {"L": 66, "Nf": 6, "g": 1.5, "K": 8000, "steps": 1000, "seed": 1}
ROUNDS = 9
WALKERS_PER_RANK = 1000
LATENCY, BANDWIDTH = (
    5e-6,
    5e9,
)  # assumed of a cluster's network: seconds for a stage of a collective, and bytes a second
_COUNTED_STEPS = 32


class CountingTeam(MpiTeam):
    counts: Counter[str] = Counter()  # noqa: RUF012 (there is one team)

    def gather(self, value: Value) -> list[Value]:
        self.counts["collectives"] += 2
        return super().gather(value)

    def pool(self, bounds: Ints, *tables: Array) -> None:
        self.counts.update(collectives=len(tables), pooled=sum(table.nbytes for table in tables))
        super().pool(bounds, *tables)

    def broadcast(self, array: Array) -> None:
        self.counts.update(collectives=1, pooled=array.nbytes)
        super().broadcast(array)

    def trade(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        self.counts["moved"] += sum(array.nbytes for array in (*outgoing.values(), *incoming.values()))
        super().trade(outgoing, incoming)


def _seconds_per_step(team: MpiTeam, **keys: Any) -> tuple[float, float]:
    """On one rank and on two, taking turns. Leaves the team's counts for the last round."""
    point: Any = gnmc.load_spec({}, KEYS | keys).points[0]
    alone, shared = (Population(point, np.random.SeedSequence(1), one) for one in (Team(), team))

    def seconds(population: Population) -> float:
        CountingTeam.counts.clear()
        began = time.perf_counter()
        population.advance(_COUNTED_STEPS)
        return (time.perf_counter() - began) / _COUNTED_STEPS

    for population in (alone, shared):
        population.begin()
        population.advance(point.walk.warmup)
    one, two = zip(*((team.on_first(lambda: seconds(alone)), seconds(shared)) for _ in range(ROUNDS)), strict=True)
    return median(one), median(two)


def count_messages() -> None:
    """On each rank. A tiny model shows the part of a step that a second rank does not halve."""
    from mpi4py import MPI

    team = CountingTeam(MPI.COMM_WORLD)
    one, two = _seconds_per_step(team, L=4, Nf=2, K=100_000, beta=0.5, warmup=8, adapt="never", kind="alpha")
    costs = {"bookkeeping": (2 * two - one) / 100_000}
    one, two = _seconds_per_step(team, warmup=64)
    costs |= {name: count / _COUNTED_STEPS for name, count in team.counts.items()}
    if team.rank == 0:
        print(json.dumps([costs | {"work": one / KEYS["K"], "gain": one / two}]))


def efficiency(ranks: int, costs: dict[str, float]) -> float:
    """The flow of walkers across a rank's two borders is a random walk, so it grows like the root of K."""
    walkers = ranks * WALKERS_PER_RANK
    sent = costs["pooled"] * walkers / KEYS["K"] + 2 * costs["moved"] * math.sqrt(walkers / KEYS["K"])
    waiting = (costs["collectives"] * math.log2(ranks) + 2) * LATENCY + sent / BANDWIDTH
    work = costs["work"] * WALKERS_PER_RANK
    return work / (work + costs["bookkeeping"] * walkers + waiting)


def main() -> None:
    mpiexec = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2"]

    def seconds(launcher: list[str]) -> float:
        shutil.rmtree(folder := FOLDER / "ranks", ignore_errors=True)
        options = [f"--set={key}={value}" for key, value in KEYS.items()] + ["--mpi"] * bool(launcher)
        return timed(
            [*launcher, *GNMC, "run", "configs/example.toml", "-o", str(folder), "--cores=1", *options]
        ).seconds

    costs = timed([*mpiexec, sys.executable, "-m", "benchmarks.ranks", "count"], OPENBLAS_NUM_THREADS="1").point
    rows = {
        "two ranks over one core, in the steps": f"{costs['gain']:.2f}",
        "the same for a whole command of 1000 measured steps": f"{seconds([]) / seconds(mpiexec):.2f}",
        "collectives in a step": f"{costs['collectives']:.2f}",
        "bytes gathered in a step": f"{costs['pooled']:.0f}",
        "bytes of walkers moved in a step": f"{costs['moved']:.0f}",
        "a walker's step": f"{costs['work'] * 1e6:.1f} µs",
        "each rank's bookkeeping, for each walker of all": f"{costs['bookkeeping'] * 1e9:.0f} ns",
        **{f"modelled efficiency on {ranks} ranks": f"{efficiency(ranks, costs):.0%}" for ranks in (64, 1024)},
    }
    table: list[dict[str, object]] = [{"what": name, "figure": figure} for name, figure in rows.items()]
    report(FOLDER / "ranks.md", "One population at L = 66, Nf = 6, K = 8000", table)


if __name__ == "__main__":
    count_messages() if "count" in sys.argv else main()
