"""`gnmc compare` on random chains of 60 to 260 sites that have no exact answer. Run it again to resume it."""

import argparse
import json
import sys
from typing import Any

import numpy as np

from studies.common import RUNS, cli, report

_WRONG = 4.5  # errors
_STEPS, _SWEEPS = 2500, 256  # of walkers, and of world lines


def draw_model(seed: int, index: int) -> dict[str, Any]:
    random = np.random.default_rng([seed, index])
    sites, flavors = 2 * round(float(np.exp(random.uniform(np.log(30), np.log(130))))), int(random.integers(2, 5))
    flavors = 2 if sites > 130 else flavors
    keys: dict[str, Any] = {"sites": sites, "flavors": flavors, "boundary": str(random.choice(["auto", "open"]))}
    if index % 2:
        u, v = np.round(random.uniform([-2, 0.1], [6, 1]), 2).tolist()
        keys |= {"name": "hubbard", "u": u, "v": v, "bond_hopping": [1.0, float(random.choice([1, 0.7]))]}
    else:
        keys |= {"coupling": round(random.uniform(0.6, 1.8), 2), "mass": float(random.choice([0, 0.05]))}
    if random.random() >= 0.4:
        return keys
    sites = sites // 4 * 2 if sites > 120 else sites  # a metal's projection time grows with its length
    return keys | {"sites": sites, "particles": int(sites * random.uniform(0.2, 0.45))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--models", type=int, default=20)
    options, rows = parser.parse_args(), list[dict[str, Any]]()
    (folder := RUNS / "validate" / f"both-{options.seed}").mkdir(parents=True, exist_ok=True)
    for index in range(2 * options.models):
        if sum(bool(row["compared"]) for row in rows) == options.models:  # one that warns of everything does not count
            break
        keys, spec = draw_model(options.seed, index), folder / f"{index}.toml"
        model = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        measure = 'observables = ["condensate_squared", "kinetic_energy", "double_occupancy"]'
        spec.write_text(f"[model]\n{model}[walk]\nseed = {options.seed}\nsteps = {_SWEEPS}\n[measure]\n{measure}\n")
        run = spec, "-o", spec.with_suffix("")
        cli("run", *run, "--set", f"steps={_STEPS}")  # compare then keeps these longer walks
        (record,) = cli("compare", *run)
        if not record["pulls"]:  # the chains were too short to agree
            (record,) = cli("compare", *run, "--set", f"steps={4 * _SWEEPS}")
        rows.append(
            {"model": " ".join(f"{key}={value}" for key, value in keys.items()), "compared": len(record["pulls"])}
        )
        rows[-1] |= {"largest pull": round(record["largest_pull"] or 0, 1), "warnings": len(record["warnings"])}
        print(*rows[-1].values(), flush=True)
    report(folder.with_name(f"{folder.name}.md"), f"Seed {options.seed}: walkers against world lines", rows)
    pulls = [row["largest pull"] for row in rows if row["compared"]]
    sys.exit(len(pulls) < options.models or max(pulls) > _WRONG)


if __name__ == "__main__":
    main()
