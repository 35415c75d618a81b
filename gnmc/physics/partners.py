"""Defines the *partners* of a model, which are the related models whose energies its gaps, masses and entropy need."""

import functools
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gnmc.physics.integration import MOST_NODES, at_node, with_absorbed_mu
from gnmc.physics.model import Model
from gnmc.physics.symmetries import has_symmetric_holes

ITSELF = ""
# The keys are stored in run files and in their names. The values describe the partners in messages.
PARTNERS = {
    "plus1": "the added fermion",
    "minus1": "a fermion less",
    "flip": "a fermion of changed flavour",
    "kink": "the kink",
    "longer": "two more sites",
}
# The partners of a thermodynamic integration are the model at higher temperatures, and with μ as part of its potential.
NODES, ABSORBED = tuple(f"node{index}" for index in range(MOST_NODES)), "absorbed"
THERMAL_PARTNERS = dict.fromkeys(NODES, "a higher temperature") | {ABSORBED: "the chemical potential in the energy"}
PARTNERS |= THERMAL_PARTNERS

_Model = TypeVar("_Model", bound=Model)


@functools.lru_cache(maxsize=64)
def holes_mirror_particles(model: Model) -> bool:
    """Return whether adding a fermion changes the energy by as much as removing one does.

    A symmetry between particles and holes is not enough. In the Schwinger model, the Hamiltonian's `field` depends on
    the number of particles, so the symmetries of the neutral chain say nothing about its partners.
    """
    keeps_its_field = np.array_equal(model.hamiltonian.field, partner_model(model, "plus1").hamiltonian.field)
    return keeps_its_field and has_symmetric_holes(model)


def partner_model(model: _Model, partner: str) -> _Model:
    """Return the partner's model with the same boundary as the given one, even if it has a sign problem there."""
    if partner in THERMAL_PARTNERS:
        return with_absorbed_mu(model) if partner == ABSORBED else at_node(model, NODES.index(partner))
    sites, particles = model.sites + {"kink": 1, "longer": 2}.get(partner, 0), list(model.particles)
    added = {"plus1": [1], "minus1": [-1], "flip": [1, -1]}
    added |= {"kink": [1] * (model.flavors // 2), "longer": [1] * model.flavors}
    for flavor, count in enumerate(added.get(partner, ())):
        particles[flavor] += count
    return replace(model, sites=sites, particles=tuple(particles))


def sign_free_partner(model: _Model, partner: str) -> _Model:
    """Return the partner on its own sign-free ring, or on the open chain."""
    return replace(partner_model(model, partner), boundary="auto" if model.is_ring else "open")
