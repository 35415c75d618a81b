"""Observables that are differences of ground-state energies. Each needs those of some *partners* of the model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from gnmc.base.estimate import Estimate, propagated
from gnmc.physics.model import Model

ITSELF = ""
# The coefficient of each partner's total energy. Run files carry these names.
DIFFERENCES: dict[str, dict[str, float]] = {
    "fermion_mass": {ITSELF: -1, "plus1": 1},
    "charge_gap": {ITSELF: -2, "plus1": 1, "minus1": 1},
    "flavor_gap": {ITSELF: -1, "flip": 1},
    "kink_mass": {ITSELF: -0.5, "kink": 1, "longer": -0.5},
}
PARTNERS = {
    "plus1": "the added fermion",
    "minus1": "a fermion less",
    "flip": "a fermion of changed flavour",
    "kink": "the kink",
    "longer": "two more sites",
}

_Model = TypeVar("_Model", bound=Model)


def partners_for(observables: Iterable[str]) -> list[str]:
    """Each comes once, however many observables need it."""
    needed = {partner for name in observables for partner in DIFFERENCES.get(name, ())}
    return [partner for partner in PARTNERS if partner in needed]


def partner_model(model: _Model, partner: str) -> _Model:
    """With the same boundary, even if it has a sign problem there."""
    sites, particles = model.sites + {"kink": 1, "longer": 2}.get(partner, 0), list(model.particles)
    added = {"plus1": [1], "minus1": [-1], "flip": [1, -1]}
    added |= {"kink": [1] * (model.flavors // 2), "longer": [1] * model.flavors}
    for flavor, count in enumerate(added.get(partner, ())):
        particles[flavor] += count
    return replace(model, sites=sites, particles=tuple(particles))


def sign_free_partner(model: _Model, partner: str) -> _Model:
    """On its own sign-free ring, or on the open chain."""
    return replace(partner_model(model, partner), boundary="auto" if model.is_ring else "open")


def difference(name: str, energies: Mapping[str, Estimate]) -> Estimate:
    """From the energies, by partner."""
    terms = [(factor, energies[partner]) for partner, factor in DIFFERENCES[name].items()]
    return propagated(math.fsum(factor * energy.value for factor, energy in terms), terms)


def share_of_error(name: str, partner: str) -> float:
    """The error that a partner's energy may have, for an error of 1 in the difference. All add as much to it."""
    terms = DIFFERENCES[name]
    return 1 / (abs(terms[partner]) * math.sqrt(len(terms)))
