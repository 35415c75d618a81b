"""Does `method = "auto"` choose well? Times its choice on varied specs, and gives each other method half that time."""

import json
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import gnmc
from benchmarks.tools import FOLDER, gnmc_command
from gnmc.base.resources import usable_cores
from gnmc.spec.choice import is_able
from studies.common import GNMC, report

_LONGEST = 90.0  # seconds for the choice
_HUBBARD, _SCHWINGER, _OPEN = {"name": "hubbard"}, {"name": "schwinger"}, {"boundary": "open"}

# Each has the keys of a model, and the error of its total energy or a table of targets by observable.
SPECS: list[tuple[dict[str, Any], float | dict[str, float]]] = [
    ({"L": 10, "Nf": 2, "g": 2}, 1e-6),
    ({"L": 16, "Nf": 2, "g": 1.5}, 2e-4),
    ({"L": 8, "Nf": 5, "g": 2}, 1e-4),
    ({"L": 40, "Nf": 2, "g": 1.4}, 3e-4),
    ({"L": 36, "Nf": 6, "g": 1.1}, 3e-4),
    ({"L": 90, "Nf": 1, "g": 1.2} | _OPEN, 1e-6),
    ({"L": 24, "Nf": 2, "g": 1.6, "mass": 0.2} | _OPEN, 1e-6),
    ({"L": 28, "Nf": 3, "g": 1} | _OPEN, 2e-4),
    (_HUBBARD | {"L": 20, "Nf": 2, "u": 6} | _OPEN, 1e-5),
    (_HUBBARD | {"L": 30, "Nf": 2, "u": 3, "particles": 9}, 1e-3),
    (_HUBBARD | {"L": 44, "Nf": 2, "u": 2, "particles": 14} | _OPEN, 3e-3),
    (_HUBBARD | {"L": 24, "Nf": 1, "v": 1.5, "boundary": "periodic"}, 1e-4),
    (_HUBBARD | {"L": 30, "Nf": 2, "u": -4, "bond_hopping": [1, 0.6]} | _OPEN, 1e-4),
    (_HUBBARD | {"L": 6, "Nf": 2, "u": 4, "temperature": 0.5}, 1e-3),
    (_HUBBARD | {"L": 9, "Nf": 2, "u": 4, "particles": 4, "temperature": 1}, 2e-2),
    (
        _SCHWINGER | {"L": 48, "Nf": 1, "g": 0.5, "theta": 1, "observables": ["electric_field"]},
        {"electric_field": 1e-4},
    ),
    (_SCHWINGER | {"L": 32, "Nf": 3, "g": 0.4}, 3e-4),
    (_HUBBARD | {"L": 26, "Nf": 1, "v": 1, "observables": ["renyi_entropy"]}, {"renyi_entropy": 5e-3}),
    (_HUBBARD | {"L": 24, "Nf": 2, "u": 4, "particles": 8, "observables": ["density"]} | _OPEN, {"density": 1e-3}),
    ({"L": 32, "Nf": 4, "g": 1.3, "observables": ["fermion_mass"]}, {"fermion_mass": 2e-3}),
]


def seconds_of(settings: list[str], method: str, limit: float) -> float | None:
    """Return the time of the whole command on one core, or None if it has not met its targets within the limit."""
    with tempfile.TemporaryDirectory() as folder:
        (spec := Path(folder, "spec.toml")).write_text(f'[walk]\nmethod = "{method}"\nseed = 1')
        command = [*GNMC, "run", spec, "-o", folder, "--json", "--cores=1", *(f"--set={one}" for one in settings)]
        began = time.perf_counter()
        try:
            done = subprocess.run(list(map(str, command)), capture_output=True, timeout=limit, check=True)
        except subprocess.TimeoutExpired:
            return None
        return None if json.loads(done.stdout)[0]["warnings"] else time.perf_counter() - began


def trial(keys: dict[str, Any], target: float | dict[str, float]) -> dict[str, object]:
    targets = target if isinstance(target, dict) else {"energy": target}
    settings = [f"{key}={value}" for key, value in keys.items()]
    settings += [f"target_error.{name}={error}" for name, error in targets.items()]
    spec = gnmc.load_spec({}, [*settings, "method=auto"])
    chosen, own = spec.points[0], seconds_of(settings, "auto", _LONGEST)
    rivals = [one for one, points in spec.options[chosen.model].all().items() if is_able(points[0])]
    times = {one: seconds_of(settings, one, (own or _LONGEST) / 2) for one in rivals if one != chosen.method}
    faster = [f"{one}, in {seconds:.1f} s" for one, seconds in times.items() if seconds]
    row: dict[str, object] = {"spec": " ".join(settings), "choice": chosen.method}
    row |= {"seconds": f"{own:.1f}" if own else "failed", "twice as fast": "; ".join(faster) or "none"}
    print(*row.values(), sep=" | ", flush=True)
    return row


def main() -> None:
    for method in ("walkers", "worldlines", "exact"):  # compile first
        gnmc_command("run", steps=10, method=method)
    with ThreadPoolExecutor(min(usable_cores(), 2)) as pool:
        rows = list(pool.map(lambda spec: trial(*spec), SPECS))
    report(FOLDER / "auto.md", "The choice of auto against the other methods", rows)


if __name__ == "__main__":
    main()
