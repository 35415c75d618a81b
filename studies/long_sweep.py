"""The long sweep: default runs on random chains of 30 to 260 sites are held against exact answers."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from studies import exact_chains
from studies.criteria import independent_mean
from studies.parts import Part, Verdict
from studies.pulls import Trials, diagonalized, try_defaults, verdict_on
from studies.store import Store

KINDS = "Hubbard", "t-V", "Hubbard", "free", "few"  # the models take turns
_MODELS, _PLAIN_MODELS = 340, 300  # the rest are free fermions on random bonds, and on dimerised ones
_LARGEST_U = 16  # beyond it the spins are so slow that a default run may end unresolved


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
        strengths = _log_uniform(random, 0.5, _LARGEST_U), -_log_uniform(random, 0.5, 8)
        keys["u"] = float(random.choice(strengths, p=[0.8, 0.2]))
        keys["particles"][1] -= int(random.integers(count)) * (random.random() < 0.2)
        return keys | {"observables": ["double_occupancy"] * (random.random() < 0.3 and sites <= 100)}
    if kind == "t-V":
        return keys | {"flavors": 1, "particles": [count], "v": round(random.uniform(-1.8, 4), 2)}
    keys |= {"boundary": str(random.choice(["auto", "open"])), "observables": ["density"]}
    if kind == "bonds":
        bonds = sites - (keys["boundary"] == "open")
        factors = np.exp(random.uniform(-1, 1, bonds if index % 2 else 2) * _log_uniform(random, 0.05, 0.7))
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


def sweep_work(keys: dict[str, Any]) -> float:
    """About the vertices of world lines. Their time must outlast the longest wave, which is slow in a dilute gas."""
    sites, forces = keys["sites"], abs(keys.get("u", 0)) + abs(keys.get("v", 0))
    velocity = min(np.sin(np.pi * count / sites) for count in keys["particles"])
    return sites**2 / velocity * keys["flavors"] * (1.2 + forces / 2)


def indices_for(seed: int, sample: Sample) -> list[int]:
    """Return the models of a sample. The choice rests on their keys alone, and never on a result."""
    drawn = {index: draw_model(seed, index) for index in range(_MODELS)}
    affordable = [
        index
        for index, keys in drawn.items()
        if keys["sites"] <= sample.longest and sweep_work(keys) <= sample.most_work
    ]
    return affordable[:: sample.every]


def try_model(store: Store, seed: int, method: str, index: int) -> Trials:
    keys = draw_model(seed, index)
    exact = store.exact(keys, partial(exact_values, keys, kind_of(index)))
    return try_defaults(store, keys | {"seed": seed, "method": method}, exact)


def judge(found: list[Trials]) -> Verdict:
    energies = [one.alone.pulls["energy"] for one in found if "energy" in one.alone.pulls]
    return verdict_on(found, "exact solutions", checks=[independent_mean("mean pull of the energy", energies)])


def part(store: Store, seed: int, method: str, sample: Sample) -> Part[Trials]:
    jobs = [partial(try_model, store, seed, method, index) for index in indices_for(seed, sample)]
    return Part(f"long chains, {method}", jobs, judge)


def draw_ring(seed: int, index: int, is_hard: bool) -> dict[str, Any]:
    """Return the keys of a repulsive Hubbard ring of 30 to 100 sites. In a hard one, u is so large that spins crawl."""
    random = np.random.default_rng([seed, _MODELS + is_hard, index])
    sites = 2 * round(_log_uniform(random, 15, 50))
    count = sites // 2 if random.random() < 0.4 else int(random.integers(sites // 6, sites // 2))
    u = _log_uniform(random, _LARGEST_U, 1e4) if is_hard else _log_uniform(random, 1, 10)
    return {"name": "hubbard", "sites": sites, "flavors": 2, "particles": [count, count], "u": u, "observables": []}


def try_ring(store: Store, seed: int, index: int, is_hard: bool) -> Trials:
    keys = draw_ring(seed, index, is_hard)
    exact = store.exact(keys, partial(exact_values, keys, "Hubbard"))
    return try_defaults(store, keys | {"seed": seed, "method": "walkers"}, exact)


def rings(store: Store, seed: int, count: int) -> Part[Trials]:
    """Return many cheap rings, whose mean pull shows a bias of the walkers' energy that is far below its error."""
    return Part("Hubbard rings", [partial(try_ring, store, seed, index, False) for index in range(count)], judge)


def hard_rings(store: Store, seed: int, count: int) -> Part[Trials]:
    jobs = [partial(try_ring, store, seed, index, True) for index in range(count)]
    return Part("rings of huge u", jobs, partial(verdict_on, reference="exact solutions", is_hard=True))
