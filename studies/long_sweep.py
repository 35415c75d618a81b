"""Default runs on random chains of 30 to 260 sites, against exact answers. Run it again to resume it."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gnmc
from studies import exact_chains
from studies.common import METHODS, RUNS, report
from studies.pulls import Trial, compare, diagonalized, headline, summary, try_all

WRONG = 4.5  # errors
KINDS = "Hubbard", "t-V", "Hubbard", "free", "few"  # the models take turns
_MODELS, _PLAIN_MODELS = 340, 300  # the rest are free fermions on random bonds, and on dimerised ones
_SWEEPS, _LARGEST_U = 256, 24.0  # of world lines, which would take days with their default
_MOST_WORK = 2e5  # of a model for world lines: about a minute
_MODERATE = 16  # up to this u, at most a tenth of the runs may warn


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")


def _draw_potential(random: np.random.Generator, sites: int, shape: str) -> list[float]:
    heights = {
        "flat": np.zeros(sites),
        "trap": np.linspace(-1, 1, sites) ** 2 * random.uniform(0.5, 6),
        "disorder": random.uniform(-0.5, 0.5, sites) * _log_uniform(random, 0.2, 4),
        "well": -_log_uniform(random, 0.05, 2) * (np.arange(sites) == random.integers(sites)),
    }
    return np.round(heights[shape], 4).tolist()


def kind_of(index: int) -> str:
    return KINDS[index % len(KINDS)] if index < _PLAIN_MODELS else "bonds"


def draw_model(seed: int, index: int) -> dict[str, Any]:
    """Spec keys."""
    random, kind = np.random.default_rng([seed, index]), kind_of(index)
    sites = 2 * round(_log_uniform(random, 15, 130))
    count = sites // 2 if random.random() < 0.4 else int(random.integers(2, sites - 1))
    keys: dict[str, Any] = {"name": "hubbard", "sites": sites, "flavors": 2, "particles": [count, count]}
    if kind == "Hubbard":
        strengths = _log_uniform(random, 0.5, _MODERATE), -_log_uniform(random, 0.5, 8), _log_uniform(random, 16, 1e4)
        keys["u"] = float(random.choice(strengths, p=[0.6, 0.15, 0.25]))
        keys["particles"][1] -= int(random.integers(count)) * (random.random() < 0.2)
        return keys | {"observables": ["double_occupancy"] * (random.random() < 0.3 and sites <= 100)}
    if kind == "t-V":
        return keys | {"flavors": 1, "particles": [count], "v": round(random.uniform(-1.8, 4), 2)}
    keys |= {"boundary": str(random.choice(["auto", "open"])), "observables": ["density"]}
    if kind == "bonds":
        factors = np.exp(random.uniform(-1, 1, sites - 1 if index % 2 else 2) * _log_uniform(random, 0.05, 0.7))
        keys |= {"flavors": 1, "particles": [count], "bond_hopping": np.round(factors, 3).tolist()}
        return keys | {"observables": ["density", "bond_energy"]}
    if kind == "free":
        shape = random.choice(["trap", "disorder"])
        return keys | {"flavors": 1, "particles": [count], "potential": _draw_potential(random, sites, shape)}
    keys |= {"particles": [1 + (sites <= 60 and random.random() < 0.5), 1], "u": round(random.uniform(-20, 12), 1)}
    return keys | {"potential": _draw_potential(random, sites, random.choice(["flat", "trap", "disorder", "well"]))}


def exact_values(keys: dict[str, Any], kind: str) -> dict[str, float]:
    if kind == "few":
        return diagonalized(keys)
    if kind == "t-V":
        return {"energy": exact_chains.t_v_energy(keys["sites"], keys["particles"][0], keys["v"])}
    if kind in ("free", "bonds"):
        potential, is_ring = keys.get("potential", [0] * keys["sites"]), keys["boundary"] != "open"
        energy, *profiles = exact_chains.free_fermions(
            potential, keys["particles"], is_ring, keys.get("bond_hopping", [1])
        )
        named = zip(keys["observables"], profiles, strict=False)
        return {"energy": energy} | {
            f"{name}_{site}": value for name, row in named for site, value in enumerate(row.tolist())
        }
    ring = keys["sites"], *keys["particles"], keys["u"]
    known = {"energy": exact_chains.hubbard_energy, "double_occupancy": exact_chains.hubbard_double_occupancy}
    return {name: known[name](*ring) for name in ("energy", *keys["observables"])}


def keys_for(method: str, seed: int, index: int) -> dict[str, Any]:
    """A sweep of world lines costs as u, and so does the time that the spins need. So they get no huge ones."""
    keys = draw_model(seed, index)
    if method == METHODS[0]:
        return keys
    return keys | {"steps": _SWEEPS} | ({"u": min(keys["u"], _LARGEST_U)} if "u" in keys else {})


def sweep_work(keys: dict[str, Any]) -> float:
    """About the vertices of world lines. Their time must outlast the longest wave, which is slow in a dilute gas."""
    sites, forces = keys["sites"], abs(keys.get("u", 0)) + abs(keys.get("v", 0))
    velocity = min(np.sin(np.pi * count / sites) for count in keys["particles"])
    return sites**2 / velocity * keys["flavors"] * (1.2 + forces / 2)


def indices_for(method: str, seed: int) -> list[int]:
    """World lines get only the models that they can finish."""
    if method == METHODS[0]:
        return list(range(_MODELS))
    return [index for index in range(_MODELS) if sweep_work(keys_for(method, seed, index)) <= _MOST_WORK]


def try_model(seed: int, method: str, folder: Path, index: int) -> Trial:
    """A finished run is only analysed again."""
    keys = keys_for(method, seed, index)
    for steps in (keys.get("steps"), None):  # chains that are too short to agree go on to their default
        spec = gnmc.load_spec({}, keys | {"seed": seed, "method": method, "steps": steps})
        results = gnmc.run(spec, folder / str(index), cores=1)
        if "chains_disagree" not in (warning.code for warning in results[0].warning_details):
            break
    return compare(keys, gnmc.to_records(results)[0], exact_values(keys, kind_of(index)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    parser.add_argument(
        "--every", type=int, help="take one model in so many; by default all for walkers, and a quarter for world lines"
    )
    options = parser.parse_args()
    folder = RUNS / "validate" / f"long-{options.seed}-{options.method}"
    indices = indices_for(options.method, options.seed)[:: options.every or (1 if options.method == METHODS[0] else 4)]
    trials = try_all(partial(try_model, options.seed, options.method, folder), indices, WRONG)

    moderate = [trial for trial in trials if trial.keys.get("u", 0) <= _MODERATE]
    warned = np.mean([bool(trial.warnings) for trial in moderate])
    title = f"Seed {options.seed}: {headline(trials, WRONG)}. Up to u = {_MODERATE}, {warned:.0%} warn."
    report(folder.with_name(f"{folder.name}.md"), title, summary(trials))
    offset = np.mean([trial.pulls["energy"] for trial in trials if "energy" in trial.pulls])
    sys.exit(bool(any(trial.beyond(WRONG) for trial in trials) or warned > 0.1 or abs(offset) > 0.2))


if __name__ == "__main__":
    main()
