"""This module computes the correlations of pairs and of spin flips in a plain basis.

`observables/catalogue/transfers.py` defines them. A plain basis is sorted as if the occupations were binary digits, and
changing the same digits in all states keeps their order. So the states that allow a move correspond, one by one, to the
states that allow its reverse.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.observables.catalogue.transfers import two_flavor_columns
from gnmc.observables.kinds import Need
from gnmc.physics.model import Model
from gnmc.solvers.exact.basis import Basis

Elements: TypeAlias = Callable[[Ints, Ints], Floats]  # gives the density matrix's entries at these rows and columns


def _means(model: Model, need: Need, counts: Sequence[int], occupied: Array, elements: Elements) -> Floats:
    """Return the correlation at each distance R from 0.

    `counts` are the two flavours' numbers of particles, and `occupied` is by [flavour, site, state].
    """
    first, second = occupied
    # A pair's operator moves a particle of each flavour. A spin flip moves one of the first, and a hole of the second.
    partner, sign = (second, 1) if need is Need.PAIRS else (~second, -1)
    is_source, is_target, is_odd = first & partner, ~(first | partner), first ^ second
    closing_sign = model.closing_sign(counts[0]) * model.closing_sign(counts[1])
    sums = np.zeros(model.farthest + 1)
    for site in range(model.sites):
        on_site = np.flatnonzero(is_source[site])
        sums[0] += elements(on_site, on_site).sum()
        passes_odd = np.zeros(first.shape[1], bool)
        for distance in range(1, model.farthest + 1 if model.is_ring else model.sites - site):
            turns, other = divmod(site + distance, model.sites)
            before = np.flatnonzero(is_source[other] & is_target[site])
            after = np.flatnonzero(is_source[site] & is_target[other])
            signs = np.where(passes_odd[before], -sign, sign) * closing_sign**turns
            sums[distance] += signs @ elements(after, before)
            passes_odd ^= is_odd[other]
    return sums / model.pair_counts


def transfer_columns(
    whole: Model, basis: Basis, need: Need, elements: Elements, flavors: tuple[int, int] = (0, 1)
) -> Floats:
    """Return the columns of the pairs or of the spin flips.

    Parameters
    ----------
    whole
        The model of the run. The basis has its own, with definite numbers of particles.
    flavors
        The two flavours that are moved.
    """
    counts = [basis.model.particles[flavor] for flavor in flavors]
    pieces = basis.over_occupations(lambda _, occupations: occupations[:, flavors].transpose(1, 2, 0) == 1)
    occupied = np.ascontiguousarray(np.concatenate(pieces, axis=2))
    return two_flavor_columns(whole, _means(basis.model, need, counts, occupied, elements), counts)
