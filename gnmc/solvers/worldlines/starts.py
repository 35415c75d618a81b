"""Where the chains begin, far apart, and the chemical potentials that their worms begin with."""

import math
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.classical import quench
from gnmc.physics.mean_field import competing_states, draw_states
from gnmc.physics.model import Model
from gnmc.solvers.worldlines.settings import SEARCHED_SITES

_FILLINGS = (0.5, 0, 1, 0.25, 0.75, 0.375, 0.625, 0.125, 0.875)


def ordering_time(model: Model) -> float:
    """0 unless the model may have two vacua between which no loop flips. Walls between them would take ages to leave,
    so its chains begin in the two, with this much time, in which the disorder at the ends does not meet."""
    limit, has_pair_loops = model.large_nf(), model.flavors == 2 and model.hamiltonian.pair[0, 0] < 0
    if model.sites <= SEARCHED_SITES or has_pair_loops or not _may_crystallise(model):
        return 0.0
    units = min(1.5 * model.sites, 64 / max(limit.fermion_mass if limit else 1, 1e-9))
    return 2.0 ** round(math.log2(units)) * model.time_unit


def _may_crystallise(model: Model) -> bool:
    """A staggered wave gains more than the hopping, or many flavours make even a weak one rigid."""
    middle, is_plain = model.sites // 2, model.has_staggered_vacua and not model.terms
    forces = np.roll(model.hamiltonian.pair[middle], -middle)
    gain = forces[0] - model.flavors * forces @ model.stagger  # a particle does not feel itself
    return bool(is_plain and (gain >= 2 * model.mean_hopping or (model.large_nf() and model.flavors > 2)))


def _occupations(model: Model, chains: int, random: np.random.Generator) -> list[Floats]:
    """The competing states, and a disordered one. Where the filling is free, the best state at each of several."""
    if not model.is_grand_canonical:
        states = [state.occupations for state in competing_states(model, chains - 1, random)]
        if ordering_time(model):  # a draw from a softer crystal would put some flavours wholly into the other vacuum
            crystal = np.tile(1 + model.stagger * np.copysign(1, np.sum(states[0] @ model.stagger)), (model.flavors, 1))
            return [crystal / 2, 1 - crystal / 2]
        return [*states, np.tile(np.array(model.particles)[:, None] / model.sites, model.sites)]
    counts = dict.fromkeys(round(filling * model.sites) for filling in _FILLINGS[:chains])
    fixed = (replace(model, chemical_potential=None, particles=(count,) * model.flavors) for count in counts)
    return [competing_states(one, 1, random)[0].occupations for one in fixed]


def _fermi_levels(model: Model, occupations: Floats) -> Floats:
    """Of each flavour, in the mean field of the rest."""
    from scipy.linalg import eigvalsh_tridiagonal

    terms, levels = model.hamiltonian, np.zeros(model.flavors)
    fields = terms.mean_fields(occupations)
    for flavor, count in enumerate(model.particles):
        if count in model.mobile_fillings and not model.is_grand_canonical:
            hopping = terms.hopping[flavor, : model.sites - 1]
            levels[flavor] = eigvalsh_tridiagonal(fields[flavor], hopping, "i", (count - 1, count)).mean()
    return levels


def starting_states(model: Model, chains: int, random: np.random.Generator) -> tuple[Array, Floats]:
    """Occupations [chain, flavour, site], and a chemical potential for each flavour."""
    means = _occupations(model, chains, random)
    states = np.concatenate([draw_states(means[chain % len(means)], 1, random) for chain in range(chains)])
    if model.sites > SEARCHED_SITES:
        # A worm would never return if it lifted a particle that can gain more than the width of its band.
        band_widths = 4 * model.hamiltonian.hopping.max(axis=1)
        for state in states:
            quench(model, state, band_widths)
    return states, _fermi_levels(model, means[0])
