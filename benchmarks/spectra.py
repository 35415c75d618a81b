"""Spectra, entropies and limits with default settings, beside known values. Run it again to resume it."""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gnmc
from benchmarks.tools import FOLDER
from gnmc import Estimate
from studies.common import report
from studies.schwinger import EXACT, at_rest

T_V = {"name": "hubbard", "sites": 66, "flavors": 1, "v": 1}
BETHE_VELOCITY = 1.5 * math.sqrt(3)


@dataclass(frozen=True)
class Case:
    label: str
    keys: dict[str, Any]
    read: Callable[[Path], Estimate]  # from the folder of its runs
    known: float


def velocity(folder: Path) -> Estimate:
    (result,) = gnmc.load_results(folder)
    return result.array("density_dispersion")[0] * result.model.sites / (2 * math.pi)


def central_charge(folder: Path) -> Estimate:
    return gnmc.load_results(folder)[0].observables["central_charge"]


def boson_mass(folder: Path) -> Estimate:
    (result,) = gnmc.load_results(folder)
    return at_rest(result, result.array("density_dispersion")[0])


def infinite_charge_gap(folder: Path) -> Estimate:
    return gnmc.extrapolate(folder)[0].infinite_size["charge_gap"]


CASES = {
    "velocity": Case(
        "t-V ring, V = 1, L = 66", T_V | {"observables": ["density_correlator"]}, velocity, BETHE_VELOCITY
    ),
    "c": Case("t-V ring, V = 1, L = 66", T_V | {"observables": ["renyi_entropy"]}, central_charge, 1),
    "c3": Case(
        "SU(3) ring, u = 8, L = 48",
        {"name": "hubbard", "sites": 48, "flavors": 3, "particles": 16, "u": 8, "observables": ["renyi_entropy"]},
        central_charge,
        2,
    ),
    "boson": Case(
        "Schwinger, g = 0.3, L = 64",
        {"name": "schwinger", "sites": 64, "flavors": 1, "coupling": 0.3, "continuum_mass": 0}
        | {"observables": ["density_correlator"]},
        boson_mass,
        EXACT["boson"],
    ),
    "gap": Case(
        "Hubbard rings, u = 4, L = 18 to 130",
        {"name": "hubbard", "sites": [18, 26, 34, 50, 66, 130], "flavors": 2, "u": 4, "observables": ["charge_gap"]},
        infinite_charge_gap,
        1.2867,
    ),
}


def measure(name: str) -> dict[str, object]:
    case, folder = CASES[name], FOLDER / "spectra" / name
    results = gnmc.run(gnmc.load_spec({}, case.keys | {"seed": 1}), folder)
    row = {"model": case.label, "quantity": name, "result": case.read(folder), "known": f"{case.known:.5g}"}
    row |= {"CPU seconds": f"{sum(one.cpu_seconds for one in results):.0f}"}
    row |= {"warnings": " ".join(warning.code for one in results for warning in one.warning_details)}
    print(*row.values(), sep="  ", flush=True)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"some of {', '.join(CASES)}")
    report(FOLDER / "spectra.md", "With default settings", list(map(measure, parser.parse_args().cases)))
