"""make bench. Rivals take turns and medians are compared, so that a busy machine slows both alike."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import gnmc
from benchmarks.tools import AVX2, FOLDER, gnmc_command, timed, yardstick
from gnmc.jobs.checkpointer import Checkpointer
from gnmc.jobs.task_run import _TaskRun
from studies.common import GNMC, report
from studies.table1 import PAPER_ERRORS

Rows = Iterator[dict[str, object]]

ROUNDS = 5
# L, Nf, g, α, and steps for about a second.
SIZES = [
    (10, 2, 2.0, 0.1, 16000),
    (10, 6, 2.0, 0.036, 6000),
    (34, 2, 1.5, 0.063, 4000),
    (66, 6, 1.5, 0.026, 500),
    (130, 8, 1.5, 0.019, 128),
]


def fixed_alpha(sites: int, flavors: int, coupling: float, alpha: float, steps: int) -> dict[str, Any]:
    walk = {"K": 500, "beta": 0.5, "warmup": 0, "steps": steps}
    return {"L": sites, "Nf": flavors, "g": coupling, "kind": "alpha", "adapt": "never", "start.alpha": alpha} | walk


def hop_rate(keys: dict[str, Any], target: str = "native") -> float:
    return gnmc_command("run", "--cores=1", variables={} if target == "native" else AVX2, **keys).hop_rate


def hop_rates() -> Rows:
    targets = {"native": "", "haswell": " with AVX2"} if os.uname().machine == "x86_64" else {"native": ""}
    for size in SIZES:
        row: dict[str, object] = {"L, Nf, g, α": str(size[:4])[1:-1]}
        for target, label in targets.items():
            rounds = [
                (yardstick(*size[:4], size[4] // 2, target)["hops_per_second"], hop_rate(fixed_alpha(*size), target))
                for _ in range(ROUNDS)
            ]
            theirs, ours = map(median, zip(*rounds, strict=True))
            row |= {f"gnmc{label}": f"{ours / 1e6:.1f}", f"ratio{label}": f"{ours / theirs:.1f}"}
        yield row


def efficiencies() -> Rows:
    for sites, flavors, coupling, alpha, steps in SIZES[:3]:
        theirs = yardstick(sites, flavors, coupling, alpha, 8 * steps)
        ours = gnmc_command("run", "--cores=1", L=sites, Nf=flavors, g=coupling).point
        rival, cost = (
            theirs["error"] ** 2 * theirs["cpu_seconds"],
            ours["energy_per_flavor"]["error"] ** 2 * ours["cpu_seconds"],
        )
        yield {
            "L, Nf, g": f"{sites}, {flavors}, {coupling}",
            "yardstick": f"{rival:.1e}",
            "gnmc": f"{cost:.1e}",
            "ratio": f"{rival / cost:.0f}",
        }


def hop_costs() -> Rows:
    for sites, flavors in ((34, 4), (66, 4), (130, 4), (258, 4), (514, 4), (1024, 1), (66, 32)):
        keys = fixed_alpha(sites, flavors, 1.5, 0.15 / flavors, 32 * max(1, 1000 // (sites * flavors)))
        yield {"L": sites, "Nf": flavors, "ns per hop": f"{1e9 / median(hop_rate(keys) for _ in range(3)):.0f}"}


def general_hops() -> Rows:
    """Of walkers, under a guide that is held."""
    plain = 0.0
    terms: dict[str, Any] = {
        "plain": {},
        "dimerised": {"bond_hopping": [0.7, 1.3]},
        "two masses": {"flavor_hopping": [1, 0.4]},
    }
    for label, keys in terms.items():
        held = {"adapt": "never", "walkers": 500, "beta": 0.5, "steps": 1000}
        each = 1 / hop_rate(held | {"name": "hubbard", "L": 130, "u": 4} | keys)
        plain = plain or each
        yield {"Hubbard chain of 130 sites": label, "ns for a hop": f"{1e9 * each:.0f}", "ratio": f"{each / plain:.2f}"}


def measuring() -> Rows:
    """What correlators and snapshots add to a run that already measures σ²."""
    settings: dict[str, Any] = {
        "walkers": {"beta": 0.25, "walkers": 500, "steps": 2000},
        "worldlines": {"projection_time": 128, "steps": 200},
    }
    for method, keys in settings.items():
        keys |= {"name": "hubbard", "L": 66, "u": 4, "warmup": 64, "method": method}
        asked = ("condensate_squared", "density_correlator", "flavor_correlator", "snapshots")
        seconds = [gnmc_command("run", "--cores=1", observables=[name], **keys).point["cpu_seconds"] for name in asked]
        yield {"method": method} | {
            name: f"{one / seconds[0]:.2f}" for name, one in zip(asked[1:], seconds[1:], strict=True)
        }


def seconds_in_process(cores: int, **keys: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        gnmc.run(gnmc.load_spec({}, keys | {"seed": 1}), folder, cores=cores)
        return time.perf_counter() - began


def thread_speedup() -> float:
    keys = fixed_alpha(66, 6, 1.5, 0.026, 192) | {"K": 4000}
    return median(seconds_in_process(1, **keys) / seconds_in_process(2, **keys) for _ in range(ROUNDS))


def table_at_the_papers_errors() -> float:
    return sum(gnmc_command("run", g=coupling, target_error=error).seconds for coupling, error in PAPER_ERRORS.items())


def storage_share() -> float:
    """The time inside everything that writes, over the whole run. Few walkers make steps as short as they get."""
    spent = [0.0]

    def clocked(owner: type, name: str) -> Any:
        method = getattr(owner, name)

        def wrapper(*arguments: Any) -> Any:
            began = time.perf_counter()
            method(*arguments)
            spent[0] += time.perf_counter() - began

        return mock.patch.object(owner, name, wrapper)

    with clocked(Checkpointer, "open"), clocked(Checkpointer, "append"), clocked(_TaskRun, "_save"):
        total = seconds_in_process(1, L=10, Nf=2, g=2, K=50, steps=10**7)
    return spent[0] / total


def others(first_run: float) -> Rows:
    def row(name: str, value: str) -> dict[str, object]:
        return {"what": name, "measured": value}

    yield row("gnmc --help", f"{median(timed([*GNMC, '--help']).seconds for _ in range(ROUNDS)):.2f} s")
    yield row("a tiny run", f"{median(gnmc_command('run', steps=100).seconds for _ in range(ROUNDS)):.1f} s")
    yield row("the same with the first compilation", f"{first_run:.0f} s")
    yield row(
        "Table I's five energies at the paper's errors, in five commands", f"{table_at_the_papers_errors():.1f} s"
    )
    # A child's peak memory starts at its parent's, so this comes before any walk in this process.
    short, long = (gnmc_command("run", K=10, steps=steps).megabytes for steps in (10**6, 10**7))
    yield row("memory for 10⁶ and 10⁷ steps", f"{short:.0f} and {long:.0f} MB")
    seconds_in_process(1, L=10, Nf=2, g=2, steps=10)  # loads the kernels
    yield row("two cores over one, at L = 66, Nf = 6, K = 4000", f"{thread_speedup():.2f}")
    yield row("share of writing and checkpoints in 10⁷ steps, at K = 50", f"{storage_share():.2%}")


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ |= {"GNMC_CACHE_DIR": cache, "TMPDIR": cache}
        first_run = gnmc_command("run", steps=100).seconds
        for name, title, rows in (
            ("hops", "Million hops per CPU second", hop_rates()),
            ("efficiency", "Error² × CPU seconds", efficiencies()),
            ("scaling", "Cost of a hop", hop_costs()),
            ("general", "Cost of a hop with further terms", general_hops()),
            ("measuring", "CPU time over that without, on the Hubbard ring of 66 sites", measuring()),
            ("others", "Start-up, threads and storage", others(first_run)),
        ):
            report(Path(FOLDER, f"{name}.md"), title, list(rows))


if __name__ == "__main__":
    main()
