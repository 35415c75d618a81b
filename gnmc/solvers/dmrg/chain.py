"""This module expresses a model in TeNPy's terms: sites, product states and matrix product operators (MPO).

Each flavour's number of particles is a conserved charge. Fermion signs follow the order of the orbitals in the MPS.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.hamiltonian import Hamiltonian
from gnmc.physics.model import Model
from gnmc.solvers.dmrg.ordering import Ordering

_NOT_BEGUN, _COMPLETE = 0, 1  # the states of an MPO's bond in which a term lies wholly to its right, or to its left
_NEGLIGIBLE_FORCE = 1e-14  # smaller singular values of the interaction, relative to its largest entry, are dropped
_ANNIHILATE, _PARITY = np.eye(2, k=1), np.diag([1.0, -1.0])


class _Hop(NamedTuple):
    """A hop is the term −amplitude c†c of one flavour, between the tensors `first` and `last`."""

    flavor: int
    first: int
    last: int
    amplitude: float
    charge: int  # 1 if the first tensor gains the particle, and −1 if it loses it


def ring_signs(model: Model) -> Floats:
    """Return, for each flavour, 1 if its fermions are periodic round the ring, and −1 if they are antiperiodic."""
    return np.array([model.closing_sign(count) * (-1.0) ** (count - 1) for count in model.particles])


def _site(flavors: Ints, info: npc.ChargeInfo) -> Site:
    """Return a site with the operators C, Cd and N for each of these flavours, as in "Cd0"."""
    patterns = np.array(list(itertools.product((0, 1), repeat=len(flavors))))
    charges = patterns @ np.eye(info.qnumber, dtype=int)[flavors]
    site = Site(npc.LegCharge.from_qflat(info, charges), JW=np.diag((-1.0) ** patterns.sum(axis=1)), sort_charge=False)
    for index, flavor in enumerate(flavors):
        factors = [_PARITY] * index + [_ANNIHILATE] + [np.eye(2)] * (len(flavors) - index - 1)
        annihilate = functools.reduce(np.kron, factors)
        site.add_op(f"C{flavor}", annihilate, need_JW=True, hc=False)
        site.add_op(f"Cd{flavor}", annihilate.T, need_JW=True, hc=False)
        site.add_op(f"N{flavor}", annihilate.T @ annihilate, hc=f"N{flavor}")
    return site


class Chain:
    """A chain builds TeNPy's states and operators for a model, in one ordering of its orbitals."""

    def __init__(self, ordering: Ordering) -> None:
        self.ordering, self.model = ordering, ordering.model
        self.charge_info = npc.ChargeInfo([1] * self.model.flavors)
        self.sites = [_site(group, self.charge_info) for group in ordering.groups] * self.model.sites

    def _matrix(self, tensor: int, name: str) -> Floats:
        return self.sites[tensor].get_op(name).to_ndarray()

    def _numbers(self, tensor: int) -> Floats:
        """Return the occupation operators of a tensor's flavours, by [flavour, row, column]."""
        return np.array([self._matrix(tensor, f"N{flavor}") for flavor in self.ordering.orbitals_of(tensor)[0]])

    def product_state(self, occupations: Array) -> MPS:
        """Return the state that has these occupations, which are by [flavour, site]."""
        patterns = (occupations[self.ordering.orbitals_of(tensor)] for tensor in range(len(self.sites)))
        indices = [int(pattern @ 2 ** np.arange(len(pattern))[::-1]) for pattern in patterns]
        return MPS.from_product_state(self.sites, indices, unit_cell_width=self.model.sites)

    def _mpo(self, tensors: Sequence[Floats], charges: Sequence[Array], last: int) -> MPO:
        """Make an MPO from dense tensors and each bond's charges.

        Its left end has the state 0, and its right `last`.
        """
        legs = [npc.LegCharge.from_qflat(self.charge_info, bond) for bond in charges]
        arrays = [
            npc.Array.from_ndarray(
                tensor,
                [left, right.conj(), site.leg, site.leg.conj()],
                qtotal=self.charge_info.make_valid(),
                labels=["wL", "wR", "p", "p*"],
            )
            for tensor, site, left, right in zip(tensors, self.sites, legs, legs[1:], strict=False)
        ]
        operator = MPO(self.sites, arrays, IdL=0, IdR=last, mps_unit_cell_width=self.model.sites)
        operator.sort_legcharges()
        return operator

    def on_tensor(self, weights: Floats, tensor: int) -> Floats:
        """Return one tensor's part of Σ w n as a matrix, where n are occupations and w weights by [flavour, site]."""
        return np.tensordot(weights[self.ordering.orbitals_of(tensor)], self._numbers(tensor), 1)

    def power(self, weights: Floats, exponent: int, offset: float = 0.0) -> MPO:
        """Return (Σ w n + offset)^exponent as an MPO, where n are occupations and w weights by [flavour, site].

        The state k of a bond stands for the k-th power of the sum over all tensors to its left.
        """
        tensors = []
        for index, site in enumerate(self.sites):
            local = self.on_tensor(weights, index) + offset / len(self.sites) * np.eye(site.dim)
            tensor = np.zeros((exponent + 1, exponent + 1, site.dim, site.dim))
            for before, after in itertools.combinations_with_replacement(range(exponent + 1), 2):
                tensor[before, after] = math.comb(after, before) * np.linalg.matrix_power(local, after - before)
            tensors.append(tensor)
        return self._mpo(tensors, [np.zeros((exponent + 1, self.model.flavors), int)] * (len(tensors) + 1), exponent)

    def _hops(self, terms: Hamiltonian) -> list[_Hop]:
        model, hopping = self.model, np.array(terms.hopping)
        if model.is_ring:
            hopping[:, -1] *= ring_signs(model)
        hops = []
        for flavor, bond in np.ndindex(hopping.shape):
            first, last = sorted(self.ordering.tensors[flavor, [bond, (bond + 1) % model.sites]].tolist())
            hops += [_Hop(flavor, first, last, float(hopping[flavor, bond]), charge) for charge in (1, -1)]
        return hops

    def _hop_factor(self, hop: _Hop, tensor: int) -> Floats:
        """Return the matrix by which a hop acts on one of the tensors from its first to its last."""
        string = self._matrix(tensor, "JW")
        if tensor == hop.first:
            return hop.charge * self._matrix(tensor, f"{'Cd' if hop.charge > 0 else 'C'}{hop.flavor}") @ string
        if tensor == hop.last:
            return -hop.amplitude * self._matrix(tensor, f"{'C' if hop.charge > 0 else 'Cd'}{hop.flavor}")
        return string

    @functools.cached_property
    def hamiltonian(self) -> MPO:
        return self.operator(self.model.hamiltonian)

    def operator(self, terms: Hamiltonian) -> MPO:
        """Return the sum of these terms as an MPO.

        The interactions that cross a bond are compressed by a singular value decomposition. Occupations are counted
        from their mean, since the Schwinger model's terms would otherwise cancel to many digits.
        """
        model, mean = self.model, self.model.mean_density / self.model.flavors
        order = np.argsort(self.ordering.tensors.ravel(), kind="stable")
        force = np.kron(np.ones_like(terms.flavor_pair), terms.pair) + np.kron(terms.flavor_pair, np.eye(model.sites))
        force = force[np.ix_(order, order)]
        field = terms.field.ravel()[order] + mean * force.sum(axis=1)
        constant = terms.constant + mean * terms.field.sum() + mean**2 * force.sum() / 2
        negligible, hops = _NEGLIGIBLE_FORCE * np.abs(force).max(), self._hops(terms)

        tensors, charges = [], [np.zeros((2, model.flavors), int)]
        carried = np.zeros((0, len(order)))  # [bond state, orbital]: the couplings to the orbitals still to come
        arriving: dict[_Hop, int] = {}
        start = 0
        for index, site in enumerate(self.sites):
            identity = np.eye(site.dim)
            numbers = self._numbers(index) - mean * identity
            here, later = slice(start, start + len(numbers)), slice(start + len(numbers), None)
            mixing, carried_on = _compressed(np.vstack([carried[:, len(numbers) :], force[here, later]]), negligible)
            old, new = slice(2, 2 + len(carried)), slice(2, 2 + len(carried_on))
            passing = (hop for hop in hops if hop.first <= index < hop.last)
            leaving = {hop: state for state, hop in enumerate(passing, new.stop)}

            tensor = np.zeros((old.stop + len(arriving), new.stop + len(leaving), site.dim, site.dim))
            tensor[_NOT_BEGUN, _NOT_BEGUN] = tensor[_COMPLETE, _COMPLETE] = identity
            tensor[_NOT_BEGUN, _COMPLETE] = (
                constant / len(self.sites) * identity
                + np.tensordot(field[here], numbers, 1)
                + np.einsum("ab,aij,bjk->ik", force[here, here], numbers, numbers) / 2
            )
            tensor[_NOT_BEGUN, new] = np.tensordot(mixing[len(carried) :].T, numbers, 1)
            tensor[old, new] = np.multiply.outer(mixing[: len(carried)], identity)
            tensor[old, _COMPLETE] = np.tensordot(carried[:, : len(numbers)], numbers, 1)
            for hop in arriving | leaving:
                tensor[arriving.get(hop, _NOT_BEGUN), leaving.get(hop, _COMPLETE)] = self._hop_factor(hop, index)

            bond = np.zeros((tensor.shape[1], model.flavors), int)
            for hop, state in leaving.items():
                bond[state, hop.flavor] = hop.charge
            tensors.append(tensor)
            charges.append(bond)
            carried, arriving, start = carried_on, leaving, here.stop
        return self._mpo(tensors, charges, _COMPLETE)


def _compressed(matrix: Floats, negligible: float) -> tuple[Floats, Floats]:
    """Factorise a matrix as A B, where A has as few columns as the matrix's numerical rank allows."""
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    kept = sizes > negligible
    return left[:, kept], sizes[kept, None] * right[kept]


@functools.lru_cache(maxsize=2)
def chain_of(ordering: Ordering) -> Chain:
    return Chain(ordering)
