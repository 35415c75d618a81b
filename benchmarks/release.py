"""The cost of an error bar against that of an earlier gnmc. Takes the folder that holds its package."""

import sys
from statistics import fmean

from benchmarks.tools import FOLDER, gnmc_command
from studies.common import report

# L, Nf, g, and how many seeds: the cost of a single run scatters by about 15%.
CASES = [(10, 2, 0.5, 6), (10, 2, 2.0, 6), (10, 2, 3.0, 6), (10, 6, 2.0, 4), (34, 2, 1.5, 4), (66, 4, 1.2, 2)]


def cost(variables: dict[str, str], **keys: object) -> float:
    point = gnmc_command("run", "--cores=1", variables=variables, **keys).point
    return point["energy_per_flavor"]["error"] ** 2 * point["cpu_seconds"]


def compare(sites: int, flavors: int, coupling: float, seeds: int) -> dict[str, object]:
    versions = [{"PYTHONPATH": sys.argv[1], "PYTHONSAFEPATH": "1"}, {}]
    costs = [
        [cost(one, L=sites, Nf=flavors, g=coupling, seed=seed) for one in versions] for seed in range(1, seeds + 1)
    ]
    old, new = map(fmean, zip(*costs, strict=True))
    row = {"L, Nf, g": f"{sites}, {flavors}, {coupling}", "seeds": seeds, "1.0": f"{old:.1e}", "now": f"{new:.1e}"}
    return row | {"gain": f"{old / new:.2f}"}


if __name__ == "__main__":
    report(FOLDER / "release.md", "Error² × CPU seconds, with default settings", [compare(*case) for case in CASES])
