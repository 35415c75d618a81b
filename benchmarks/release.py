"""Default runs against those of the last release, on one core each. Takes the folder that holds its package."""

import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean, median
from typing import Any

from benchmarks.speed import ROUNDS, SIZES, fixed_alpha
from benchmarks.tools import FOLDER, Timed, gnmc_command, with_package
from studies.common import report

Rows = Iterator[dict[str, object]]

ENERGY, MASS = "energy_per_flavor", "fermion_mass"
# L, Nf, g, the quantity, and how many seeds: the cost of a single run scatters by about 15%.
CASES = [
    (10, 2, 0.5, ENERGY, 2),
    (10, 2, 2.0, ENERGY, 4),
    (10, 2, 3.0, ENERGY, 16),
    (10, 6, 2.0, ENERGY, 3),
    (10, 6, 3.0, ENERGY, 16),
    (34, 2, 1.5, ENERGY, 4),
    (66, 8, 1.2, ENERGY, 1),
    (66, 4, 1.2, MASS, 1),
    (258, 4, 1.2, ENERGY, 1),
]
HUBBARD_SITES, HUBBARD_SEEDS = (66, 130), 2  # half filled, at u = 4
WAIT_SEEDS = 4


def run_both(cache: str = "", /, **keys: Any) -> tuple[Timed, Timed]:
    """The release and this code, side by side, so that whatever slows the machine slows both."""
    shared = {"GNMC_CACHE_DIR": cache} if cache else {}
    with ThreadPoolExecutor(2) as pool:
        old, new = pool.map(
            lambda variables: gnmc_command("run", "--cores=1", variables=variables | shared, **keys),
            (with_package(sys.argv[1]), {}),
        )
    return old, new


def first_run() -> Rows:
    with tempfile.TemporaryDirectory() as empty:
        old, new = run_both(empty, steps=100)
    yield {"release": f"{old.seconds:.0f}", "now": f"{new.seconds:.0f}", "gain": f"{old.seconds / new.seconds:.2f}"}


def cost(done: Timed, quantity: str) -> float:
    return (done.point | done.point["observables"])[quantity]["error"] ** 2 * done.point["cpu_seconds"]


def _cases() -> Iterator[tuple[str, dict[str, Any], str, int]]:
    for sites, flavors, coupling, quantity, seeds in CASES:
        keys = {"L": sites, "Nf": flavors, "g": coupling, "observables": [MASS] * (quantity == MASS)}
        yield f"{sites}, {flavors}, {coupling}", keys, quantity, seeds
    for sites in HUBBARD_SITES:
        yield f"Hubbard, {sites}", {"name": "hubbard", "L": sites, "u": 4}, ENERGY, HUBBARD_SEEDS


def costs() -> Rows:
    for label, keys, quantity, seeds in _cases():
        pairs = [run_both(seed=seed, **keys) for seed in range(1, seeds + 1)]
        old, new = (fmean(cost(done, quantity) for done in runs) for runs in zip(*pairs, strict=True))
        warned = (sum(bool(done.point["warnings"]) for done in runs) for runs in zip(*pairs, strict=True))
        row = {"L, Nf, g": label, "quantity": quantity, "seeds": seeds}
        row |= {
            "release": f"{old:.1e}",
            "now": f"{new:.1e}",
            "gain": f"{old / new:.2f}",
            "warn": "{} and {}".format(*warned),
        }
        print(*row.values(), sep="  ", flush=True)
        yield row


def hop_rates() -> Rows:
    """With a fixed α guide, and with the default one."""
    cases = {str(size[:3])[1:-1]: fixed_alpha(*size[:4], 2 * size[4]) for size in SIZES}
    held = {"adapt": "never", "walkers": 500, "beta": 0.5, "warmup": 0, "steps": 1000}
    cases |= {"66, 4, 1.2, default": held | {"L": 66, "Nf": 4, "g": 1.2}}
    cases |= {"Hubbard, 130, default": held | {"name": "hubbard", "L": 130, "u": 4}}
    for label, keys in cases.items():
        rounds = [[done.hop_rate for done in run_both(**keys)] for _ in range(ROUNDS)]
        old, new = map(median, zip(*rounds, strict=True))
        yield {"L, Nf, g": label, "release": f"{old / 1e6:.2f}", "now": f"{new / 1e6:.2f}", "gain": f"{new / old:.2f}"}


def waits() -> Rows:
    """Of the whole process, so that choosing the settings counts too. A loose target ends a run at its first result."""
    for keys in ({"L": 66, "Nf": 6, "g": 1.5, "target_error": 1}, {"L": 66, "Nf": 32, "g": 1.2, "target_error": 3e-4}):
        pairs = [run_both(seed=seed, **keys) for seed in range(1, WAIT_SEEDS + 1)]
        row: dict[str, object] = {"L, Nf, g, target": ", ".join(map(str, keys.values()))}
        for name, runs in zip(("release", "now"), zip(*pairs, strict=True), strict=True):
            seconds = [done.cpu_seconds for done in runs]
            row[name] = f"{fmean(seconds):.1f} ({min(seconds):.0f} to {max(seconds):.0f})"
        yield row | {"warn": sum(bool(new.point["warnings"]) for _, new in pairs)}


if __name__ == "__main__":
    report(FOLDER / "release-first.md", "Seconds of a first run, which compiles", list(first_run()))
    run_both(steps=10)  # compile first
    report(FOLDER / "release-hops.md", "Million hops per CPU second", list(hop_rates()))
    report(FOLDER / "release.md", "Error² × CPU seconds, with default settings", list(costs()))
    report(FOLDER / "waits.md", "CPU seconds until a result", list(waits()))
