"""The trial function's term for a crystal with one particle too many, or too few.

A crystal's pair terms hold its heights level, with some tension. But the extra particle at s makes them a sawtooth
w_s(i), which rises by 1 at s and falls evenly round the ring, and the guide then pushes on every bond. This term lets
the heights rest on the sawtooth, wherever that is: it is ln Σ_s exp(U(s)), with U(s) = Σ_i tension × h(i) × w_s(i).
"""

import math

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer
from gnmc.compiler.vector_math import exp, log
from gnmc.compiler.vectors import Vector, at_least, multiply_add, splat
from gnmc.solvers.walkers.trial.lanes import get, put


@inline
def locate_soliton(sites: int, strains: Pointer) -> Vector:
    """Turns a line of tension × height into the soliton's chance to be on each site, and returns the term."""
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
    """Adds what a hop over each bond does to the term: ln Σ_s chance(s) exp(∓ tension × w_s(bond))."""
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
