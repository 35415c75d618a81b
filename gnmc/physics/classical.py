"""Classical states: those in which every occupation number is 0 or 1. They are arrays by [flavour, site]."""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model


def stacked(model: Model, order: Array) -> Floats:
    """Return the state in which each flavour's particles occupy the first sites in `order`.

    `order` is one permutation of the sites for all flavours, or an array of them by [..., flavour, position].
    """
    return 1.0 * (np.argsort(order) < np.array(model.particles)[:, None])


def crystals(model: Model) -> list[Floats]:
    """Return states with the particles spread evenly over all sites or over one sublattice, or packed together."""
    site, count = np.arange(model.sites), max(1, round(sum(model.particles) / model.flavors))
    ranks = [site, *((site + offset) * count % model.sites for offset in (0, 1, model.sites // (2 * count)))]
    for parity in (0, 1):
        spread = site // 2 * (count % (model.sites // 2)) % (model.sites // 2)
        ranks.append((site + parity) % 2 * model.sites + spread)
    return [stacked(model, np.argsort(rank, kind="stable")) for rank in ranks]


def quench(model: Model, state: Array, least_gains: Floats | float) -> None:
    """Move one particle after another, in place, while that lowers the potential energy by more than `least_gains`.

    `least_gains` is one energy, or one for each flavour.
    """
    terms = model.hamiltonian
    fields = terms.mean_fields(state)
    for _ in range(state.size):
        freed, paid = np.where(state, fields, -np.inf), np.where(state, np.inf, fields)
        sources, goals = freed.argmax(axis=1), paid.argmin(axis=1)
        gains = freed.max(axis=1) - paid.min(axis=1) + terms.pair[sources, goals] - least_gains
        if gains[flavor := gains.argmax()] <= 0:
            return
        for site, change in ((sources[flavor], -1), (goals[flavor], 1)):
            state[flavor, site] = change > 0
            fields += change * terms.pair[site]
            fields[:, site] += change * terms.flavor_pair[flavor]
            fields[flavor, site] -= change * terms.pair[site, site]
