"""Walkers against world lines, and against fields, on random chains of 60 to 260 sites that have no exact answer."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import gnmc
from gnmc.jobs.compare import Comparison
from studies.criteria import none_of
from studies.parts import Part, Verdict
from studies.store import BOTH, Store

_WRONG = 4.5  # errors
_STEPS, _SWEEPS, _TRAJECTORIES = 2500, 256, 128  # of walkers, of world lines and of fields
_OBSERVABLES = ["condensate_squared", "kinetic_energy", "double_occupancy"]
_DRAWS = 4  # for one job: about one model in ten warns of everything, and another then takes its place


@dataclass(frozen=True)
class Pair:
    """What the two methods have found for one model."""

    keys: dict[str, Any]
    pulls: dict[str, float]  # of the quantities about which neither method warns
    warnings: int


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


def compare_model(store: Store, seed: int, keys: dict[str, Any]) -> Pair:
    run = keys | {"seed": seed, "observables": _OBSERVABLES}
    folder = store.folder(BOTH, run | {"steps": [_STEPS, _SWEEPS]})
    gnmc.run(gnmc.load_spec({}, run | {"steps": _STEPS}), folder, cores=1)  # compare then keeps these longer walks
    for sweeps in (_SWEEPS, 4 * _SWEEPS):  # the second is for chains that were too short to agree
        (comparison,) = gnmc.compare(gnmc.load_spec({}, run | {"steps": sweeps}), folder, cores=1)
        if comparison.pulls:
            break
    return Pair(keys, comparison.pulls, len(comparison.warnings))


def first_comparable(store: Store, seed: int, candidates: list[dict[str, Any]]) -> list[Pair]:
    """Run the models in turn, until one of them has a result to compare."""
    pairs = []
    for keys in candidates:
        pairs.append(compare_model(store, seed, keys))
        if pairs[-1].pulls:
            break
    return pairs


def judge(jobs: list[list[Pair]]) -> Verdict:
    pairs = [pair for job in jobs for pair in job]
    pulls = [pull for pair in pairs for pull in pair.pulls.values()]
    table: list[dict[str, object]] = [
        {
            "model": " ".join(f"{key}={value}" for key, value in pair.keys.items()),
            "compared": len(pair.pulls),
            "largest pull": f"{max(map(abs, pair.pulls.values()), default=0):.1f}",
            "warnings": pair.warnings,
        }
        for pair in pairs
    ]
    checks = [
        none_of(f"pulls beyond {_WRONG}", sum(not abs(pull) <= _WRONG for pull in pulls)),
        none_of("jobs that found nothing to compare", sum(not job[-1].pulls for job in jobs)),
    ]
    return Verdict(f"{len(pulls)} results of {len(pairs)} models with each other", checks, table)


def part(store: Store, seed: int, models: int, longest: int) -> Part[list[Pair]]:
    """Return a job for each of so many models of at most `longest` sites."""
    drawn = (draw_model(seed, index) for index in itertools.count())
    candidates = list(itertools.islice((keys for keys in drawn if keys["sites"] <= longest), _DRAWS * models))
    jobs = [partial(first_comparable, store, seed, candidates[first::models]) for first in range(models)]
    return Part("walkers against world lines", jobs, judge)


def compare_ring(store: Store, seed: int, sites: int) -> list[Pair]:
    """Hold fields against walkers on one half-filled Gross-Neveu ring, whose other keys are drawn."""
    random = np.random.default_rng([seed, sites])
    flavors = int(random.integers(2, 9 if sites <= 130 else 5))
    coupling, mass = round(random.uniform(1.1, 2), 2), float(random.choice([0, 0.05]))
    keys = {"sites": sites, "flavors": flavors, "coupling": coupling, "mass": mass}
    run = keys | {"seed": seed, "observables": _OBSERVABLES}
    walked = store.run(run | {"method": "walkers", "steps": _STEPS}, cross_check=False)
    for length in ({"steps": _TRAJECTORIES}, {}):  # if the short run warns, a default one goes on until it is sound
        sampled = store.run(run | {"method": "fields"} | length, cross_check=False)
        if not sampled.warnings:
            break
    comparison = Comparison(sampled.model, {"walkers": walked, "fields": sampled})
    return [Pair(keys, comparison.pulls, len(comparison.warnings))]


def fields_part(store: Store, seed: int, rings: int, longest: int) -> Part[list[Pair]]:
    sizes = 2 * np.round(np.geomspace(longest / 2, 30, rings)).astype(int)
    return Part(
        "walkers against fields", [partial(compare_ring, store, seed, sites) for sites in sizes.tolist()], judge
    )
