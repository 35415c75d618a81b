"""Upper bounds on the ground state's energy, from the variational principle. A result above a bound must be wrong."""

import functools

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.eigen import eigenpairs
from gnmc.physics.classical import crystals, quench, stacked
from gnmc.physics.mean_field import LONGEST_RELAXED, MeanField, alike_flavors, competing_states, hopping_matrix
from gnmc.physics.model import Model

_RANDOM_STATES, _SEARCHED_STATES = 8, 8
_LARGEST_QUENCHED = 1024  # the largest sites × flavours for `quench`, whose time grows as the square of that


def slater_energy(model: Model, occupations: Floats) -> float:
    """Return ⟨H⟩ in the Slater determinant that fills the lowest orbitals in the mean field of these occupations.

    With G = ⟨c†_i c_j⟩ for one flavour, Wick's theorem gives ⟨n_i n_j⟩ = G_ii G_jj + δ_ij G_ii − G_ij².
    """
    terms, fields = model.hamiltonian, model.hamiltonian.mean_fields(occupations)
    densities, energy = np.empty(fields.shape), 0.0
    for members in alike_flavors(model, fields):
        hopping = hopping_matrix(model, members[0])
        filled = eigenpairs(hopping + np.diag(fields[members[0]]))[1][:, : model.particles[members[0]]]
        green = filled @ filled.T
        densities[members] = green.diagonal()
        exchange = np.sum(terms.pair * (np.diag(green.diagonal()) - green**2)) / 2
        energy += len(members) * (np.sum(hopping * green) + exchange)
    return float(energy + terms.diagonal(densities))


def _best_bound(model: Model, states: Floats) -> float:
    """Return the lowest energy of these classical states, or that of a Slater determinant if it is lower.

    The determinant is the one in the mean field of the lowest classical state.
    """
    energies = model.hamiltonian.diagonal(states)
    if model.sites > LONGEST_RELAXED:
        return float(energies.min())
    return min(float(energies.min()), slater_energy(model, states[energies.argmin()]))


@functools.lru_cache(maxsize=8)
def quenched_bound(model: Model) -> float:
    """Return a cheap bound from regular and random classical states, improved by `quench` if the lattice is small.

    It does not use the mean-field search for starting states, and so can reveal that this search has failed.
    """
    orders = np.random.default_rng(0).random((_RANDOM_STATES, model.flavors, model.sites)).argsort()
    states = np.array([*crystals(model), *stacked(model, orders)])
    if model.sites * model.flavors <= _LARGEST_QUENCHED:
        for state in states:
            quench(model, state, 1e-9 * model.mean_hopping)
    return _best_bound(model, states)


@functools.lru_cache(maxsize=8)
def searched_states(model: Model) -> list[MeanField]:
    """Return the minima that the mean-field search for starting states finds, with the lowest first."""
    return competing_states(model, _SEARCHED_STATES, np.random.default_rng(0))


@functools.lru_cache(maxsize=8)
def searched_bound(model: Model) -> float:
    """Return a bound from the mean-field search for starting states.

    It is slower than `quenched_bound`, but that search can also move a bound cluster as a whole.
    """
    found = searched_states(model)
    return _best_bound(model, stacked(model, np.argsort([-state.occupations for state in found], kind="stable")))
