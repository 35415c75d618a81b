"""Coverage: cases with exact answers are run with many seeds, to count how often the error bars cover the answer."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import gnmc
from studies.criteria import Check, independent_mean, none_of, normal_share, pooled_mean, pooled_rms, rare_share
from studies.parts import Part, Verdict
from studies.store import Store

ENERGY = "energy_per_flavor"
STATIC = ["condensate", "condensate_squared", "binder", "density_correlation"]
CHAIN = ["kinetic_energy", "double_occupancy", "flavor_correlation", "green_function"]
GAPS = ("charge_gap", "flavor_gap", "kink_mass")
_FALSE_ALARM = 0.01  # of all rows of the table together
_CHECKS_IN_A_ROW = 4
_CHANCE_OF_A_WARNING = 0.01
_MEAN_TOLERANCE, _RMS_PULL = 0.05, (0.9, 1.1)  # of the true values, over all cases


@dataclass(frozen=True)
class Case:
    keys: dict[str, Any]
    quantities: tuple[str, ...] = (ENERGY,)
    guides: tuple[str, ...] = ("jastrow", "alpha")
    bethe_energy: float | None = None  # per flavour, where the lattice is too large to diagonalize

    @property
    def all_keys(self) -> dict[str, Any]:
        return {"L": 10, "Nf": 2} | self.keys

    def exact(self, store: Store) -> dict[str, float]:
        def diagonalized() -> dict[str, float]:
            (row,) = gnmc.to_rows(gnmc.diagonalize(gnmc.load_spec({}, self.all_keys), cores=1))
            return {quantity: row[quantity] for quantity in self.quantities}

        if self.bethe_energy is not None:
            return {ENERGY: self.bethe_energy}
        return store.exact(self.all_keys | {"quantities": self.quantities}, diagonalized)

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.keys.items() if key != "observables")


CASES = [
    Case({"g": 2, "steps": 3000, "observables": STATIC}, ("condensate_squared", "binder", "density_correlation_1")),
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


@dataclass(frozen=True)
class Run:
    """What one seed has given for a case."""

    case: str
    guide: str
    pulls: dict[str, float]  # by quantity
    errors: dict[str, float]
    warns: bool


def one_run(store: Store, case: Case, guide: str, seed: int) -> Run:
    (row,) = gnmc.to_rows(
        [store.run(case.all_keys | {"method": "walkers", "kind": guide, "seed": seed}, cross_check=False)]
    )
    errors = {quantity: row[f"{quantity}_error"] for quantity in case.quantities}
    pulls = {quantity: (row[quantity] - exact) / errors[quantity] for quantity, exact in case.exact(store).items()}
    return Run(str(case), guide, pulls, errors, bool(row["warnings"]))


def checks_of_row(runs: list[Run], quantity: str, false_alarm: float) -> list[Check]:
    """Return the checks of one quantity. Values within the fixed limits pass, however many seeds there are."""
    pulls = [run.pulls[quantity] for run in runs]
    return [
        normal_share("in 1σ", pulls, 1, false_alarm).accepting(0.58, 0.78),
        normal_share("in 2σ", pulls, 2, false_alarm).accepting(0.9, 1),
        independent_mean("mean pull", pulls, false_alarm).accepting(-0.25, 0.25),
        rare_share("warn", [run.warns for run in runs], _CHANCE_OF_A_WARNING, false_alarm).accepting(0, 0.05),
    ]


def judge(runs: list[Run]) -> Verdict:
    """Judge each quantity of each case, and then all of them together, which is the sharper test with few seeds."""
    rows: dict[tuple[str, str, str], list[Run]] = {}
    for run in runs:
        for quantity in run.pulls:
            rows.setdefault((run.case, run.guide, quantity), []).append(run)
    table: list[dict[str, object]] = []
    remarks = []
    for (case, guide, quantity), own in rows.items():
        checks = checks_of_row(own, quantity, _FALSE_ALARM / (_CHECKS_IN_A_ROW * len(rows)))
        failed = [check for check in checks if not check.passes]
        remarks += [f"{quantity} at {case}, with the {guide} guide, fails. {check}" for check in failed]
        row: dict[str, object] = {"case": case, "guide": guide, "quantity": quantity, "seeds": len(own)}
        row["error"] = f"{np.median([run.errors[quantity] for run in own]):.1e}"
        row |= {check.name: f"{check.value:.2f}" for check in checks}
        table.append(row | {"passes": "NO" if failed else "yes"})
    pulls = [list(run.pulls.values()) for run in runs]
    overall = [
        none_of("rows that fail", sum(row["passes"] == "NO" for row in table)),
        pooled_mean("mean pull", pulls, _MEAN_TOLERANCE),
        pooled_rms("rms pull", pulls, *_RMS_PULL),
    ]
    compared = f"{len(rows)} error bars with the scatter of {len(runs)} runs"
    return Verdict(compared, overall, table, ["The models have L = 10 and Nf = 2 unless given.", *remarks])


def part(store: Store, seed: int, seeds: int) -> Part[Run]:
    """Return so many runs of each case and guide. Every run has a seed of its own."""
    jobs, settings = [], [(case, guide) for case in CASES for guide in case.guides]
    for index, (case, guide) in enumerate(settings):
        first = int(np.random.default_rng([seed, index]).integers(10**9))
        jobs += [partial(one_run, store, case, guide, first + count) for count in range(seeds)]
    return Part("coverage", jobs, judge)
