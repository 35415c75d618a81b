"""The trial function's term for a flavour that has one particle more or less than a crystal.

In a crystal the guide's pair terms favour constant heights h(i), with a strength that we call the *tension*. An extra
particle at the site s, the *soliton*, gives the heights a sawtooth shape w_s(i), which rises by 1 at s and falls
linearly round the ring. The guide then wrongly biases the hops on every bond. The term

    ln Σ_s exp U(s),   with U(s) = Σ_i tension × h(i) × w_s(i),

makes Ψ favour the sawtooth instead, at any position s.
"""

import math

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer
from gnmc.compiler.vector_math import exp, log
from gnmc.compiler.vectors import Vector, at_least, multiply_add, splat
from gnmc.solvers.walkers.trial.lanes import get, put


@inline
def locate_soliton(sites: int, strains: Pointer) -> Vector:
    """Return the term ln Σ_s exp U(s), given the line `strains` of tension × h(i).

    That line is overwritten with p(s) ∝ exp U(s), the probability that the soliton is on the site s.
    """
    energy = splat(0.0)
    for bond in range(sites):
        energy = multiply_add(get(strains, bond), -bond / sites, energy)
    highest, total = energy, splat(0.0)
    for site in range(sites):
        strain, highest = get(strains, site), at_least(energy, highest)
        put(strains, site, energy)
        energy -= strain
    for site in range(sites):
        put(strains, site, exp(get(strains, site) - highest))
        total += get(strains, site)
    share = 1.0 / total
    for site in range(sites):
        put(strains, site, get(strains, site) * share)
    return highest + log(total)


@routine
def add_soliton_changes(sites: int, chances: Pointer, tension: float, evens: Pointer, odds: Pointer) -> None:
    """Add the term's change in a hop over each bond to the lines `evens` and `odds`.

    The change is ln Σ_s p(s) exp(∓tension × w_s(bond)), with − for a hop to the right. `chances` holds p(s).
    """
    growth, first = math.exp(tension / sites), math.exp(-tension * (1 - 1 / sites) / 2)
    right, left = splat(0.0), splat(0.0)
    for site in range(sites):
        right = multiply_add(right, growth, first * get(chances, site))
        left = multiply_add(left, 1 / growth, (1 / first) * get(chances, site))
    right_jump, left_jump = first * -math.expm1(tension), -math.expm1(-tension) / first
    for bond in range(sites):
        right = multiply_add(right, growth, right_jump * get(chances, bond))
        left = multiply_add(left, 1 / growth, left_jump * get(chances, bond))
        put(evens, bond, multiply_add(0.5, log(right * left), get(evens, bond)))
        put(odds, bond, multiply_add(0.5, log(right / left), get(odds, bond)))
