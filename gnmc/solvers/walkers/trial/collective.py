"""The trial function's terms in the flavours' centres.

A flavour's centre X is the sum of its positions, and its phase is z = exp(2πi X/L). In this module `total` is Σ z and
`product` is Π z, both over the flavours.
"""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer
from gnmc.compiler.vectors import Vector, load, store
from gnmc.solvers.walkers.trial.terms import PHASES

Phase = tuple[Vector, Vector]  # the real and the imaginary part of a complex number, for each of eight walkers


@inline
def phase_of(phases: Floats, centre: Vector, tile: Pointer) -> Phase:
    """Look up z for each lane's centre and return it. It is also left in the two vectors at `tile`."""
    store(tile, 0, centre)
    for lane in range(LANES):
        index = int(tile[lane]) % len(phases)
        tile[lane], tile[LANES + lane] = phases[index, 0], phases[index, 1]
    return load(tile, 0), load(tile, LANES)


@inline
def turned(z: Phase, cosine: Vector, sine: Vector) -> Phase:
    """Return z × (cosine + i sine)."""
    return z[0] * cosine - z[1] * sine, z[0] * sine + z[1] * cosine


@inline
def single_phase_term(table: Pointer, z: Phase) -> Vector:
    """Return one flavour's term of f, which is a coefficient times Re z²."""
    return table[PHASES] * (z[0] * z[0] - z[1] * z[1])


@inline
def joint_phase_term(table: Pointer, total: Phase, product: Phase) -> Vector:
    """Return the terms of f that couple the flavours, which are multiples of |Σ z|², Re (Σ z)² and Re Π z."""
    aligned, pinned = table[PHASES + 1], table[PHASES + 2]
    return (
        (aligned + pinned) * total[0] * total[0]
        + (aligned - pinned) * total[1] * total[1]
        + table[PHASES + 3] * product[0]
    )


@inline
def phase_change(table: Pointer, z: Phase, total: Phase, product: Phase, cosine: float, sine: float) -> Vector:
    """Return the change of f when one flavour's z is multiplied by cosine + i sine."""
    new = turned(z, cosine, sine)
    joint = joint_phase_term(table, (total[0] + new[0] - z[0], total[1] + new[1] - z[1]), turned(product, cosine, sine))
    return joint + single_phase_term(table, new) - joint_phase_term(table, total, product) - single_phase_term(table, z)
