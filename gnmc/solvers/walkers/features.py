"""The *features* of a state, of which the terms of a guide are combinations.

same[d]    Σ_a Σ_x n_x^a n_{x+d}^a        total[d]   Σ_x ρ_x ρ_{x+d}
odd[d]     the part of same[d] from the *odd* flavours: those unlike the commonest, in filling or in their terms
linear[x]  ρ_x                            square[x]  ρ_x²
near_same[d − 1, x]  Σ_a n_x^a n_{x+d}^a      near_total[d − 1, x]  ρ_x ρ_{x+d}
own_linear[k, x]  the density of the flavours of the kind k      mutual[a, b]  ½ Σ_x n_x^a n_x^b
bond[j, k] the number of bonds with the densities j and k; a wall counts as a site of density Nf + 1
centre[X]  the number of flavours whose positions add up to X, modulo L, the odd ones apart
total_centre[X]  1 if the positions of all particles add up to X
order[e]   1 if e particles sit on even sites
"""

import functools

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits

Term = dict[str, Floats]  # coefficients, by kind of feature

NEAR = 3  # the longest distance of the pairs that may differ from site to site
ALWAYS = "same", "odd", "total", "linear", "square", "order"  # the others take no room unless a term has them


def feature_counts(model: Model) -> dict[str, int]:
    """In the order of the kernels' tables."""
    sites, distances = model.sites, model.farthest + 1
    return dict.fromkeys(("same", "odd", "total"), distances) | {
        "linear": sites,
        "square": sites,
        "near_same": NEAR * sites,
        "near_total": NEAR * sites,
        "own_linear": int(own_kinds(model).max() + 1) * sites,
        "mutual": model.flavors**2,
        "bond": (model.flavors + 2) ** 2,
        "centre": sites,
        "total_centre": sites,
        "order": (sites + 1) // 2 * model.flavors + 1,
    }


@functools.lru_cache(maxsize=16)
def own_kinds(model: Model) -> Ints:
    """Of each flavour. All are of one kind, whatever their fillings, if the Hamiltonian treats them alike."""
    return flavor_orbits(model) * (not model.hamiltonian.has_equal_flavors)


@functools.lru_cache(maxsize=16)
def odd_flavors(model: Model) -> Array:
    kinds, is_common = own_kinds(model), np.equal(model.particles, model.commonest_filling)
    return ~is_common | (kinds != np.bincount(kinds[is_common]).argmax())


def centring(model: Model, kind: str, partners: Floats) -> Term:
    """What turns a pair term into one in the deviations from the mean density. `partners` is the sum of each site's
    coefficients."""
    if kind.endswith("total") or not own_kinds(model).any():
        return {"linear": -model.mean_density / (1 if kind.endswith("total") else model.flavors) * partners}
    firsts = np.unique(own_kinds(model), return_index=True)[1]
    means = np.array(model.particles) / model.sites * (odd_flavors(model) if kind == "odd" else 1)
    return {"own_linear": -np.outer(means[firsts], partners).ravel()}
