"""make bench-large: the largest lattices of both solvers. Takes the Python of an environment with QuSpin."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.tools import FOLDER, Timed, gnmc_command, timed
from gnmc import Estimate
from studies.common import report
from studies.exact_chains import gross_neveu_energy

Rows = Iterator[dict[str, object]]

_STOPS = ("target_error", "steps")
WALKS: list[dict[str, Any]] = [
    *({"L": 66, "Nf": flavors, "g": 1.2, "target_error": 1e-4} for flavors in (4, 8, 16, 32)),
    *({"L": sites, "Nf": 4, "g": 1.2, "target_error": 2e-6 * sites} for sites in (130, 258, 514)),
    {"L": 1024, "Nf": 1, "g": 1, "target_error": 2e-4},
    {"name": "hubbard", "L": 258, "Nf": 2, "u": 4, "target_error": 1e-3},
]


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
    for keys in WALKS:
        run = gnmc_command("run", **keys)
        model, walk = (
            ", ".join(f"{key} = {value}" for key, value in keys.items() if key not in _STOPS),
            run.point["walk"],
        )
        row = {"model": model, "K": walk["walkers"], "β": walk["beta"], "warm-up": walk["warmup"]}
        row |= {"steps": run.point["measured_steps"], "E0/Nf": energy(run)}
        row |= {"E0/(L Nf)": energy(run).scaled(1 / keys["L"]), **cost(run), "warnings": len(run.point["warnings"])}
        print(*row.values(), *run.point["warnings"], sep="  ", flush=True)
        yield row


def main() -> None:
    gnmc_command("run", steps=10)  # compile first
    gnmc_command("exact")
    report(FOLDER / "quspin.md", "L = 14, Nf = 2, g = 2 on one core", list(against_quspin(sys.argv[1])))
    report(FOLDER / "large.md", f"Large lattices. Bethe at L = 1024: {gross_neveu_energy(1024, 1):.6f}", list(walks()))
    report(FOLDER / "exact.md", "Diagonalization at g = 2", list(diagonalizations()))


if __name__ == "__main__":
    main()
