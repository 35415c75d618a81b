"""The cost of an error bar, and the wait for a first result, with default settings on one core."""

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
HUBBARD_SITES, HUBBARD_SEEDS = (66, 130), 2  # half filled, at u = 4
WAIT_SEEDS = 4


def run(**keys: Any) -> Timed:
    return gnmc_command("run", "--cores=1", **keys)


def cost(done: Timed, quantity: str) -> float:
    """Return error² × CPU seconds, which does not depend on the length of a long run."""
    return (done.point | done.point["observables"])[quantity]["error"] ** 2 * done.point["cpu_seconds"]


def _cases() -> Iterator[tuple[str, dict[str, Any], str, int]]:
    for sites, flavors, coupling, quantity, seeds in CASES:
        keys = {"L": sites, "Nf": flavors, "g": coupling, "observables": [MASS] * (quantity == MASS)}
        yield f"{sites}, {flavors}, {coupling}", keys, quantity, seeds
    for sites in HUBBARD_SITES:
        yield f"Hubbard, {sites}", {"name": "hubbard", "L": sites, "u": 4}, ENERGY, HUBBARD_SEEDS


def costs() -> Rows:
    for label, keys, quantity, seeds in _cases():
        runs = [run(seed=seed, **keys) for seed in range(1, seeds + 1)]
        row: dict[str, object] = {"L, Nf, g": label, "quantity": quantity, "seeds": seeds}
        row["error² × seconds"] = f"{fmean(cost(done, quantity) for done in runs):.1e}"
        row["warn"] = sum(bool(done.point["warnings"]) for done in runs)
        print(*row.values(), sep="  ", flush=True)
        yield row


def waits() -> Rows:
    """Yield the CPU seconds of whole processes, so that choosing the settings counts too.

    The targets are so loose that a run ends at its first result without a warning.
    """
    for keys in ({"L": 66, "Nf": 6, "g": 1.5, "target_error": 1}, {"L": 66, "Nf": 32, "g": 1.2, "target_error": 3e-4}):
        runs = [run(seed=seed, **keys) for seed in range(1, WAIT_SEEDS + 1)]
        seconds = [done.cpu_seconds for done in runs]
        yield {
            "L, Nf, g, target": ", ".join(map(str, keys.values())),
            "seconds": f"{fmean(seconds):.1f} ({min(seconds):.0f} to {max(seconds):.0f})",
            "warn": sum(bool(done.point["warnings"]) for done in runs),
        }


if __name__ == "__main__":
    run(steps=10)  # compile first
    report(FOLDER / "costs.md", "Error² × CPU seconds, with default settings", list(costs()))
    report(FOLDER / "waits.md", "CPU seconds until a result", list(waits()))
