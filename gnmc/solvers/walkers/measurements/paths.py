"""Correlators and snapshots, computed from the past states that some of the walkers remember."""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.correlators import row_of
from gnmc.physics.matrix_correlator import rows_of
from gnmc.physics.model import Model
from gnmc.physics.operator_basis import operator_basis
from gnmc.physics.packing import pack
from gnmc.solvers.walkers.basis_plan import BasisPlan, Ring
from gnmc.solvers.walkers.measurements.forward import Forward
from gnmc.solvers.walkers.path_plan import PathPlan


def rings_of(ring: Ring, forward: Forward, walkers: Ints) -> Array:
    """Return the circular buffers of packed states of these walkers, by [walker, slot, byte]."""
    words = forward.memory[walkers, forward.path_start : forward.path_start + ring.words]
    return words.view(np.uint8)[:, : ring.length * ring.state_bytes].reshape(
        len(walkers), ring.length, ring.state_bytes
    )


def read_paths(model: Model, plan: PathPlan, paths: Array) -> dict[str, Floats]:
    """Return a row of each series, from packed paths by [walker, age, byte]. The walkers come in random order."""

    def states(count: int, ages: Ints) -> Array:
        packed = paths[:count, ages]
        bits = np.unpackbits(packed, axis=-1, count=model.flavors * model.sites, bitorder="little")
        return bits.reshape(count, *ages.shape, model.flavors, model.sites)

    rows = {}
    if plan.channels:
        ages, pairs = np.unique(plan.pair_ages, return_inverse=True)
        rows["correlators"] = row_of(
            model, plan.channels, states(plan.paths, ages)[None], pairs.reshape(plan.pair_ages.shape)
        )[0]
    if plan.snapshots:
        packed = pack(model, states(plan.snapshots, plan.ages(plan.reading_bins)))
        rows["snapshots"] = np.moveaxis(packed, 0, 2).reshape(plan.shapes(model)["snapshots"])
    return rows


def read_basis(model: Model, plan: BasisPlan, paths: Array) -> Floats:
    """Return a row of the matrix correlator, from packed paths by [walker, age, byte]."""
    packed = np.ascontiguousarray(paths[:, plan.projection : plan.length].T)
    bits = packed[:, None] >> np.arange(8, dtype=np.uint8)[:, None, None] & 1
    occupation = bits.reshape(-1, *packed.shape[1:])[: model.flavors * model.sites]
    occupation = occupation.reshape(model.flavors, model.sites, 1, *packed.shape[1:])
    return rows_of(operator_basis(model, plan.operators), occupation, plan.lags)[0]
