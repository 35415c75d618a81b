"""The *features* of a state: the functions of its occupations from which the guide's terms are combined linearly.

Write n_x^a for the occupation of the flavour a on the site x, and ρ_x = Σ_a n_x^a. Flavours that the Hamiltonian treats
alike are of one *kind*. A flavour is *odd* if it differs from the commonest flavours in its filling or in its kind. The
features are:

    same[d]               Σ_a Σ_x n_x^a n_{x+d}^a
    odd[d]                the part of same[d] that comes from the odd flavours
    total[d]              Σ_x ρ_x ρ_{x+d}
    linear[x]             ρ_x
    square[x]             ρ_x²
    near_same[d − 1, x]   Σ_a n_x^a n_{x+d}^a
    near_total[d − 1, x]  ρ_x ρ_{x+d}
    own_linear[k, x]      the sum of n_x^a over the flavours of the kind k
    mutual[a, b]          ½ Σ_x n_x^a n_x^b
    bond[j, k]            the number of bonds with the densities j and k; beyond an open end the density is Nf + 1
    centre[X]             the number of flavours, not counting odd ones, whose positions add up to X modulo L
    total_centre[X]       1 if the positions of all particles add up to X modulo L, and otherwise 0
    order[e]              1 if e particles are on even sites, and otherwise 0
"""

import functools

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits

Term = dict[str, Floats]  # a term of the guide: the coefficients of the features, by the features' names

NEAR = 3  # the longest distance at which a pair term may vary along the chain
ALWAYS = "same", "odd", "total", "linear", "square", "order"  # the other features are stored only if a term uses them


def feature_counts(model: Model) -> dict[str, int]:
    """Return the number of features of each name, in the order in which the kernels' tables hold them."""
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
    """Return the kind of each flavour, numbered from 0.

    If the Hamiltonian treats all flavours alike, they are of one kind whatever their fillings. Otherwise two flavours
    are of one kind only if their fillings agree too.
    """
    return flavor_orbits(model) * (not model.hamiltonian.has_equal_flavors)


@functools.lru_cache(maxsize=16)
def odd_flavors(model: Model) -> Array:
    """Return whether each flavour is odd, that is, differs from the commonest flavours in filling or kind."""
    kinds, is_common = own_kinds(model), np.equal(model.particles, model.commonest_filling)
    return ~is_common | (kinds != np.bincount(kinds[is_common]).argmax())


def centring(model: Model, kind: str, partners: Floats) -> Term:
    """Return the linear term that turns a pair term Σ U_xy n_x n_y into Σ U_xy (n_x − n̄)(n_y − n̄), up to a constant.

    n̄ is the mean density, and `kind` names the pair term's features. `partners[x]` is the sum of the coefficients of
    all pairs that include the site x.
    """
    if kind.endswith("total") or not own_kinds(model).any():
        return {"linear": -model.mean_density / (1 if kind.endswith("total") else model.flavors) * partners}
    firsts = np.unique(own_kinds(model), return_index=True)[1]
    means = np.array(model.particles) / model.sites * (odd_flavors(model) if kind == "odd" else 1)
    return {"own_linear": -np.outer(means[firsts], partners).ravel()}
