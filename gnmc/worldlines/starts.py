"""Where the chains begin, far apart, and the chemical potentials that their worms begin with."""

from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.mean_field import competing_states, draw_states
from gnmc.physics.model import Model

_FILLINGS = (0.5, 0, 1, 0.25, 0.75, 0.375, 0.625, 0.125, 0.875)


def _occupations(model: Model, chains: int, random: np.random.Generator) -> list[Floats]:
    """The competing states, and a disordered one. Where the filling is free, the best state at each of several."""
    if not model.is_grand_canonical:
        uniform = np.tile(np.array(model.particles)[:, None] / model.sites, model.sites)
        return [*(state.occupations for state in competing_states(model, chains - 1, random)), uniform]
    counts = dict.fromkeys(round(filling * model.sites) for filling in _FILLINGS[:chains])
    fixed = (replace(model, chemical_potential=None, particles=(count,) * model.flavors) for count in counts)
    return [competing_states(one, 1, random)[0].occupations for one in fixed]


def _fermi_levels(model: Model, occupations: Floats) -> Floats:
    """Of each flavour, in the mean field of the rest."""
    from scipy.linalg import eigvalsh_tridiagonal

    terms, levels = model.hamiltonian, np.zeros(model.flavors)
    fields = terms.field + occupations.sum(axis=0) @ terms.pair + terms.flavor_pair @ occupations
    fields -= (occupations - 0.5) * terms.pair.diagonal()
    for flavor, count in enumerate(model.particles):
        if count in model.mobile_fillings and not model.is_grand_canonical:
            hopping = terms.hopping[flavor, : model.sites - 1]
            levels[flavor] = eigvalsh_tridiagonal(fields[flavor], hopping, "i", (count - 1, count)).mean()
    return levels


def starting_states(model: Model, chains: int, random: np.random.Generator) -> tuple[Array, Floats]:
    """Occupations [chain, flavour, site], and a chemical potential for each flavour."""
    means = _occupations(model, chains, random)
    states = np.concatenate([draw_states(means[chain % len(means)], 1, random) for chain in range(chains)])
    return states, _fermi_levels(model, means[0])
