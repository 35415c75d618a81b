"""Timed runs of gnmc and of the yardstick."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from studies.common import GNMC, RUNS

FOLDER = RUNS / "bench"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}  # makes numba leave AVX-512 unused


@dataclass(frozen=True)
class Timed:
    output: str
    seconds: float
    cpu_seconds: float
    megabytes: float  # peak resident memory

    @property
    def point(self) -> dict[str, Any]:
        return json.loads(self.output)[0]

    @property
    def hop_rate(self) -> float:
        """In a CPU second of the walk."""
        return self.point["hops"] / self.point["cpu_seconds"]


def timed(command: list[str], **variables: str) -> Timed:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, text=True, env=os.environ | variables
        )
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
    return Timed(output, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def gnmc_command(command: str, *options: object, variables: dict[str, str] | None = None, **keys: Any) -> Timed:
    """The real CLI on the example's model, with other keys, in a fresh folder."""
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "spec.toml")
        coupling = "" if "name" in keys else "coupling = 2"
        spec.write_text(f"[model]\nsites = 10\nflavors = 2\n{coupling}\n[walk]\nseed = 1")
        arguments = [command, spec, "--json", *options, *(["-o", folder] if command == "run" else [])]
        arguments += [f"--set={key}={value}" for key, value in keys.items()]
        return timed([*GNMC, *map(str, arguments)], **variables or {})


@cache
def _built(source: str, target: str, *flags: str) -> Path:
    program = FOLDER / "".join([source, target, *flags])
    FOLDER.mkdir(parents=True, exist_ok=True)
    compiler, path = os.environ.get("CC", "cc"), Path(__file__).with_name(f"{source}.c")
    try:
        subprocess.run([compiler, "-O3", f"-march={target}", *flags, path, "-lm", "-o", program], check=True)
    except FileNotFoundError:
        sys.exit(f"{path.name} needs a C compiler, and {compiler} was not found. Install one, or set CC.")
    return program


def _named_numbers(*command: object) -> dict[str, float]:
    words = timed(list(map(str, command))).output.split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def yardstick(
    sites: int, flavors: int, coupling: float, alpha: float, steps: int, target: str = "native"
) -> dict[str, float]:
    """With K = 500 and β = 0.5."""
    flags = ["-ffast-math", f"-DL={sites}", f"-DNF={flavors}"] + ["-mprefer-vector-width=512"] * (
        os.uname().machine == "x86_64"
    )
    return _named_numbers(_built("yardstick", target, *flags), coupling, alpha, 500, 0.5, steps)


def loops(*arguments: float) -> dict[str, float]:
    """L, Nf, g, the inverse temperature, the chemical potential and the seconds."""
    return _named_numbers(_built("loops", "native"), *arguments)
