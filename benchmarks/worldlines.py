"""World lines against plain C and against walkers, side by side on one core each. Then how they scale."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.tools import FOLDER, Timed, gnmc_command, loops
from gnmc import Estimate
from studies.common import report

Rows = Iterator[dict[str, object]]

STATIC = "condensate_squared", "green_function_9"
# The arguments of `loops`, and what is compared.
AGAINST_C = [
    ((402, 4, 0.91, 600, 0.02, 180), ("fermion_mass",)),
    ((202, 4, 0.98, 300, 0.04, 120), ("fermion_mass",)),
    ((130, 2, 1.2, 260, 0, 40), STATIC),
    ((66, 6, 1.5, 48, 0, 10), STATIC),
]
HUBBARD: dict[str, Any] = {"name": "hubbard", "L": 130, "u": 4}
AGAINST_WALKERS = {"green_function": "green_function_9", "flavor_correlation": "flavor_structure_factor_65"}
_WALKER_STEPS = 12_000  # their default is too short for the Green function of this ring


def run(cores: int = 1, **keys: Any) -> Timed:
    return gnmc_command("run", f"--cores={cores}", method="worldlines", **keys)


def walk(steps: int = _WALKER_STEPS, **keys: Any) -> Timed:
    return gnmc_command("run", "--cores=1", steps=steps, **keys)


def _row(
    model: str, name: str, ours: dict[str, Any], rival: str, theirs: Estimate, seconds: float
) -> dict[str, object]:
    found = Estimate(**ours["observables"][name])
    cost, their_cost = found.error**2 * ours["cpu_seconds"], theirs.error**2 * seconds
    row = {
        "model": model,
        "quantity": name,
        "gnmc": found,
        "seconds": f"{ours['cpu_seconds']:.0f}",
        "cost": f"{cost:.1e}",
    }
    row |= {"rival": rival, "its value": theirs, "its cost": f"{their_cost:.1e}", "ratio": f"{their_cost / cost:.1f}"}
    print(*row.values(), *ours["warnings"], sep="  ", flush=True)
    return row


def costs() -> Rows:
    """Error² × CPU seconds. gnmc has its default settings, and pays for its warm-up. Two programs run at a time."""
    with ThreadPoolExecutor(2) as pool:
        against_c = [
            (
                pool.submit(
                    run, L=sites, Nf=flavors, g=coupling, observables=[one.removesuffix("_9") for one in names]
                ),
                pool.submit(loops, sites, flavors, coupling, *rest),
            )
            for (sites, flavors, coupling, *rest), names in AGAINST_C
        ]
        against_walkers = [
            [pool.submit(solve, observables=[observable], **HUBBARD) for solve in (run, walk)]
            for observable in AGAINST_WALKERS
        ]
        for (arguments, names), (ours, rival) in zip(AGAINST_C, against_c, strict=True):
            for name in names:
                theirs, model = (
                    Estimate(rival.result()[name], rival.result()[f"{name}_error"]),
                    str(arguments[:3])[1:-1],
                )
                yield _row(model, name, ours.result().point, "loops.c", theirs, rival.result()["cpu_seconds"])
        for name, pair in zip(AGAINST_WALKERS.values(), against_walkers, strict=True):
            lines, walked = (one.result().point for one in pair)
            theirs = Estimate(**walked["observables"][name])
            yield _row("Hubbard, 130", name, lines, "walkers", theirs, walked["cpu_seconds"])


def scaling() -> Rows:
    """The time of a step is a difference between two runs, which leaves out the start and the warm-up."""
    for sites, flavors, beta in ((130, 2, 260), (130, 2, 2600), (1024, 2, 330), (1024, 4, 1500)):
        keys: dict[str, Any] = {"L": sites, "Nf": flavors, "g": 1.2, "temperature": 1 / beta, "chains": 2, "warmup": 24}
        volume = sites * flavors * beta
        steps = max(round(2e7 / volume), 8)
        short, long = run(steps=1, **keys), run(steps=1 + steps, **keys)
        each = (long.point["cpu_seconds"] - short.point["cpu_seconds"]) / (2 * steps * volume)
        yield {
            "L, Nf, 1/T": f"{sites}, {flavors}, {beta}",
            "ns for a site and unit of time": f"{1e9 * each:.0f}",
            "MB": f"{long.megabytes:.0f}",
        }


def two_cores() -> Rows:
    """Two commands side by side share nothing but the machine, so they show the most that it can give."""
    keys: dict[str, Any] = {"L": 130, "Nf": 2, "g": 1.2, "observables": ["condensate_squared"]}
    one, two = (run(cores, **keys).seconds for cores in (1, 2))
    with ThreadPoolExecutor(2) as pool:
        apart = max(pool.map(lambda _: run(**keys).seconds, range(2)))
    yield {
        "one core": f"{one:.1f} s",
        "two": f"{two:.1f} s",
        "ratio": f"{one / two:.2f}",
        "two commands": f"{apart:.1f} s",
        "their ratio": f"{2 * one / apart:.2f}",
    }


if __name__ == "__main__":
    run(steps=10), walk(steps=10)  # compile first
    report(FOLDER / "worldlines.md", "Error² × CPU seconds", list(costs()))
    report(FOLDER / "worldlines-scaling.md", "Time and memory of world lines", list(scaling()))
    report(FOLDER / "worldlines-cores.md", "The whole command at L = 130, Nf = 2, g = 1.2", list(two_cores()))
