"""A short walk on a short lattice, which tells how noisy a large model will be. Var ω grows with the particles."""

import functools
from typing import Any

import numpy as np

from gnmc.physics.model import Model
from gnmc.physics.models import model_from_keys
from gnmc.solvers.walkers.population.population import Population
from gnmc.solvers.walkers.settings import Guide, WalkerPoint, WalkerWalk

_SITES, _FLAVORS = 24, 8  # at most. 24 keeps every simple filling.
_WALKERS, _TUNING_STEPS, _STEPS = 256, 24, 16


def miniature(model: Model) -> Model:
    """Return a small model that is like this one. All draws of the disorder share it, and so need only one pilot."""
    sites, flavors = min(model.sites, _SITES), min(model.flavors, _FLAVORS)
    chosen, site = np.arange(flavors) * model.flavors // flavors, np.arange(sites)
    counts, sampled = np.array(model.particles)[chosen], site * model.sites // sites
    scaled = np.clip(np.round(counts * sites / model.sites), counts > 0, sites - (counts < model.sites))
    steps = (site - site[:, None] + sites // 2) % sites - sites // 2 if model.is_ring else site - site[:, None]
    parts: dict[str, Any] = {
        "potential": (sampled,),
        "bond_hopping": (slice(sites - (not model.is_ring)),),
        "flavor_hopping": (chosen,),
        "flavor_potential": np.ix_(chosen, sampled),
        "flavor_u": np.ix_(chosen, chosen),
        "pair": (site[:, None], (site[:, None] + steps) % model.sites),  # at the same distances
    }
    tables = (term for term in model.terms if term in parts)
    keys = model.as_keys() | {term: np.array(getattr(model, term))[parts[term]].tolist() for term in tables}
    charges = [(place * sites // model.sites, size) for place, size in keys.get("charges", ())]
    keys |= {"realization": 0, "charges": charges}
    keys |= {"sites": sites, "flavors": flavors, "particles": scaled.astype(int).tolist()}
    return model_from_keys(keys | {"boundary": "auto" if model.is_ring else "open"})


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
    return _variance(small) * model.time_unit**2 * model.movers / max(small.movers, 1)
