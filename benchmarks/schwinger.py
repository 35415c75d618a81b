"""The race against DMRG on the Schwinger model, on one core each. Takes the Python that has TeNPy."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from benchmarks.dmrg import sweeps
from benchmarks.tools import FOLDER, gnmc_command
from gnmc import Estimate
from gnmc.base.resources import usable_cores
from gnmc.physics.schwinger import lattice_mass
from studies.common import report

SITES, COUPLING, THETA, MASS = 128, 0.2, 1.0, 0.02
TARGET = 1e-3  # of the energy, and of the field at the centre
_STEPS = 6000  # from whose error the time to the field's target follows
_CAP = 400.0  # seconds for DMRG


def race(python: str, flavors: int) -> dict[str, object]:
    """DMRG's field has arrived once it stays within the target of its last value, if the energy has arrived by then."""
    keys: dict[str, Any] = {
        "name": "schwinger",
        "L": SITES,
        "Nf": flavors,
        "g": COUPLING,
        "theta": THETA,
        "continuum_mass": MASS,
    }
    quick = gnmc_command("run", "--cores=1", target_error=TARGET / flavors, **keys).point
    long = gnmc_command("run", "--cores=1", steps=_STEPS, observables=["electric_field"], **keys).point
    field = Estimate(*(long["arrays"]["electric_field"][part][SITES // 2 - 1] for part in ("value", "error")))
    energy, rows = Estimate(**long["energy"]), []
    for row in sweeps(
        python, "tenpy_schwinger.py", _CAP, SITES, flavors, COUPLING, THETA, lattice_mass(MASS, COUPLING, flavors)
    ):
        rows.append(row)
        if len(rows) > 4 and abs(rows[-3][2] - row[2]) < TARGET / 10:
            break
    arrived = [row[0] for row in rows if row[2] < energy.value + TARGET]
    settled = [
        row[0] for index, row in enumerate(rows) if all(abs(later[3] - rows[-1][3]) < TARGET for later in rows[index:])
    ]
    return {
        "Nf": flavors,
        "E0": energy,
        "seconds": f"{quick['cpu_seconds']:.1f}",
        "DMRG's E0": f"{rows[-1][2]:.4f}",
        "its seconds": f"{arrived[0]:.0f}" if arrived else f"> {rows[-1][0]:.0f}",
        "field": field,
        "seconds for it": f"{long['cpu_seconds'] * (field.error / TARGET) ** 2:.0f}",
        "DMRG's field": f"{rows[-1][3]:.4f}",
        "its seconds for it": f"{settled[0]:.0f}{'' if arrived else ', or more'}",
        "bond dimension": round(rows[-1][1]),
    }


if __name__ == "__main__":
    gnmc_command("run", steps=10)  # compile first
    with ThreadPoolExecutor(min(usable_cores(), 2)) as pool:
        rows = list(pool.map(partial(race, sys.argv[1]), (4, 2, 1)))
    report(FOLDER / "schwinger.md", "CPU seconds to an error of 1e-3", rows[::-1])
