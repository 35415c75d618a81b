"""The trial function's terms in σ and in the flavours' centres, which feel the whole lattice."""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer
from gnmc.compiler.vectors import Vector, load, store
from gnmc.solvers.walkers.trial.terms import PHASES

Phase = tuple[Vector, Vector]  # a complex number


@inline
def phase_of(phases: Floats, centre: Vector, tile: Pointer) -> Phase:
    store(tile, 0, centre)
    for lane in range(LANES):
        index = int(tile[lane]) % len(phases)
        tile[lane], tile[LANES + lane] = phases[index, 0], phases[index, 1]
    return load(tile, 0), load(tile, LANES)


@inline
def turned(z: Phase, cosine: Vector, sine: Vector) -> Phase:
    return z[0] * cosine - z[1] * sine, z[0] * sine + z[1] * cosine


@inline
def single_phase_term(table: Pointer, z: Phase) -> Vector:
    return table[PHASES] * (z[0] * z[0] - z[1] * z[1])


@inline
def joint_phase_term(table: Pointer, total: Phase, product: Phase) -> Vector:
    aligned, pinned = table[PHASES + 1], table[PHASES + 2]
    return (
        (aligned + pinned) * total[0] * total[0]
        + (aligned - pinned) * total[1] * total[1]
        + table[PHASES + 3] * product[0]
    )


@inline
def phase_change(table: Pointer, z: Phase, total: Phase, product: Phase, cosine: float, sine: float) -> Vector:
    """When one flavour's z turns by this angle."""
    new = turned(z, cosine, sine)
    joint = joint_phase_term(table, (total[0] + new[0] - z[0], total[1] + new[1] - z[1]), turned(product, cosine, sine))
    return joint + single_phase_term(table, new) - joint_phase_term(table, total, product) - single_phase_term(table, z)
