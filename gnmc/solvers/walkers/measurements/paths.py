"""Reads the paths that some of the walkers remember."""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.correlators import row_of
from gnmc.physics.model import Model
from gnmc.physics.packing import pack
from gnmc.solvers.walkers.measurements.forward import Forward
from gnmc.solvers.walkers.path_plan import PathPlan


def rings_of(plan: PathPlan, forward: Forward, walkers: Ints) -> Array:
    """[walker, sample, byte]"""
    words = forward.memory[walkers, forward.path_start : forward.path_start + plan.words]
    return words.view(np.uint8)[:, : plan.length * plan.state_bytes].reshape(
        len(walkers), plan.length, plan.state_bytes
    )


def read_paths(model: Model, plan: PathPlan, rings: Array, samples: int) -> dict[str, Floats]:
    """A row of each series, when so many samples have been taken. The walkers come in random order."""

    def states(count: int, ages: Ints) -> Array:
        packed = rings[:count, (samples - 1 - ages) % plan.length]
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
