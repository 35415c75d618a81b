"""make bench-large: the largest lattices of both solvers. Takes the Python of an environment with QuSpin."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.tools import FOLDER, Timed, gnmc_command, timed
from gnmc import Estimate
from studies.common import report

Rows = Iterator[dict[str, object]]


def energy(run: Timed) -> Estimate:
    return Estimate(**run.point["energy_per_flavor"])


def cost(run: Timed) -> dict[str, object]:
    return {"seconds": f"{run.seconds:.1f}", "MB": f"{run.megabytes:.0f}"}


def against_quspin(python: str) -> Rows:
    rival = timed([python, str(Path(__file__).with_name("quspin_rival.py")), "14"], OMP_NUM_THREADS="1")
    ours = gnmc_command("exact", "--cores=1", L=14)
    for name, value, run in (("QuSpin", float(rival.output), rival), ("gnmc exact", energy(ours).value, ours)):
        yield {"solver": name, "E0/Nf": f"{value:.10f}", **cost(run), "speed": f"{rival.seconds / run.seconds:.1f}"}


def diagonalizations() -> Rows:
    for sites, flavors in ((6, 6), (14, 2), (10, 4), (18, 2)):
        exact, walk = (gnmc_command(command, L=sites, Nf=flavors) for command in ("exact", "run"))
        sizes = {"states": f"{exact.point['dimension']:.2g}", "reduced": exact.point["reduced_dimension"]}
        yield {
            "L": sites,
            "Nf": flavors,
            **sizes,
            **cost(exact),
            "exact": f"{energy(exact).value:.10f}",
            "walk": energy(walk),
        }


def walks() -> Rows:
    runs = [
        gnmc_command("run", L=66, Nf=6, g=1.5, target_error=3e-4),
        gnmc_command("run", L=66, Nf=6, g=1.5, K=12_000, target_error=3e-4),
        *(gnmc_command("run", L=sites, Nf=1, g=coupling, steps=2000) for sites in (130, 256) for coupling in (1, 2)),
        gnmc_command("run", L=258, Nf=8, g=1.5, warmup=200, steps=500),
    ]
    for run in runs:
        model = run.point["model"]
        settings = {
            "L": model["sites"],
            "Nf": model["flavors"],
            "g": model["coupling"],
            "K": run.point["walk"]["walkers"],
        }
        yield settings | {"E0/Nf": energy(run), **cost(run), "warnings": len(run.point["warnings"])}


def main() -> None:
    gnmc_command("run", steps=10)  # compile first
    gnmc_command("exact")
    report(FOLDER / "quspin.md", "L = 14, Nf = 2, g = 2 on one core", list(against_quspin(sys.argv[1])))
    report(FOLDER / "large.md", "Large lattices", list(walks()))
    report(FOLDER / "exact.md", "Diagonalization at g = 2", list(diagonalizations()))


if __name__ == "__main__":
    main()
