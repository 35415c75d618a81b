"""These kernels turn a field u into the matrices of the kicks, and apply the chain rule to get derivatives by u.

A kick is a tridiagonal matrix with exp(u) on the sites. On each bond it has a small hop, whose mean over the fields
cancels the time step's error [V, [V, T]], where V is the interaction and T the hopping. `gnmc/physics/plain_fields.py`
has the same formula with dense matrices.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array
from gnmc.compiler.jit import Kernel, inline
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.fields.slater import Steps


class Bonds(NamedTuple):
    """These arrays hold the constants of the kicks' hops on each bond, and a workspace."""

    weights: Array  # the hop's prefactor, which is zero on the bond that an open chain lacks
    variances: Array  # the Gaussian variance of the difference of u across the bond
    spare: Array  # room for two rows of L + 1 numbers


@inline
def _hop(bonds: Bonds, u: Pointer, root: Pointer, site: int, other: int) -> np.float32:
    """Return the kick's entry on a bond: weight × exp((u + u′)/2) × ((u − u′)² − variance)."""
    difference = u[site] - u[other]
    excess = difference * difference - pointer(bonds.variances)[site]
    return pointer(bonds.weights)[site] * root[site] * root[other] * excess


@Kernel
def make_kicks(steps: Steps, bonds: Bonds, field: Array, roots: Array) -> None:
    """Compute the kicks of a field u by [kick, site], given `roots` = exp(u/2), and set the derivatives to zero."""
    sites = field.shape[1]
    for kick in range(len(field)):
        u, root, on_site, on_bond = pointer(field[kick]), pointer(roots[kick]), steps.on_site[kick], steps.on_bond[kick]
        by_site, by_bond = pointer(steps.by_site[kick]), pointer(steps.by_bond[kick])
        for site in range(sites):
            pointer(on_site)[site], by_site[site], by_bond[site] = root[site] * root[site], np.float32(0), np.float32(0)
        for site in range(sites - 1):
            pointer(on_bond)[site] = _hop(bonds, u, root, site, site + 1)
        on_bond[sites - 1] = _hop(bonds, u, root, sites - 1, 0)


@inline
def _hop_slope(bonds: Bonds, u: Pointer, root: Pointer, site: int, other: int) -> np.float32:
    """Return the part of ∂`_hop`/∂u that comes from the factor (u − u′)²."""
    return np.float32(2) * pointer(bonds.weights)[site] * root[site] * root[other] * (u[site] - u[other])


@Kernel
def differentiate(steps: Steps, bonds: Bonds, field: Array, roots: Array) -> None:
    """Turn the derivatives by the kicks' entries into the derivative by the field u, which overwrites `by_site`."""
    sites, even, odd = field.shape[1], pointer(bonds.spare[0]), pointer(bonds.spare[1])
    for kick in range(len(field)):
        u, root, on_site = pointer(field[kick]), pointer(roots[kick]), pointer(steps.on_site[kick])
        on_bond, by_site, by_bond = (
            pointer(steps.on_bond[kick]),
            pointer(steps.by_site[kick]),
            pointer(steps.by_bond[kick]),
        )
        for site in range(sites):
            even[site + 1] = np.float32(0.5) * by_bond[site] * on_bond[site]
        for site in range(sites - 1):
            odd[site + 1] = by_bond[site] * _hop_slope(bonds, u, root, site, site + 1)
        odd[sites] = by_bond[sites - 1] * _hop_slope(bonds, u, root, sites - 1, 0)
        even[0], odd[0] = even[sites], odd[sites]
        for site in range(sites):
            by_site[site] = by_site[site] * on_site[site] + (even[site] + even[site + 1]) + (odd[site + 1] - odd[site])
