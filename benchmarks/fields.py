"""Auxiliary fields against plain C and against gnmc's other solvers. Then their two cores, and their memory."""

import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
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
    found = Measured({name: Estimate(**point["observables"][name]) for name in names}, point["cpu_seconds"])
    print(method, ring, seed, *found.estimates.values(), f"{found.cpu_seconds:.0f} s", *point["warnings"], flush=True)
    return found


def by_loops(beta: float, mu: float, seconds: float, ring: Ring, names: tuple[str, ...], seed: int) -> Measured:
    found = loops(*ring, beta, mu, seconds, seed)
    return Measured({name: Estimate(found[name], found[f"{name}_error"]) for name in names}, found["cpu_seconds"])


Program = Callable[[Ring, tuple[str, ...], int], Measured]
FIELDS: Program = partial(by_gnmc, "fields")
CASES: list[tuple[Ring, tuple[str, ...], dict[str, Program]]] = [
    ((402, 4, 0.91), MASS, {"loops.c": partial(by_loops, 600, 0.02, 90)}),
    ((202, 4, 0.98), MASS, {"loops.c": partial(by_loops, 300, 0.04, 45)}),
    ((130, 32, 0.95), MASS, {"world lines": partial(by_gnmc, "worldlines", steps=256)}),
    ((66, 6, 1.5), STATIC, {"loops.c": partial(by_loops, 48, 0, 10)}),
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
            for ring, names, rivals in CASES
            for label, program in ({"fields": FIELDS} | rivals).items()
        }
    for ring, names, rivals in CASES:
        for name in names:
            ours, cost = _median(runs[ring, "fields"], name)
            row = {"L, Nf, g": str(ring)[1:-1], "quantity": name, "fields": ours, "cost": f"{cost:.1e}"}
            for rival in rivals:
                theirs, their_cost = _median(runs[ring, rival], name)
                ratio = f"{their_cost / cost:.1f}"
                yield row | {"rival": rival, "its value": theirs, "its cost": f"{their_cost:.1e}", "ratio": ratio}


def scaling() -> Rows:
    """Yield the time of a short run on one and on two cores, and the memory that a long ring takes."""
    one, two = (command("fields", (202, 4, 0.98), MASS, cores, steps=48).seconds for cores in (1, 2))
    longest = command("fields", (906, 4, 0.845), MASS, 2, warmup=1, steps=4)
    yield {
        "one core at L = 202": f"{one:.1f} s",
        "two": f"{two:.1f} s",
        "ratio": f"{one / two:.2f}",
        "MB at L = 906, on two cores": f"{longest.megabytes:.0f}",
    }


if __name__ == "__main__":
    command("fields", (10, 2, 1.0), (), steps=4), command("worldlines", (10, 2, 1.0), (), steps=4)  # compile first
    report(FOLDER / "fields.md", "Error² × CPU seconds, as the median of three seeds", list(costs()))
    report(FOLDER / "fields-scaling.md", "The whole command", list(scaling()))
