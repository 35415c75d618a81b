"""A short walk on a short lattice, which tells how noisy a large model will be. Var ω grows with the particles."""

import functools
from dataclasses import replace

import numpy as np

from gnmc.physics.model import Model
from gnmc.walkers.population.population import Population
from gnmc.walkers.settings import Guide, WalkerPoint, WalkerWalk

_SITES, _FLAVORS = 24, 8  # at most. 24 keeps every simple filling.
_WALKERS, _TUNING_STEPS, _STEPS = 256, 24, 16


def miniature(model: Model) -> Model:
    sites, flavors = min(model.sites, _SITES), min(model.flavors, _FLAVORS)
    counts = np.array(model.particles)[np.arange(flavors) * model.flavors // flavors]
    scaled = np.clip(np.round(counts * sites / model.sites), counts > 0, sites - (counts < model.sites))
    keys = {
        "particles": tuple(map(int, scaled)),
        "potential": tuple(model.potential[site * model.sites // sites] for site in range(sites) if model.potential),
        "boundary": "auto" if model.is_ring else "open",
    }
    return replace(model, sites=sites, flavors=flavors, **keys)  # type: ignore[arg-type]


def _movers(model: Model) -> int:
    return sum(min(count, model.sites - count) for count in model.particles)


@functools.lru_cache(maxsize=256)
def _variance(model: Model) -> float:
    """The seed is fixed, so that all replicas and jobs of a point come to the same choice."""
    walk = WalkerWalk(_TUNING_STEPS, _STEPS, walkers=_WALKERS, beta=model.time_unit)
    point = WalkerPoint(model=model, guide=Guide("jastrow", "warmup", {}), walk=walk)
    walkers = Population(point, np.random.SeedSequence(0))
    walkers.begin()
    return float(np.median(walkers.advance(_TUNING_STEPS + _STEPS).rows["variance"][_TUNING_STEPS:]))


def expected_variance(model: Model) -> float:
    """Var ω under the default guide, in the model's own unit of time."""
    small = miniature(model)
    return _variance(small) * model.time_unit**2 * _movers(model) / max(_movers(small), 1)
