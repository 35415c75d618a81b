"""Finds the symmetries of a model: translations, reflections, the swap of particles with holes, and of flavours.

An *orbit* is a set of sites, bonds or flavours that the symmetries map onto each other.
"""

import functools
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.physics.hamiltonian import Hamiltonian
from gnmc.physics.model import Model


@dataclass(frozen=True)
class Operation:
    """A symmetry operation, which takes the site x to shift + x, or to shift − x if it reflects.

    If `swaps_holes` is true, it also replaces every occupation n by 1 − n.
    """

    shift: int
    reflects: bool
    swaps_holes: bool = False

    @property
    def is_translation(self) -> bool:
        return not (self.reflects or self.swaps_holes)

    @property
    def swaps_bonds(self) -> bool:
        """Whether the operation takes the even bonds to the odd ones. That has no meaning on an odd ring."""
        return (self.shift - self.reflects) % 2 == 1

    def sites(self, count: int) -> Ints:
        """Return the image of each site, on a chain of `count` sites."""
        return (self.shift + (-1) ** self.reflects * np.arange(count)) % count

    def turn(self, count: int) -> int:
        """Return the translation in the operation, if any reflection is done first, about the middle of the chain."""
        return (self.shift + self.reflects) % count

    def stagger_after(self, model: Model) -> Floats:
        """Return the signs s_n for which a state with the densities ρ_n has an image with σ = Σ s_n ρ_n / (L Nf)."""
        return model.stagger[self.sites(model.sites)] * (-1) ** self.swaps_holes


def _moves_that_keep(pair: Floats, is_ring: bool, rounding: float) -> list[tuple[int, bool]]:
    """Return the translations and reflections that leave the matrix `pair` unchanged, each as (shift, reflects).

    They form a group, so its shortest translation and one reflection generate all the others.
    """
    count = len(pair)

    def keeps(shift: int, reflects: bool) -> bool:
        image = Operation(shift, reflects).sites(count)
        return all(np.abs(pair[image[site], image] - pair[site]).max() <= rounding for site in range(count))

    if not is_ring:
        return [(0, False), (count - 1, True)] if keeps(count - 1, True) else [(0, False)]
    period = next(shift for shift in range(1, count + 1) if count % shift == 0 and keeps(shift, False))
    offsets = {False: 0, True: next((shift for shift in range(period) if keeps(shift, True)), None)}
    return [(shift, reflects) for shift in range(count) for reflects in offsets if shift % period == offsets[reflects]]


def _field_of_holes(terms: Hamiltonian) -> Floats:
    """Return the field in the Hamiltonian that results from replacing every n by 1 − n."""
    return -terms.field - len(terms.field) * terms.pair.sum(axis=1) - terms.flavor_pair.sum(axis=1, keepdims=True)


def _rounding(terms: Hamiltonian) -> float:
    """Return the tolerance within which two energies count as equal.

    It allows only for rounding, since even a tiny mass matters where two vacua compete.
    """
    forces = len(terms.field) * np.abs(terms.pair).sum(axis=1).max() + np.abs(terms.flavor_pair).sum()
    return 1e-15 * (forces + np.abs(terms.field).max())


def symmetries_of(terms: Hamiltonian, is_half_filled: bool) -> tuple[Operation, ...]:
    """Return the operations that leave the Hamiltonian unchanged, with the identity first.

    The sign of a ring's closing bond is ignored. Particles are swapped with holes only at half filling.
    """
    sites, pair, hopping, rounding = len(terms.pair), terms.pair, np.unique(terms.hopping, axis=0), _rounding(terms)
    field, of_holes = np.hsplit(np.unique(np.hstack([terms.field, _field_of_holes(terms)]), axis=0), 2)

    def keeps_the_rest(one: Operation) -> bool:
        image = one.sites(sites)
        # A constant in a flavour's field does no harm, since its number of particles is fixed.
        change = np.ptp(field[:, image] - (of_holes if one.swaps_holes else field), axis=1).max()
        return change <= rounding and np.array_equal(hopping[:, image[: hopping.shape[1]] - one.reflects], hopping)

    moves = _moves_that_keep(pair, hopping.shape[1] == sites, rounding)
    operations = (
        Operation(*move, swaps) for move in moves for swaps in ((False, True) if is_half_filled else (False,))
    )
    return tuple(filter(keeps_the_rest, operations))


@functools.lru_cache(maxsize=16)
def symmetries(model: Model) -> tuple[Operation, ...]:
    return symmetries_of(model.hamiltonian, model.is_half_filled)


def can_swap_holes(model: Model) -> bool:
    """Return whether one of the model's symmetries swaps particles with holes."""
    return any(one.swaps_holes for one in symmetries(model))


def has_symmetric_holes(model: Model) -> bool:
    """Return whether a symmetry swaps particles with holes, and leaves no chemical potential on the first flavour."""
    terms = model.hamiltonian
    offset = np.mean(terms.field[0] - _field_of_holes(terms)[0])
    return bool(abs(offset) <= _rounding(terms)) and can_swap_holes(model)


@functools.lru_cache(maxsize=16)
def site_orbits(model: Model) -> Ints:
    """Return for each site the first site of its orbit, under the symmetries that don't swap particles with holes."""
    return np.min([one.sites(model.sites) for one in symmetries(model) if not one.swaps_holes], axis=0)


def symmetrised(model: Model, values: Floats) -> Floats:
    """Return values by [..., site], with each replaced by its mean over the site's orbit in `site_orbits`."""
    orbits = site_orbits(model)
    members = 1.0 * (orbits[:, None] == np.unique(orbits))
    return (values @ members / members.sum(axis=0)) @ members.T


@functools.lru_cache(maxsize=16)
def bond_orbits(model: Model) -> Ints:
    """Return for each bond the number of its orbit. The orbits count from 0."""
    images = [(one.sites(model.sites)[: model.bonds] - one.reflects) % model.sites for one in symmetries(model)]
    return np.unique(np.min(images, axis=0), return_inverse=True)[1]


@functools.lru_cache(maxsize=16)
def flavor_orbits(model: Model) -> Ints:
    """Return for each flavour the number of its orbit. The orbits count from 0, in order of their particle numbers.

    Two flavours share an orbit if H is unchanged by swapping them, and they have equally many particles.
    """
    return np.unique(np.multiply(model.particles, model.flavors) + model.hamiltonian.flavor_kinds, return_inverse=True)[
        1
    ]
