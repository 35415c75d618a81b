"""Where the chains begin, far apart, and the chemical potentials that their worms begin with."""

import math
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.mean_field import competing_states, draw_states
from gnmc.physics.model import Model
from gnmc.worldlines.settings import SEARCHED_SITES

_FILLINGS = (0.5, 0, 1, 0.25, 0.75, 0.375, 0.625, 0.125, 0.875)


def ordering_time(model: Model) -> float:
    """0 unless the model has two vacua between which no loop flips. Walls between them would take ages to leave, so its
    chains begin in the two, with this much time, in which the disorder at the ends does not meet."""
    limit = model.large_nf()
    if not limit or model.flavors <= 2 or model.sites <= SEARCHED_SITES:
        return 0.0
    return 2.0 ** round(math.log2(min(1.5 * model.sites, 64 / max(limit.fermion_mass, 1e-9))))


def _occupations(model: Model, chains: int, random: np.random.Generator) -> list[Floats]:
    """The competing states, and a disordered one. Where the filling is free, the best state at each of several."""
    if not model.is_grand_canonical:
        states = [state.occupations for state in competing_states(model, chains - 1, random)]
        uniform = np.tile(np.array(model.particles)[:, None] / model.sites, model.sites)
        return [states[0], 1 - states[0]] if ordering_time(model) else [*states, uniform]
    counts = dict.fromkeys(round(filling * model.sites) for filling in _FILLINGS[:chains])
    fixed = (replace(model, chemical_potential=None, particles=(count,) * model.flavors) for count in counts)
    return [competing_states(one, 1, random)[0].occupations for one in fixed]


def _fermi_levels(model: Model, occupations: Floats) -> Floats:
    """Of each flavour, in the mean field of the rest."""
    from scipy.linalg import eigvalsh_tridiagonal

    terms, levels = model.hamiltonian, np.zeros(model.flavors)
    fields = terms.mean_fields(occupations) - (occupations - 0.5) * terms.pair.diagonal()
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
