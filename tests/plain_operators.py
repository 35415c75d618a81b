"""Plain twins of the observables at equal times, from fermion operators as matrices in the whole Fock space."""

import itertools

import numpy as np
from scipy import sparse

from tests import plain


class FockSpace:
    """The sector of the model's numbers of particles, with the operators of Jordan and Wigner."""

    def __init__(self, model):
        self.model, self.basis = model, plain.states(model)
        orbitals = model.flavors * model.sites
        labels = np.arange(2**orbitals)
        self._members = self.basis.reshape(len(self.basis), -1) @ 2 ** np.arange(orbitals)
        self._annihilators, signs = [], np.ones(len(labels))
        for orbital in range(orbitals):
            occupied = labels[labels >> orbital & 1 == 1]
            entries = signs[occupied], (occupied - 2**orbital, occupied)
            self._annihilators.append(sparse.csr_array(entries, (len(labels),) * 2))
            signs[occupied] *= -1

    def c(self, flavor, site):
        """Return the annihilator. A site past the end of a ring has the sign of that flavour's ring."""
        turns, site = divmod(site, self.model.sites)
        return plain.twist(self.model, flavor) ** turns * self._annihilators[flavor * self.model.sites + site]

    def within(self, operator):
        return operator.tocsr()[self._members][:, self._members]

    def hamiltonian(self, dimerisation=0.0):
        model = self.model
        matrix = np.diag([plain.potential(model, state) for state in self.basis])
        for (flavor, bond), amplitude in np.ndenumerate(model.hamiltonian.hopping):
            hop = self.within(self.c(flavor, bond).T @ self.c(flavor, bond + 1)).toarray()
            matrix -= amplitude * (1 + (-1) ** bond * dimerisation) * (hop + hop.T)
        return matrix

    def means(self, operator_at, density_matrix, momenta):
        """Return the mean of ⟨A†_n A_{n+R}⟩ for each R from 1, and ⟨A†_k A_k⟩ averaged over the origin of a ring."""
        model, sites = self.model, self.model.sites
        origins = range(sites if model.is_ring else 1)
        table = np.zeros((sites + origins[-1],) * 2)
        for one, other in itertools.combinations_with_replacement(range(len(table)), 2):
            product = self.within(operator_at(one).T @ operator_at(other))
            table[one, other] = table[other, one] = product.multiply(density_matrix).sum()
        correlation = [table.diagonal(distance)[:sites].mean() for distance in range(1, model.farthest + 1)]
        block = np.mean([table[first : first + sites, first : first + sites] for first in origins], axis=0)
        waves = np.exp(1j * np.outer(momenta, np.arange(sites)))
        return np.array(correlation), np.einsum("kn,nm,km->k", waves, block, waves.conj()).real / sites


def arrays_in(space, density_matrix, momenta):
    """Return the correlations that move fermions, and their transforms at the momenta, which are given by name."""
    found = {}
    operators = {
        ("pair_correlation", "pair_momentum_distribution"): lambda n: space.c(1, n) @ space.c(0, n),
        ("spin_flip_correlation", "spin_flip_structure_factor"): lambda n: space.c(1, n).T @ space.c(0, n),
    }
    for names, operator_at in operators.items():
        found |= zip(names, space.means(operator_at, density_matrix, momenta[names[1]]), strict=True)
    names = "flavor_green_function", "flavor_momentum_distribution"
    by_flavor = [
        space.means(lambda n, flavor=flavor: space.c(flavor, n), density_matrix, momenta[names[1]])
        for flavor in range(space.model.flavors)
    ]
    return found | dict(zip(names, map(np.array, zip(*by_flavor, strict=True)), strict=True))
