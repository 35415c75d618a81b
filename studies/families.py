"""Families of random models in which Monte Carlo has gone wrong: by missing a state, or by errors that are too wide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Keys = dict[str, Any]


@dataclass(frozen=True)
class Family:
    """A kind of model. Chains in a *hard* family have states that a local update can hardly pass between."""

    name: str
    draw: Callable[[np.random.Generator], Keys]
    methods: tuple[str, ...]
    is_hard: bool = False
    reference: str = "exact"  # the method that gives the true values


def _rounded(values: Any) -> Any:
    return np.round(values, 3).tolist()


def _parabola(sites: int, height: float) -> list[float]:
    return _rounded(height * np.linspace(-1, 1, sites) ** 2)


def mixture(random: np.random.Generator) -> Keys:
    """Draw a light and a heavy flavour that repel strongly, in a weak potential that favours one arrangement."""
    sites = int(random.integers(6, 11))
    place = np.linspace(-1, 1, sites)
    shapes = place, (place - random.uniform(-0.4, 0.4)) ** 2, random.uniform(-1, 1, sites)
    return {
        "name": "hubbard",
        "sites": sites,
        "flavors": 2,
        "boundary": str(random.choice(["open", "auto"], p=[0.75, 0.25])),
        "particles": random.integers(2, sites // 2 + 2, 2).tolist(),
        "u": round(random.uniform(8, 30), 1),
        "flavor_hopping": [1, _rounded(np.exp(random.uniform(np.log(0.05), np.log(0.35))))],
        "potential": _rounded(shapes[random.integers(3)] * np.exp(random.uniform(np.log(0.02), np.log(0.5)))),
        "observables": ["flavor_density", "condensate_squared", "density_correlation", "kinetic_energy"],
    }


def first_order(random: np.random.Generator) -> Keys:
    """Draw attracting particles at a low temperature, near the μ at which the empty and the full chain cross."""
    flavors, is_open = int(random.choice([1, 1, 2, 3])), random.random() < 0.6
    sites = int(random.integers(*{1: (6, 11), 2: (3, 6), 3: (3, 5)}[flavors]))
    u = round(random.uniform(-7, -3), 1) * (flavors > 1)
    v = round({1: random.uniform(-6, -3), 2: random.uniform(-2, -0.7), 3: 0}[flavors], 1)
    temperature = _rounded(random.uniform(0.1, 0.35))
    crossing = u * (flavors - 1) / 2 + v * flavors * (sites - is_open) / sites
    return {
        "name": "hubbard",
        "sites": sites,
        "flavors": flavors,
        "boundary": "open" if is_open else "auto",
        "u": u,
        "v": v,
        "temperature": temperature,
        "mu": _rounded(crossing + random.uniform(-10, 10) * temperature / (sites * flavors)),
        "observables": ["specific_heat", "filling", "compressibility"],
    }


def thermal_su_n(random: np.random.Generator) -> Keys:
    """Draw a repulsive SU(N) chain as cold-atom experiments have it, in a trap in half of the cases."""
    flavors, sites = [(3, 4), (3, 5), (4, 3), (4, 4), (5, 3), (6, 3)][random.integers(6)]
    u, is_trapped = round(random.uniform(2, 12), 1), random.random() < 0.5
    return {
        "name": "hubbard",
        "sites": sites,
        "flavors": flavors,
        "boundary": "open" if is_trapped else "auto",
        "potential": _parabola(sites, random.uniform(0.5, 4) * is_trapped),
        "u": u,
        "temperature": _rounded(np.exp(random.uniform(np.log(0.3), np.log(3)))),
        "mu": round(random.uniform(-1, u), 1),
        "observables": ["double_occupancy", "filling", "compressibility", "specific_heat", "density"],
    }


def trap(random: np.random.Generator) -> Keys:
    """Draw two flavours in a harmonic trap, in their ground state."""
    sites = int(random.integers(8, 13))
    return {
        "name": "hubbard",
        "sites": sites,
        "flavors": 2,
        "boundary": "open",
        "particles": random.integers(2, 5, 2).tolist(),
        "u": round(random.uniform(-4, 10), 1),
        "potential": _parabola(sites, random.uniform(1, 8)),
        "observables": ["flavor_density", "double_occupancy", "green_function"],
    }


def open_chain(random: np.random.Generator) -> Keys:
    """Draw an interacting open chain: a t-V chain of 30 to 100 sites, or a Hubbard chain of 30 to 40."""
    flavors = int(random.choice([1, 2], p=[0.7, 0.3]))
    sites = round(np.exp(random.uniform(np.log(30), np.log(100 if flavors == 1 else 40))))
    coupling = {"v": round(random.uniform(-1.2, 3), 2)} if flavors == 1 else {"u": round(random.uniform(1, 6), 1)}
    return coupling | {
        "name": "hubbard",
        "sites": sites,
        "flavors": flavors,
        "boundary": "open",
        "particles": round(sites * random.uniform(0.25, 0.5)),
        "potential": _parabola(sites, random.uniform(0.5, 3) * (random.random() < 0.4)),
        "observables": ["density", "kinetic_energy"],
    }


_BOTH = "walkers", "worldlines"
FAMILIES = (
    Family("open chains", open_chain, _BOTH, reference="dmrg"),
    Family("traps", trap, _BOTH),
    Family("thermal SU(N) chains", thermal_su_n, ("worldlines",)),
    Family("mixtures, walkers", mixture, ("walkers",), is_hard=True),
    Family("mixtures, worldlines", mixture, ("worldlines",), is_hard=True),
    Family("first-order transitions", first_order, ("worldlines",), is_hard=True),
)
