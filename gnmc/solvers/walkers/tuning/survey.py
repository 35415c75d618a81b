"""The tuner's kernels, which evaluate the local energy ω and its derivatives in given states, and make random hops."""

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
    """The guide's properties in a list of states. Each array has a row for each state."""

    potential: Floats
    rate: Floats  # the total rate Γ
    slopes: Floats  # [state, parameter]: the derivatives of ω
    terms: Floats  # [state, parameter]: the derivatives of ln Φ

    @property
    def energy(self) -> Floats:
        return self.potential - self.rate


@Kernel
def _fill(lattice: Lattice, factors: Factors, states: Array, result: Survey, walker: Floats, scratch: Floats) -> None:
    """Fill `result` by building a walker from each state in turn."""
    tabulate(lattice, factors)
    row, occupied = pointer(walker), as_bytes(shifted(pointer(walker), lattice.occupation))
    first = len(walker) - 1  # this is 0, but a literal would make numba compile `rebuild` a second time
    for index in range(len(states)):
        for place in range(states.shape[1]):
            occupied[place] = states[index, place]
        rebuild(lattice, factors, walker, first, first + 1, first == 0, pointer(scratch))
        result.potential[index], result.rate[index] = row[POTENTIAL], row[WIDTH]
        if index < len(result.slopes):
            energy_gradient(lattice, factors, row, pointer(result.slopes[index]), pointer(scratch))
            term_values(lattice, factors, row, pointer(result.terms[index]), pointer(scratch))


def survey(lattice: Lattice, factors: Factors, parameters: Floats, states: Array, derivatives: bool = False) -> Survey:
    """Evaluate the guide with these parameters in each state. `slopes` and `terms` are empty without `derivatives`.

    As a side effect, the tables in `factors` are left as they are for `parameters`.
    """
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
    """Make `hops[i]` hops in state i, in place, each drawn uniformly from the open moves.

    `choices[i]` receives the number of moves that were open for the first hop. Unless the lattice is small, the later
    hops stay near the first, since hops that lie far apart test the guide no better than single ones do.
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
