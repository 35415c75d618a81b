"""Races our Monte Carlo methods, our DMRG and block2, on one core each. Takes the Python that has block2."""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gnmc
from benchmarks.tools import FOLDER, gnmc_command
from gnmc import Estimate
from gnmc.analysis.result import Result
from gnmc.base.resources import usable_cores
from gnmc.physics.model import Model
from gnmc.solvers.dmrg.chain import ring_signs
from gnmc.solvers.dmrg.ordering import Ordering
from gnmc.spec.choice import is_able
from studies.common import report

_CAP = 80.0  # seconds, after which either DMRG is stopped


class Case(NamedTuple):
    title: str
    keys: dict[str, Any]
    quantity: str
    error: float
    sampling_seconds: float = 15.0  # of each Monte Carlo method


_HUBBARD, _OPEN = {"name": "hubbard", "u": 4}, {"boundary": "open"}
_SCHWINGER = {"name": "schwinger", "sites": 96, "coupling": 0.3, "theta": 1}
_TRAP = {"sites": 60, "flavors": 2, "particles": 20, "potential": (2.5 * np.linspace(-1, 1, 60) ** 2).tolist()}
_T_V = {"name": "hubbard", "sites": 50, "flavors": 1, "v": 1, "observables": ["renyi_entropy"]}
_BOSON = {"flavors": 1, "observables": ["density_correlator"]}
CASES = [
    Case("open SU(4), L = 32, u = 4", _HUBBARD | _OPEN | {"sites": 32, "flavors": 4, "particles": 8}, "energy", 1e-3),
    Case("Gross-Neveu ring, L = 50, Nf = 2", {"sites": 50, "flavors": 2, "coupling": 1.3}, "energy", 1e-4),
    Case("open Hubbard trap, L = 60", _HUBBARD | _OPEN | _TRAP, "energy", 1e-4, 30),
    Case("open Gross-Neveu, L = 64, Nf = 2", _OPEN | {"sites": 64, "flavors": 2, "coupling": 1.2}, "energy", 1e-4),
    Case("t-V ring, L = 50", _T_V, "central_charge", 0.01, 60),
    Case("Schwinger, L = 96, Nf = 2", _SCHWINGER | {"flavors": 2}, "energy", 1e-4),
    Case("Schwinger, L = 96, Nf = 1", _SCHWINGER | _BOSON, "density_dispersion_1", 1.8e-4, 40),
]


def _run(keys: dict[str, Any], seconds: float) -> Result | None:
    """Return what there is after so many seconds, or None if the method can't take the spec."""
    spec = gnmc.load_spec({}, keys | {"seed": 1})
    if not is_able(spec.points[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(gnmc.Stopped):
            gnmc.run(spec, folder, cores=1, max_time=seconds)
        return gnmc.load_results(folder)[0]


def _value(result: Result, case: Case) -> Estimate | None:
    return result.energy if case.quantity == "energy" else result.estimates.get(case.quantity)


def monte_carlo(case: Case, method: str) -> tuple[Estimate | None, float]:
    """Return the value, and the CPU seconds to the target: the warm-up, and the rest scaled by the squared error."""
    result = _run(case.keys | {"method": method, "steps": 10**6}, case.sampling_seconds)
    if not result or not (value := _value(result, case)):
        return None, math.inf
    measuring = result.cpu_seconds * result.measured_steps / result.recordings[0].steps
    return value, result.cpu_seconds - measuring + measuring * (value.error / case.error) ** 2


def block2(python: str, model: Model, best: Estimate, error: float) -> str:
    """Return the seconds until its extrapolated energy is within the error of the best known one.

    That favours block2, which is told when it has arrived, while our solvers must prove it by their own errors.
    """
    terms, hopping = model.hamiltonian, np.array(model.hamiltonian.hopping[0])
    hopping[-1] *= ring_signs(model)[0] if model.is_ring else 1
    arrays = {"hopping": hopping, "field": terms.field[0], "pair": terms.pair, "constant": terms.constant}
    arrays |= {
        "flavors": model.flavors,
        "particles": model.particles[0],
        "places": Ordering(model, model.is_ring).places,
    }
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [python, str(Path(__file__).with_name("block2_rival.py")), "model.npz"]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "model.npz"), **arrays)  # type: ignore[arg-type]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, cwd=folder, env=os.environ | one_core
        ) as rival:
            timer, miss = threading.Timer(_CAP, rival.terminate), None
            timer.start()
            try:
                for line in rival.stdout or ():
                    seconds, _, energy = map(float, line.split())
                    if (miss := abs(energy - best.value)) <= math.hypot(error, best.error):
                        return f"{seconds:.1f}"
            finally:
                timer.cancel()
                rival.terminate()
    return "failed" if miss is None else f"over {_CAP:.0f}, and {miss:.0e} off"


def race(python: str, case: Case) -> dict[str, object]:
    sampled = {method: monte_carlo(case, method) for method in ("walkers", "worldlines")}
    method = min(sampled, key=lambda name: sampled[name][1])
    (sample, seconds), swept = (
        sampled[method],
        _run(case.keys | {"method": "dmrg", "target_error": {case.quantity: case.error}}, _CAP),
    )
    assert swept
    value = _value(swept, case)
    best = min(filter(None, [sample, value]), key=lambda one: one.error)
    row: dict[str, object] = {
        "model": case.title,
        "quantity": f"{case.quantity} to {case.error:g}",
        "Monte Carlo": f"{sample}, by {method}",
        "its seconds": f"{float(f'{seconds:.2g}'):g}",
        "our DMRG": value,
        "our DMRG's seconds": f"{swept.cpu_seconds:.0f}" if swept.complete else f"over {_CAP:.0f}",
        "ratio": f"{'' if swept.complete else 'under '}{float(f'{seconds / swept.cpu_seconds:.2g}'):g}",
        "block2's seconds": block2(python, swept.model, best, case.error) if case.quantity == "energy" else "",
    }
    print(*row.values(), sep=" | ", flush=True)
    return row


def main() -> None:
    for method in ("walkers", "worldlines"):  # compile first
        gnmc_command("run", steps=10, method=method)
    with ProcessPoolExecutor(min(usable_cores(), 2), get_context("spawn")) as pool:
        rows = list(pool.map(partial(race, os.path.abspath(sys.argv[1])), CASES))
    report(FOLDER / "dmrg.md", "CPU seconds to an error", rows)


if __name__ == "__main__":
    main()
