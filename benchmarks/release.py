"""Default runs against those of an earlier gnmc, on one core. Takes the folder that holds its package."""

import sys
from collections.abc import Iterator
from statistics import fmean
from typing import Any

from benchmarks.tools import FOLDER, Timed, gnmc_command
from studies.common import report

Rows = Iterator[dict[str, object]]

ENERGY, MASS = "energy_per_flavor", "fermion_mass"
# L, Nf, g, the quantity, and how many seeds: the cost of a single run scatters by about 15%.
CASES = [
    (10, 2, 0.5, ENERGY, 2),
    (10, 2, 2.0, ENERGY, 4),
    (10, 2, 3.0, ENERGY, 16),
    (10, 6, 2.0, ENERGY, 3),
    (10, 6, 3.0, ENERGY, 16),
    (34, 2, 1.5, ENERGY, 4),
    (66, 8, 1.2, ENERGY, 1),
    (66, 4, 1.2, MASS, 1),
    (258, 4, 1.2, ENERGY, 1),
]
WAIT_SEEDS = 8


def run(is_old: bool, **keys: Any) -> Timed:
    variables = {"PYTHONPATH": sys.argv[1], "PYTHONSAFEPATH": "1"} if is_old else {}
    return gnmc_command("run", "--cores=1", variables=variables, **keys)


def cost(done: Timed, quantity: str) -> float:
    return (done.point | done.point["observables"])[quantity]["error"] ** 2 * done.point["cpu_seconds"]


def costs() -> Rows:
    for sites, flavors, coupling, quantity, seeds in CASES:
        keys = {"L": sites, "Nf": flavors, "g": coupling, "observables": [MASS] * (quantity == MASS)}
        pairs = [[run(is_old, seed=seed, **keys) for is_old in (True, False)] for seed in range(1, seeds + 1)]
        old, new = (fmean(cost(done, quantity) for done in runs) for runs in zip(*pairs, strict=True))
        warned = (sum(bool(done.point["warnings"]) for done in runs) for runs in zip(*pairs, strict=True))
        row = {"L, Nf, g": f"{sites}, {flavors}, {coupling}", "quantity": quantity, "seeds": seeds}
        row |= {
            "1.0": f"{old:.1e}",
            "now": f"{new:.1e}",
            "gain": f"{old / new:.1f}",
            "warn": "{} and {}".format(*warned),
        }
        print(*row.values(), sep="  ", flush=True)
        yield row


def waits() -> Rows:
    """Of the whole process, so that choosing the settings counts too. A loose target ends a run at its first result."""
    six, many = {"L": 66, "Nf": 6, "g": 1.5}, {"L": 66, "Nf": 32, "g": 1.2}
    cases = [
        ("1.0, the warm-up alone", True, six | {"steps": 2}),
        ("1.0, the first result", True, six | {"target_error": 1}),
        ("now, the first result", False, six | {"target_error": 1}),
        ("now, an error of 3e-4", False, many | {"target_error": 3e-4}),
    ]
    # The cases take turns, as the machine's speed drifts by more than some of them differ.
    rounds = [[run(is_old, seed=seed, **keys) for _, is_old, keys in cases] for seed in range(1, WAIT_SEEDS + 1)]
    for (name, _, keys), runs in zip(cases, zip(*rounds, strict=True), strict=True):
        seconds = [done.cpu_seconds for done in runs]
        yield {
            "what": name,
            "L, Nf, g": "{L}, {Nf}, {g}".format(**keys),
            "CPU seconds": f"{fmean(seconds):.1f}",
            "range": f"{min(seconds):.1f} to {max(seconds):.1f}",
            "warn": sum(bool(done.point["warnings"]) for done in runs),
        }


if __name__ == "__main__":
    for version in (True, False):
        run(version, steps=10)  # compile first
    report(FOLDER / "waits.md", "The wait for a result", list(waits()))
    report(FOLDER / "release.md", "Error² × CPU seconds, with default settings", list(costs()))
