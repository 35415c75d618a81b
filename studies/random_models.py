"""The random small models of the sweep, each with the observables that `gnmc exact` can give cheaply."""

import math
from collections import Counter
from typing import Any

import numpy as np

import gnmc
from gnmc.observables.lookup import OBSERVABLES, objection, partners_for
from gnmc.physics.correlators import CORRELATORS
from gnmc.physics.model import Model
from gnmc.physics.partners import partner_model
from gnmc.physics.propagators import PROPAGATORS
from gnmc.physics.symmetries import flavor_orbits, symmetries
from gnmc.solvers.exact.size import largest_block
from gnmc.spec.settings import METHODS

_LARGEST_SPACE = 60_000  # states, after symmetries
_STRONGEST_DOPED = 1.3  # coupling for fields. Beyond it they may hardly move bound clusters and kinks, and say so.
_LARGEST_WHOLE_SPACE, _LARGEST_SPECTRUM = 5000, 800
_OF_THE_WHOLE_SPACE = *CORRELATORS, *PROPAGATORS, "renyi_entropy", "snapshots"
# A default run with every observable is slow. So each comes in a share of the models, and the costly ones in fewer.
_USUAL_CHANCE = 0.5
_CHANCES = dict.fromkeys(("charge_gap", "flavor_gap", "kink_mass", "fermion_mass"), 0.12)
_CHANCES |= dict.fromkeys((*_OF_THE_WHOLE_SPACE, "green_function"), 0.25)
_CHANCES |= dict.fromkeys(("flavor_green_function", "pair_correlation", "spin_flip_correlation"), 0.35)


