"""Are the error bars honest? Runs many seeds of cases with exact answers, and counts how often the bars cover them."""

import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import gnmc
from gnmc.base.resources import usable_cores
from studies.common import RUNS, report

ENERGY = "energy_per_flavor"
STATIC = ["condensate", "condensate_squared", "binder", "density_correlation"]
CHAIN = ["kinetic_energy", "double_occupancy", "flavor_correlation", "green_function"]
GAPS = ("charge_gap", "flavor_gap", "kink_mass")


@dataclass(frozen=True)
class Case:
    keys: dict[str, Any]
    quantities: tuple[str, ...] = (ENERGY,)
    guides: tuple[str, ...] = ("jastrow", "alpha")
    bethe_energy: float | None = None  # per flavour, where the lattice is too large to diagonalize
    seeds: int = 200

    def spec(self, **more: Any) -> Any:
        return gnmc.load_spec({"model": {"L": 10, "Nf": 2}}, self.keys | more)

    def exact(self) -> dict[str, float]:
        if self.bethe_energy is not None:
            return {ENERGY: self.bethe_energy}
        return gnmc.to_rows(gnmc.diagonalize(self.spec()))[0]

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.keys.items() if key != "observables")


CASES = [
    # The errors of σ² are 10 to 15% too small: too near the limits for 200 seeds to tell on which side they lie.
    Case(
        {"g": 2, "steps": 3000, "observables": STATIC},
        ("condensate_squared", "binder", "density_correlation_1"),
        seeds=600,
    ),
    Case({"g": 1.5, "mass": 0.2, "steps": 3000, "observables": STATIC}, ("condensate",)),
    Case({"g": 1, "steps": 8000, "observables": ["chiral_gap"]}, ("chiral_gap",)),
    Case({"g": 1.5, "steps": 500, "observables": ["fermion_mass"]}, ("fermion_mass",)),
    Case(
        {"name": "hubbard", "L": 8, "u": 4, "particles": 3, "steps": 2000, "observables": [*CHAIN, "stiffness"]},
        (
            "kinetic_energy",
            "double_occupancy",
            "flavor_correlation_1",
            "flavor_structure_factor_3",
            "green_function_1",
            "green_function_3",
            "momentum_distribution_1",
            "stiffness",
        ),
        guides=("jastrow",),
    ),
    Case(
        {"g": 1.5, "L": 8, "particles": 5, "boundary": "open", "steps": 2000, "observables": ["density", *CHAIN]},
        ("density_0", "density_3", "green_function_2"),
        guides=("jastrow",),
    ),
    Case({"g": 1.5, "L": 8, "steps": 500, "observables": list(GAPS)}, GAPS, guides=("jastrow",)),
    Case(
        {"g": 1.5, "L": 8, "target_error": {"double_occupancy": 2e-4}, "observables": ["double_occupancy"]},
        ("double_occupancy",),
        guides=("jastrow",),
    ),
    Case({"g": 0.5, "K": 500, "steps": 2000}),
    Case({"g": 2, "K": 500, "steps": 2000}),
    Case({"g": 3, "K": 500, "steps": 2000}),
    Case({"g": 2, "K": 20, "steps": 40_000}),
    Case({"L": 6, "Nf": 6, "g": 2, "steps": 2000}),
    Case({"L": 66, "Nf": 1, "g": 2, "steps": 2000}, bethe_energy=-45.7602046869),  # the XXZ ring with Δ = 1
    # The shortest that a large run can be.
    Case({"L": 130, "Nf": 1, "g": 2, "target_error": 1}, guides=("jastrow",), bethe_energy=-90.1154695236),
    Case({"name": "hubbard", "L": 34, "u": 4, "steps": 2000}, guides=("jastrow",), bethe_energy=-19.525787253 / 2),
    Case({"g": 2, "target_error": 5e-5}, guides=("jastrow",)),
    Case({"g": 2, "target_error": 1.5e-4}, guides=("alpha",)),
]


def one_run(case: Case, kind: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return gnmc.to_rows(gnmc.run(case.spec(kind=kind, seed=seed), folder, cores=1))[0]


def summary(runs: list[dict[str, Any]], quantity: str, exact: float) -> dict[str, object]:
    pulls = np.array([(run[quantity] - exact) / run[f"{quantity}_error"] for run in runs])
    within_one, within_two = np.mean(np.abs(pulls) <= 1), np.mean(np.abs(pulls) <= 2)
    warned = np.mean([bool(run["warnings"]) for run in runs])
    passed = 0.58 <= within_one <= 0.78 and within_two >= 0.9 and abs(pulls.mean()) <= 0.25 and warned <= 0.05
    return {
        "seeds": len(runs),
        "error": f"{np.median([run[f'{quantity}_error'] for run in runs]):.1e}",
        "in 1σ": f"{within_one:.1%}",
        "in 2σ": f"{within_two:.1%}",
        "mean pull": f"{pulls.mean():+.2f}",
        "warn": f"{warned:.1%}",
        "passes": "yes" if passed else "NO",
    }


def main() -> None:
    rows: list[dict[str, object]] = []
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        for case in CASES:
            exact = case.exact()
            for kind in case.guides:
                runs = list(pool.map(partial(one_run, case, kind), range(1, case.seeds + 1)))
                for quantity in case.quantities:
                    rows.append(
                        {"case": case, "guide": kind, "quantity": quantity} | summary(runs, quantity, exact[quantity])
                    )
                    print(*rows[-1].values(), sep="  ", flush=True)
    report(RUNS / "validate" / "coverage.md", "L = 10 and Nf = 2 unless given.", rows)
    sys.exit(any(row["passes"] != "yes" for row in rows))


if __name__ == "__main__":
    main()
