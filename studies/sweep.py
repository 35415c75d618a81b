"""Right or loud? Solves random small models with default settings, and holds every result against `gnmc exact`."""

import argparse
import math
import multiprocessing
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, get_args

import numpy as np

import gnmc
from gnmc.base.resources import usable_cores
from gnmc.exact.size import largest_block
from gnmc.physics.differences import partner_model, partners_for
from gnmc.physics.model import Model
from gnmc.physics.observables import Observable, objection
from studies.common import METHODS, RUNS, report
from studies.pulls import Trial, compare, diagonalized, headline, summary

STEPS = 3000
WRONG = 5.0  # errors
_LARGEST_SPACE = 60_000  # states, after flavour symmetry and at a guess the lattice's
_LARGEST_SPECTRUM = 1300


def _draw_filling(random: np.random.Generator, sites: int, flavors: int) -> list[int]:
    kind = random.choice(["half", "equal", "unequal"], p=[0.3, 0.4, 0.3])
    if kind == "half" and sites % 2 == 0:
        return [sites // 2] * flavors
    if kind != "unequal":
        return [int(random.integers(1, sites))] * flavors
    return np.clip(random.integers(1, sites) + random.integers(-2, 3, flavors), 1, sites - 1).tolist()


def _fits(model: Model, name: Observable) -> bool:
    """The observable has a meaning, and every space that it needs is small enough."""

    def size(one: Model) -> float:
        sets = (math.comb(math.comb(one.sites, n) + count - 1, count) for n, count in Counter(one.particles).items())
        return math.prod(sets) / (1 if one.potential else 2 * one.sites if one.is_ring else 2)

    partners = (partner_model(model, partner) for partner in partners_for([name]))
    return not objection(model, name) and all(size(one) <= _LARGEST_SPACE for one in (model, *partners))


def _draw_observables(random: np.random.Generator, model: Model) -> list[Observable]:
    """All that one walk gives. The two gaps need three more walks, so each comes in a share of the models."""
    chances = {"charge_gap": 0.15, "flavor_gap": 0.15}
    return [name for name in get_args(Observable) if random.random() < chances.get(name, 1) and _fits(model, name)]


def draw_model(seed: int, index: int) -> dict[str, Any]:
    """Spec keys. Two in three are Gross-Neveu models."""
    random = np.random.default_rng([seed, index])
    keys: dict[str, Any] = {"flavors": int(random.integers(1, 7)), "boundary": str(random.choice(["auto", "open"]))}
    if index % 3 < 2:
        keys["coupling"] = round(random.uniform(0, 4), 2)
    else:
        hopping = round(random.choice([1, random.uniform(0.3, 3)]), 2)
        u, v, tail = np.round(
            hopping * random.uniform([-6, -2, -1], [12, 4, 1]) * (random.random(3) < [1, 0.5, 0.2]), 2
        )
        keys |= {"name": "hubbard", "hopping": hopping, "u": u, "v": v, "tail": [tail] * bool(tail)}
    size = random.choice([0, random.uniform(0.1, 1.5), 10 ** random.uniform(-7, -1)])
    keys["mass"] = float(f"{size * random.choice([-1, 1]):.2g}")
    is_odd, landscape = random.random() < 0.2, random.choice(["flat", "trap", "disorder"], p=[0.8, 0.1, 0.1])
    while True:
        keys["sites"] = sites = 2 * int(random.integers(2, 7)) + is_odd
        keys["particles"] = _draw_filling(random, sites, keys["flavors"])
        if landscape != "flat":
            shape = np.linspace(-1, 1, sites) ** 2 if landscape == "trap" else random.uniform(-0.5, 0.5, sites)
            keys["potential"] = np.round(random.uniform(0, 4) * shape, 3).tolist()
        model = gnmc.load_spec({}, keys).points[0].model
        if _fits(model, "fermion_mass" if model.is_half_filled else "condensate"):
            return keys | {"observables": _draw_observables(random, model)}


def draw_warm_model(seed: int, index: int) -> dict[str, Any]:
    """At a temperature, and in half of the cases with a chemical potential. The whole spectrum must be cheap."""
    random = np.random.default_rng([seed, index, 1])
    keys, is_free = draw_model(seed, index), random.random() < 0.5
    keys["temperature"] = float(f"{keys.get('hopping', 0.5) * 10 ** random.uniform(-1.5, 1):.2g}")
    while True:
        sites, flavors = keys["sites"], keys["flavors"]
        keys |= {"potential": keys.get("potential", [])[:sites], "particles": _draw_filling(random, sites, flavors)}
        if is_free:
            middle = keys.get("u", 0) * (flavors - 1) / 2 + keys.get("v", 0) * flavors
            keys |= {"particles": None, "mu": round(middle + keys.get("hopping", 0.5) * random.uniform(-2.5, 2.5), 2)}
        model = gnmc.load_spec({}, keys | {"observables": []}).points[0].model
        if largest_block(model) <= _LARGEST_SPECTRUM:
            return keys | {"observables": [name for name in get_args(Observable) if not objection(model, name)]}
        keys |= {"sites": sites - 1} if sites > 4 else {"flavors": flavors - 1}


def try_model(seed: int, method: str, index: int) -> Trial:
    keys = (draw_warm_model if method == "worldlines" and index % 5 < 2 else draw_model)(seed, index)
    spec = gnmc.load_spec({}, keys | {"steps": STEPS, "seed": seed, "method": method})
    with tempfile.TemporaryDirectory() as folder:
        return compare(keys, gnmc.to_records(gnmc.run(spec, folder, cores=1))[0], diagonalized(keys))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    options, trials = parser.parse_args(), []
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        for index, trial in enumerate(
            pool.map(partial(try_model, options.seed, options.method), range(options.models))
        ):
            trials.append(trial)
            if misses := trial.beyond(WRONG):
                print(f"Model {index} is wrong without a warning: {misses} at {trial.keys}", flush=True)

    title = f"Seed {options.seed}, by {options.method}: {headline(trials, WRONG)}"
    report(RUNS / "validate" / f"sweep-{options.method}.md", title, summary(trials))
    wrong, warned = any(trial.beyond(WRONG) for trial in trials), sum(bool(trial.warnings) for trial in trials)
    pulls = np.array([pull for trial in trials for name, pull in trial.pulls.items() if name not in trial.widened])
    is_normal = abs(pulls.mean()) <= 0.1 and 0.85 <= pulls.std() <= 1.15
    sys.exit(bool(wrong or warned > 0.05 * len(trials) or not is_normal))


if __name__ == "__main__":
    main()
