"""Defines the bond susceptibility χ = −(1/L) d²F/dδ², where δ multiplies the hopping on bond n by 1 + (−1)^n δ.

F is the free energy, or the energy of the ground state. This *dimerisation* adds δ D to H, where D = Σ (−1)^n T_n and
T_n is the hopping term of bond n. With the inverse temperature β, there are two columns, and χ is the first less the
square of the second:

0. (1/L) ∫ ⟨D(τ) D(0)⟩ dτ, from 0 to β
1. √(β/L) ⟨D⟩

A world line with k hops, of which K more are on even bonds than on odd ones, gives (K² − k)/(βL) and −K/√(βL). Any
constant may be subtracted from D in both columns. So a solver that has χ itself supplies χ and 0.
"""

from collections.abc import Iterator

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import FromColumns, Need, Requirement, Values
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetries


def can_reverse_dimerisation(model: Model) -> bool:
    """Return whether a symmetry swaps the even bonds with the odd ones, so that ⟨D⟩ is zero."""
    return any(one.swaps_bonds for one in symmetries(model))


def _bond_susceptibility(model: Model, columns: Floats) -> Values:
    mean = 0.0 if can_reverse_dimerisation(model) else columns[..., 1]
    return {"bond_susceptibility": columns[..., 0] - mean**2}


def _with_alternating_bonds(model: Model) -> Iterator[Requirement]:
    is_odd_ring = model.is_ring and model.sites % 2 == 1
    complaint = 'alternates the bonds, which an odd ring does not allow. Use an even model.sites or boundary = "open"'
    yield Requirement("sites", not is_odd_ring, complaint)


OBSERVABLES = (
    FromColumns(
        name="bond_susceptibility",
        need=Need.BOND_RESPONSE,
        requirements=_with_alternating_bonds,
        count=lambda model: 2,
        formula=_bond_susceptibility,
    ),
)