def _draw_filling(random: np.random.Generator, sites: int, flavors: int) -> list[int]:
    kind = random.choice(["half", "equal", "unequal"], p=[0.3, 0.4, 0.3])
    if kind == "half" and sites % 2 == 0:
        return [sites // 2] * flavors
    if kind != "unequal":
        return [int(random.integers(1, sites))] * flavors
    return np.clip(random.integers(1, sites) + random.integers(-2, 3, flavors), 1, sites - 1).tolist()


def _draw_terms(random: np.random.Generator, keys: dict[str, Any], names: list[str]) -> dict[str, Any]:
    sites, flavors, scale = keys["sites"], keys["flavors"], keys.get("hopping", 0.5)

    def symmetric(size: int, low: float, high: float) -> Any:
        upper = np.triu(random.uniform(low, high, (size, size)), 1)
        return scale * (upper + upper.T)

    distances = np.abs(np.arange(sites)[:, None] - np.arange(sites))
    distances = distances if keys["boundary"] == "open" else np.minimum(distances, sites - distances)
    terms = {
        "potential": random.uniform(0, 4)
        * (np.linspace(-1, 1, sites) ** 2 if random.random() < 0.5 else random.uniform(-0.5, 0.5, sites)),
        "bond_hopping": np.exp(random.uniform(-0.8, 0.5, random.choice([2, sites - (keys["boundary"] == "open")]))),
        "flavor_hopping": np.exp(random.uniform(-1.5, 0.3, flavors) * (random.random(flavors) < 0.6)),
        "flavor_potential": scale * random.uniform(-2, 2, (flavors, sites)) * (random.random((flavors, 1)) < 0.6),
        "flavor_u": symmetric(flavors, -3, 6),
        "pair": symmetric(sites, -0.5, 1)
        if random.random() < 0.5
        else scale * random.uniform(-1, 3) / (distances + 0.5),
    }
    return {name: np.round(terms[name], 3).tolist() for name in names}


def _fits(model: Model, name: str) -> bool:
    """The observable has a meaning, and every space that it needs is small enough."""

    def size(one: Model) -> float:
        equals = Counter(zip(one.particles, flavor_orbits(one), strict=True)).items()
        return math.prod(math.comb(math.comb(one.sites, n) + count - 1, count) for (n, _), count in equals) / len(
            symmetries(one)
        )

    if objection(model, name) or (name in _OF_THE_WHOLE_SPACE and largest_block(model) > _LARGEST_WHOLE_SPACE):
        return False
    partners = (partner_model(model, partner) for partner in partners_for(model, [name]))
    return all(size(one) <= _LARGEST_SPACE for one in (model, *partners))


def _draw_couplings(random: np.random.Generator, index: int, method: str) -> dict[str, Any]:
    """A half are Gross-Neveu models, and one in ten is Schwinger's, if the method takes other models at all."""
    if index % 10 == 9 and method == "walkers":
        theta = random.choice([0, np.pi, random.uniform(-4, 4)], p=[0.3, 0.1, 0.6])
        return {
            "name": "schwinger",
            "boundary": "open",
            "coupling": round(random.uniform(0.1, 1.5), 2),
            "theta": float(theta),
        }
    if index % 2 == 0 or method == "fields":
        return {"coupling": round(random.uniform(0, 4), 2)}
    hopping = round(float(random.choice([1, random.uniform(0.3, 3)])), 2)
    u, v, tail = np.round(
        hopping * random.uniform([-6, -2, -1], [12, 4, 1]) * (random.random(3) < [1, 0.5, 0.2]), 2
    ).tolist()
    return {"name": "hubbard", "hopping": hopping, "u": u, "v": v, "tail": [tail] * bool(tail)}


def _draw_ensemble(random: np.random.Generator, keys: dict[str, Any]) -> dict[str, Any]:
    """A temperature, and in half of the cases a chemical potential."""
    scale, flavors = keys.get("hopping", 0.5), keys["flavors"]
    middle, temperature = (
        keys.get("u", 0) * (flavors - 1) / 2 + keys.get("v", 0) * flavors,
        scale * 10 ** random.uniform(-1.5, 1),
    )
    free = {"particles": None, "mu": round(middle + scale * random.uniform(-2.5, 2.5), 2)}
    return {"temperature": float(f"{temperature:.2g}")} | (free if random.random() < 0.5 else {})


def draw_keys(seed: int, method: str, index: int) -> dict[str, Any]:
    """Of a spec. Three in ten have terms beyond a potential, and world lines get a temperature in two of five."""
    random = np.random.default_rng([seed, index])
    keys: dict[str, Any] = {"flavors": int(random.integers(1, 7)), "boundary": str(random.choice(["auto", "open"]))}
    keys |= _draw_couplings(random, index, method)
    size = random.choice([0, random.uniform(0.1, 1.5), 10 ** random.uniform(-7, -1)])
    keys["mass"] = float(f"{size * random.choice([-1, 1]):.2g}")
    is_odd, is_warm, names = (
        random.random() < 0.2,
        method == "worldlines" and index % 5 < 2,
        ["potential"] * (random.random() < 0.2),
    )
    if random.random() < 0.3 and method != "fields":
        others = ["bond_hopping", "flavor_hopping", "flavor_potential", "flavor_u", "pair"]
        names += random.choice(others, random.integers(1, 3), replace=False).tolist()
    while True:
        keys["sites"] = sites = 2 * int(random.integers(2, 7)) + is_odd
        drawn = keys | {"particles": _draw_filling(random, sites, keys["flavors"])} | _draw_terms(random, keys, names)
        drawn |= _draw_ensemble(random, keys) if is_warm else {}
        model = gnmc.load_spec({}, drawn).points[0].model
        if (
            largest_block(model) <= _LARGEST_SPECTRUM
            if is_warm
            else _fits(model, "fermion_mass" if model.is_half_filled else "condensate")
        ):
            break
        keys["flavors"] -= keys["flavors"] > 1 and random.random() < 0.1
    if method == "fields" and not model.is_half_filled:
        drawn["coupling"] = min(drawn["coupling"], _STRONGEST_DOPED)
    chosen = (
        name for name in OBSERVABLES if random.random() < _CHANCES.get(name, _USUAL_CHANCE) and _fits(model, name)
    )
    able = [
        name for name in chosen if not (METHODS[method].objection(model, (name,)) or (is_warm and name == "snapshots"))
    ]
    return drawn | {"observables": able}
