"""The race against DMRG, to an error of 1e-5 per site, on one core each. Takes the Python that has TeNPy."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.tools import FOLDER, gnmc_command
from gnmc import Estimate
from gnmc.base.resources import usable_cores
from studies.common import report

TARGET = 1e-5  # per site
_LEAD, _LEAST_CAP = 10, 60.0  # DMRG is stopped after this many times the walk's time, or these seconds
_LIEB_WU = -37.875884237  # L = 66, U = 4
CASES = [(66, 2, "auto"), (32, 4, "auto"), (32, 4, "open")]


def sweeps(python: str, script: str, cap: float, *model: object) -> Iterator[list[float]]:
    command = [python, str(Path(__file__).with_name(script)), *map(str, model)]
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | one_core) as process:
        timer = threading.Timer(cap, process.terminate)
        timer.start()
        try:
            yield from (list(map(float, line.split())) for line in process.stdout or ())
        finally:
            timer.cancel()
            process.terminate()


def race(python: str, sites: int, flavors: int, boundary: str) -> dict[str, object]:
    """DMRG's energy only falls. It has arrived once it is within the target of the truth, where that is known, or else
    of the upper end of the walk's error bar, which favours it."""
    keys: dict[str, Any] = {"name": "hubbard", "L": sites, "Nf": flavors, "u": 4, "boundary": boundary}
    run = gnmc_command(
        "run", "--cores=1", particles=sites // flavors, target_error=TARGET * sites / flavors, **keys
    ).point
    walked, seconds = Estimate(**run["energy"]), run["cpu_seconds"]
    goal = TARGET * sites + (_LIEB_WU if sites == 66 else walked.value + walked.error)
    cap = max(_LEAD * seconds, _LEAST_CAP)
    rival_seconds, dimension, energy = 0.0, 0.0, float("inf")
    for rival_seconds, dimension, energy in sweeps(python, "tenpy_rival.py", cap, sites, flavors, 4, boundary):  # noqa: B007
        print(f"L = {sites}, Nf = {flavors}, {boundary}: {walked} in {seconds:.0f} s, DMRG {energy:.5f}", flush=True)
        if energy <= goal:
            break
    rival_seconds, mark = (rival_seconds, "") if energy <= goal else (cap, "> ")
    return {
        "model": f"SU({flavors}) {'chain' if boundary == 'open' else 'ring'}, L = {sites}",
        "gnmc": f"{walked}{', with a warning' * bool(run['warnings'])}",
        "seconds": f"{seconds:.0f}",
        "DMRG": f"{energy:.4f}",
        "its bond dimension": round(dimension),
        "its seconds": f"{mark}{rival_seconds:.0f}",
        "ratio": f"{mark}{rival_seconds / seconds:.1f}",
    }


def main() -> None:
    gnmc_command("run", steps=10)  # compile first
    with ThreadPoolExecutor(usable_cores()) as pool:
        rows = list(pool.map(lambda case: race(sys.argv[1], *case), CASES))
    report(FOLDER / "dmrg.md", "E0 at U = 4, to 1e-5 per site", rows)


if __name__ == "__main__":
    main()
