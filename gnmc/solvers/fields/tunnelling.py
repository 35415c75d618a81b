"""This Metropolis move adds or removes a tunnelling event between the two vacua of a half-filled lattice.

The end of each block in turn serves as a *cut*. The move proposes to translate the whole field before the cut by one
site or, on an open chain, to reflect it. That leaves the determinant of the earlier part as it is, so Metropolis's rule
needs only the overlap at the cut. A potential counts as a shift of the Gaussian's centre, and so changes the action by
a term linear in the field.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.jit import Kernel
from gnmc.compiler.pointers import SINGLE_LANES, pointer
from gnmc.compiler.vectors import load, store
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.solvers.fields.action import Action
from gnmc.solvers.fields.determinant import Determinant, images_of
from gnmc.solvers.fields.modes import waves_of
from gnmc.solvers.fields.slater import Orbitals, Steps, advance_block, log_overlap


class _Cuts(NamedTuple):
    """These arrays hold the proposals at all cuts, and receive the decisions."""

    sources: Ints  # [cut, site]: the site from which the proposed move takes each value
    signs: Floats  # [cut, site]: the sign that the orbitals get in that move
    limits: Floats  # [cut]: by how much the action may rise
    sums: Floats  # [block, site]: the sum of the field u over the block's kicks
    slopes: Floats  # [site]: minus the linear term's derivative by u
    spare: Floats  # [2, site]
    is_taken: Array  # [cut]


@Kernel
def _try_cuts(own: Orbitals, steps: Steps, cuts: _Cuts, flavors: float) -> None:
    """Accept or reject the move at each cut, in the order of time. The left states must belong to the present field."""
    (sites, width), earlier, swapped = own.trial.shape, cuts.spare[0], cuts.spare[1]
    for cut in range(len(cuts.limits)):
        advance_block(own, steps, cut)
        left, right, moved = pointer(own.left[cut + 1]), pointer(own.right[cut + 1]), pointer(own.dense[2])
        for site in range(sites):
            earlier[site] += cuts.sums[cut, site]
        rise = 0.0
        for site in range(sites):
            source = cuts.sources[cut, site]
            swapped[site] = earlier[source]
            rise += cuts.slopes[site] * (earlier[site] - swapped[site])
            for column in range(0, width, SINGLE_LANES):
                store(moved, site * width + column, load(right, source * width + column) * cuts.signs[cut, site])
        rise += flavors * (log_overlap(own, left, right) - log_overlap(own, left, moved))
        cuts.is_taken[cut] = rise < cuts.limits[cut]
        if cuts.is_taken[cut]:
            for site in range(sites):
                earlier[site] = swapped[site]
            for index in range(0, sites * width, SINGLE_LANES):
                store(right, index, load(moved, index))


class Tunnelling:
    """This class makes the tunnelling moves of one model."""

    def __init__(self, model: GrossNeveu, seam: int) -> None:
        site, waves = np.arange(model.sites), waves_of(model)
        places = np.array([site - 1, site + 1] if model.is_ring else [site[::-1]])
        self._sources, signs = images_of(places, model.sites, seam)
        self._signs = signs.astype(float)
        self._slopes = -waves.shapes @ (model.site_energies @ waves.shapes / waves.attractions)

    def moved(self, modes: Array, action: Action, own: Determinant, random: np.random.Generator) -> Array | None:
        """Return the field's modes after a sweep over the cuts, or None if no move was accepted.

        The determinant must hold the states of this field. Its right states are overwritten.
        """
        blocks = action.on_sites(modes).reshape(own.blocks, -1, len(self._slopes))
        choices, limits = (
            random.integers(len(self._sources), size=own.blocks - 1),
            random.exponential(size=own.blocks - 1),
        )
        sums, spare = blocks.sum(axis=1, dtype=float), np.zeros((2, blocks.shape[2]))
        cuts = _Cuts(self._sources[choices], self._signs[choices], limits, sums, self._slopes, spare, limits < 0)
        _try_cuts(own.orbitals, action.steps, cuts, float(own.species.flavors))
        taken = np.flatnonzero(cuts.is_taken)
        if not len(taken):
            return None
        sources = np.arange(blocks.shape[2])
        for cut, before in zip(taken[::-1], [*taken[-2::-1], -1], strict=True):
            sources = cuts.sources[cut][sources]
            blocks[before + 1 : cut + 1] = blocks[before + 1 : cut + 1][..., sources]
        return action.modes_of(blocks.reshape(-1, blocks.shape[2]))
