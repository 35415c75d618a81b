"""Observables that are differences of ground-state energies. Each needs those of some *partners* of the model."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gnmc.base.estimate import Estimate, propagated
from gnmc.physics.model import Model
from gnmc.physics.symmetries import has_symmetric_holes

ITSELF = ""
# The coefficient of each partner's total energy. Run files carry these names.
DIFFERENCES: dict[str, dict[str, float]] = {
    "fermion_mass": {ITSELF: -1, "plus1": 0.5, "minus1": 0.5},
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


@functools.lru_cache(maxsize=64)
def _holes_mirror_particles(model: Model) -> bool:
    """Return whether adding a fermion changes the energy by as much as removing one does.

    The Schwinger model's field depends on the total charge, which no symmetry of the neutral chain knows of.
    """
    keeps_its_field = np.array_equal(model.hamiltonian.field, partner_model(model, "plus1").hamiltonian.field)
    return keeps_its_field and has_symmetric_holes(model)


def coefficients(model: Model, name: str) -> dict[str, float]:
    """Return the coefficient of each partner's total energy in an observable, or none if it is no difference.

    The fermion's mass is half the charge gap, from which the chemical potential cancels. Where symmetry makes the two
    halves equal, one partner is enough.
    """
    if name == "fermion_mass" and _holes_mirror_particles(model):
        return {ITSELF: -1, "plus1": 1}
    return DIFFERENCES.get(name, {})


def partners_for(model: Model, observables: Iterable[str]) -> list[str]:
    """Return the partners that these observables need. Each comes once, however many need it."""
    needed = {partner for name in observables for partner in coefficients(model, name)}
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


def difference(model: Model, name: str, energies: Mapping[str, Estimate]) -> Estimate:
    """From the energies, by partner."""
    terms = [(factor, energies[partner]) for partner, factor in coefficients(model, name).items()]
    return propagated(math.fsum(factor * energy.value for factor, energy in terms), terms)


def share_of_error(model: Model, name: str, partner: str) -> float:
    """The error that a partner's energy may have, for an error of 1 in the difference. All add as much to it."""
    terms = coefficients(model, name)
    return 1 / (abs(terms[partner]) * math.sqrt(len(terms)))
