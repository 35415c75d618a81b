"""Auxiliary fields against plain C and against gnmc's other solvers. Then their two cores, and their memory."""

import math
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from benchmarks.tools import FOLDER, Timed, gnmc_command, loops
from gnmc import Estimate
from studies.common import report

Rows = Iterator[dict[str, object]]
Ring = tuple[int, int, float]  # L, Nf and g

SEEDS = 1, 2, 3
MASS, STATIC = ("fermion_mass",), ("condensate_squared", "green_function_9")


@dataclass(frozen=True)
class Measured:
    estimates: dict[str, Estimate]
    cpu_seconds: float

    def cost(self, name: str) -> float:
        return self.estimates[name].error ** 2 * self.cpu_seconds


def command(method: str, ring: Ring, names: tuple[str, ...], cores: int = 1, **keys: Any) -> Timed:
    keys |= dict(zip(("L", "Nf", "g"), ring, strict=True))
    observables = [name.removesuffix("_9") for name in names]
    return gnmc_command("run", f"--cores={cores}", method=method, observables=observables, cross_check="false", **keys)


def by_gnmc(method: str, ring: Ring, names: tuple[str, ...], seed: int, **keys: Any) -> Measured:
    point = command(method, ring, names, seed=seed, **keys).point
    values = {name: point["observables"].get(name) or {"value": math.nan, "error": math.inf} for name in names}
    found = Measured({name: Estimate(**value) for name, value in values.items()}, point["cpu_seconds"])
    print(method, ring, seed, *values.values(), f"{found.cpu_seconds:.0f} s", *point["warnings"], flush=True)
    return found


def by_loops(beta: float, mu: float, seconds: float, ring: Ring, names: tuple[str, ...], seed: int) -> Measured:
    found = loops(*ring, beta, mu, seconds, seed)
    return Measured({name: Estimate(found[name], found[f"{name}_error"]) for name in names}, found["cpu_seconds"])


def by_short_run(method: str, warmup: int, steps: int, ring: Ring, names: tuple[str, ...], seed: int) -> Measured:
    """Measure a solver whose default run would take a quarter of an hour. It does not pay for its warm-up."""
    found = by_gnmc(method, ring, names, seed, warmup=warmup, steps=steps)
    return replace(found, cpu_seconds=found.cpu_seconds * steps / (warmup + steps))


Program = Callable[[Ring, tuple[str, ...], int], Measured]
FIELDS: Program = partial(by_gnmc, "fields")
OTHER_SOLVERS: dict[str, Program] = {
    "walkers": partial(by_short_run, "walkers", 200, 400),
    "world lines": partial(by_short_run, "worldlines", 48, 64),
}
# The longest ring makes half its default steps, to save time. Its warm-up then weighs twice as much.
CASES: list[tuple[Ring, tuple[str, ...], dict[str, Program]]] = [
    (
        (402, 4, 0.91),
        MASS,
        {"fields": partial(by_gnmc, "fields", steps=128), "loops.c": partial(by_loops, 600, 0.02, 90)},
    ),
    ((202, 4, 0.98), MASS, {"fields": FIELDS, "loops.c": partial(by_loops, 300, 0.04, 45)}),
    ((66, 6, 1.5), STATIC, {"fields": FIELDS, "loops.c": partial(by_loops, 48, 0, 10)}),
    ((130, 32, 0.95), MASS, {"fields": FIELDS} | OTHER_SOLVERS),
]


def _median(runs: list[Future[Measured]], name: str) -> tuple[Estimate, float]:
    """Return the estimate and the cost of the seed whose cost is the median."""
    found = [run.result() for run in runs]
    cost = statistics.median_low(one.cost(name) for one in found)
    return next(one.estimates[name] for one in found if one.cost(name) == cost), cost


def costs() -> Rows:
    """Yield error² × CPU seconds. Fields have their default settings. Two programs run at a time, on a core each."""
    with ThreadPoolExecutor(2) as pool:
        runs = {
            (ring, label): [pool.submit(program, ring, names, seed) for seed in SEEDS]
            for ring, names, programs in CASES
            for label, program in programs.items()
        }
    for ring, names, programs in CASES:
        for name in names:
            ours, cost = _median(runs[ring, "fields"], name)
            row = {"L, Nf, g": str(ring)[1:-1], "quantity": name, "fields": ours, "cost": f"{cost:.1e}"}
            for rival in list(programs)[1:]:
                theirs, their_cost = _median(runs[ring, rival], name)
                ratio = f"{their_cost / cost:.1f}"
                yield row | {
                    "rival": rival,
                    "its value": theirs if their_cost < math.inf else "none",
                    "its cost": f"{their_cost:.1e}",
                    "ratio": ratio,
                }


def two_cores() -> Rows:
    one, two = (command("fields", (202, 4, 0.98), MASS, cores, steps=64).seconds for cores in (1, 2))
    yield {"one core": f"{one:.1f} s", "two": f"{two:.1f} s", "ratio": f"{one / two:.2f}"}


def memory() -> Rows:
    for cores in (1, 2):
        found = command("fields", (906, 4, 0.845), MASS, cores, warmup=1, steps=4)
        yield {"cores": cores, "MB": f"{found.megabytes:.0f}"}


if __name__ == "__main__":
    for solver in ("fields", "walkers", "worldlines"):  # compile first
        by_gnmc(solver, (18, 4, 1.5), MASS, 1, warmup=16, steps=16)
    report(FOLDER / "fields.md", "Error² × CPU seconds, as the median of three seeds", list(costs()))
    report(FOLDER / "fields-cores.md", "The whole command at L = 202, Nf = 4, g = 0.98", list(two_cores()))
    report(FOLDER / "fields-memory.md", "The peak memory at L = 906, Nf = 4, g = 0.845", list(memory()))
