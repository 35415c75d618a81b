"""The kernels of the tuner: ω and its derivatives at given states under any parameters, and random hops."""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.jit import Kernel
from gnmc.compiler.pointers import aligned_zeros, as_bytes, pointer, shifted
from gnmc.solvers.walkers.guides import SMALL_SITES
from gnmc.solvers.walkers.hops.advance import HOP_SCRATCH
from gnmc.solvers.walkers.hops.factors import Factors, tabulate
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.layout import POTENTIAL, WIDTH
from gnmc.solvers.walkers.hops.rebuild import rebuild
from gnmc.solvers.walkers.tuning.gradient import energy_gradient, gradient_scratch, term_values

_NEAR_BONDS = 3


class Survey(NamedTuple):
    """A row for each state."""

    potential: Floats
    rate: Floats  # the total, Γ
    slopes: Floats  # ∂ω
    terms: Floats  # ∂ ln Φ

    @property
    def energy(self) -> Floats:
        return self.potential - self.rate


@Kernel
def _fill(lattice: Lattice, factors: Factors, states: Array, result: Survey, walker: Floats, scratch: Floats) -> None:
    tabulate(lattice, factors)
    row, occupied = pointer(walker), as_bytes(shifted(pointer(walker), lattice.occupation))
    first = len(walker) - 1  # a constant would compile the rebuild again
    for index in range(len(states)):
        for place in range(states.shape[1]):
            occupied[place] = states[index, place]
        rebuild(lattice, factors, walker, first, first + 1, first == 0, pointer(scratch))
        result.potential[index], result.rate[index] = row[POTENTIAL], row[WIDTH]
        if index < len(result.slopes):
            energy_gradient(lattice, factors, row, pointer(result.slopes[index]), pointer(scratch))
            term_values(lattice, factors, row, pointer(result.terms[index]), pointer(scratch))


def survey(lattice: Lattice, factors: Factors, parameters: Floats, states: Array, derivatives: bool = False) -> Survey:
    """Leaves the tables in `factors` set for these parameters."""
    count = len(states)
    result = Survey(np.empty(count), np.empty(count), *np.empty((2, count * derivatives, len(parameters))))
    scratch = aligned_zeros(HOP_SCRATCH + gradient_scratch(lattice, factors))
    trial = factors._replace(parameters=parameters)
    _fill(
        lattice, trial, np.ascontiguousarray(states).reshape(count, -1), result, aligned_zeros(1, lattice.size), scratch
    )
    return result


@Kernel
def hop_at_random(states: Array, bonds: int, hops: Ints, variates: Floats, choices: Ints) -> None:
    """Makes some hops in each state, each drawn evenly from those that are open. Leaves the first one's `choices`.

    On a long lattice the others stay near the first, since hops that lie far apart tell no more than single ones.
    """
    sites = states.shape[2]
    for index, state in enumerate(states):
        first, last = 0, bonds
        for hop in range(hops[index]):
            count = 0
            for row in state:
                for bond in range(first, last):
                    count += row[bond % sites] != row[(bond + 1) % sites]
            choices[index], left = choices[index] if hop else count, int(variates[index, hop] * count)
            for row in state:
                for bond in range(first, last if left >= 0 else first):
                    here, right = bond % sites, (bond + 1) % sites
                    left -= row[here] != row[right]
                    if left < 0:
                        row[here], row[right] = row[right], row[here]
                        if hop == 0 and bonds > SMALL_SITES:
                            first, last = bond - _NEAR_BONDS, bond + _NEAR_BONDS + 1
                            first, last = (first, last) if bonds == sites else (max(first, 0), min(last, bonds))
                        break
