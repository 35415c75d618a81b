"""The long sweep: default runs on random chains of 30 to 260 sites are held against exact answers."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import gnmc
from studies import exact_chains
from studies.common import METHODS
from studies.criteria import independent_mean, rare_share
from studies.parts import Part, Verdict
from studies.pulls import Trial, compare, diagonalized, verdict_on
from studies.store import Store

WRONG = 4.5  # errors
KINDS = "Hubbard", "t-V", "Hubbard", "free", "few"  # the models take turns
_MODELS, _PLAIN_MODELS = 340, 300  # the rest are free fermions on random bonds, and on dimerised ones
_SWEEPS, _LARGEST_U = 256, 24.0  # of world lines, which would take days with their default
_MODERATE, _CHANCE_OF_A_WARNING = 16, 0.1  # up to this u, a run may warn with this chance


@dataclass(frozen=True)
class Sample:
    """Which of the models that a seed draws are run."""

    every: int  # one in so many of those that remain; 2 and 5 would keep in step with the kinds, if none is left out
    longest: float = math.inf  # sites
    most_work: float = math.inf  # as `sweep_work` counts it; 2e5 takes world lines about a minute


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


def indices_for(method: str, seed: int, sample: Sample) -> list[int]:
    """Return the models of a sample. The choice rests on their keys alone, and never on a result."""
    drawn = {index: keys_for(method, seed, index) for index in range(_MODELS)}
    affordable = [
        index
        for index, keys in drawn.items()
        if keys["sites"] <= sample.longest and sweep_work(keys) <= sample.most_work
    ]
    return affordable[:: sample.every]


def try_model(store: Store, seed: int, method: str, index: int) -> Trial:
    keys = keys_for(method, seed, index)
    run = keys | {"seed": seed, "method": method}
    result = store.run(run)
    if "steps" in keys and any(warning.code == "chains_disagree" for warning in result.warning_details):
        result = store.run(run | {"steps": None})  # the chains were too short to agree, so they get their default
    exact = store.exact(keys, partial(exact_values, keys, kind_of(index)))
    return compare(keys, gnmc.to_records([result])[0], exact)


def judge(trials: list[Trial]) -> Verdict:
    warned = [bool(trial.warnings) for trial in trials if trial.keys.get("u", 0) <= _MODERATE]
    energies = [trial.pulls["energy"] for trial in trials if "energy" in trial.pulls]
    checks = [
        rare_share(f"share of models with u ≤ {_MODERATE} that warn", warned, _CHANCE_OF_A_WARNING),
        independent_mean("mean pull of the energy", energies),
    ]
    return verdict_on(trials, "exact solutions", WRONG, checks)


def part(store: Store, seed: int, method: str, sample: Sample) -> Part[Trial]:
    jobs = [partial(try_model, store, seed, method, index) for index in indices_for(method, seed, sample)]
    return Part(f"long chains, {method}", jobs, judge)
