"""The weights of the vertices, and the solution of the directed-loop equations for them.

On an edge, a flavour has the energy E = h_l n_l + h_r n_r + V (n_l − ½)(n_r − ½), where a site's field is shared among
its bonds. A diagonal vertex weighs C − E. The constant C may depend on the fields, which this flavour can't change.
"""

import functools

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.solvers.worldlines.updates.layout import LEVEL_SHIFT, NARROW, Lattice, Vertices

_FINEST = 1 / 8  # spacing of the levels of the field, in units of the hopping
_MOST_LEVELS, _MOST_CLASSES = 32, 16_384
_STRAIGHT = 0.3  # the least weight of a diagonal vertex in a crystal, in units of the hopping
_SLOTS = 8  # of an average edge, if they differ
_SAFETY = 1 << 12  # keeps the rounding of the forces from taking a field below the lowest level
_LEFT, _RIGHT = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])


def diagonal_weights(hopping: float, coupling: float, fields: Floats) -> Floats:
    """[left field, right field, state]. C is the least with which no worm need bounce in vain."""
    energies = np.zeros((len(fields), len(fields), 4)) + coupling * (_LEFT - 0.5) * (_RIGHT - 0.5)
    if not hopping:  # a worm can only pass or bounce, and this lets half of them pass
        return 0.75 * abs(coupling) - energies
    energies += fields[:, None, None] * _LEFT + fields[:, None] * _RIGHT
    flipped = (energies[..., [0, 2, 0, 1]] + energies[..., [1, 3, 2, 3]] + hopping) / 2
    # In a crystal worms must bounce, and without a way straight on they would only go to and fro on one loop.
    way_on = _STRAIGHT * hopping * (coupling > 2 * hopping)
    return np.maximum(energies.max(axis=-1), flipped.max(axis=-1))[..., None] + way_on - energies


def exit_chances(hopping: float, diagonal: Floats) -> Floats:
    """[..., legs, entrance, exit], with the fewest bounces."""
    weights, leg = np.zeros((*diagonal.shape[:-1], 16)), np.arange(4)
    weights[..., 5 * leg], weights[..., [6, 9]] = diagonal, hopping
    after = weights[..., np.arange(16)[:, None, None] ^ 1 << leg[:, None] ^ 1 << leg]
    before = weights[..., None, None]
    flows = np.clip(before + after - after.sum(axis=-1, keepdims=True) / 2, 0, np.minimum(before, after))
    flows[..., leg, leg] = 0
    flows[..., leg, leg] = np.maximum(before[..., 0] - flows.sum(axis=-1), 1e-300)
    return flows / flows.sum(axis=-1, keepdims=True)


@functools.lru_cache(maxsize=2)
def _classes(kinds: tuple[tuple[float, float], ...], spacing: float, lowest: int, levels: int) -> tuple[Floats, Array]:
    weights = np.array([diagonal_weights(*kind, spacing * (lowest + np.arange(levels))) for kind in kinds])
    exits = np.empty((*weights.shape[:-1], 16, 4, 4), np.uint32)
    for (hopping, _), diagonal, table in zip(kinds, weights, exits, strict=True):
        table[:] = np.rint(2.0**31 * np.cumsum(exit_chances(hopping, diagonal), axis=-1))
    return weights, exits


def _stencils(lattice: Lattice, forces: Ints) -> Ints:
    ends, rows = lattice.ends, np.arange(lattice.bonds)[:, None]
    changes = np.zeros((lattice.bonds, lattice.sites), np.int64)
    for sites, sign in zip(ends[: lattice.bonds].T, (-1, 1), strict=True):
        changes[rows, lattice.near[sites]] += sign * forces[sites]
    ranks = 3 - (changes != 0).astype(np.int8)
    ranks[rows, ends[: lattice.bonds]] = 0, 1
    sites = np.argsort(ranks, axis=1, kind="stable")[:, : (ranks < 3).sum(axis=1).max()]
    stencils = np.repeat(ends.astype(np.int64), [1, max(sites.shape[1], NARROW) - 1], axis=1)
    stencils[: lattice.bonds, : sites.shape[1]] = changes[rows, sites] << 12 | sites
    return stencils


def vertex_tables(lattice: Lattice, mu: Floats, boost: float) -> Vertices:
    """With a further chemical potential for each flavour, give or take the boost."""
    shares = 1 / np.bincount(lattice.ends[: lattice.bonds].ravel())
    fields = shares * (lattice.field + lattice.forces.sum(axis=1) / 2 - mu[:, None])
    lows, highs = (
        fields + shares * (sign * boost + (lattice.flavors - 1) * part(lattice.forces, 0).sum(axis=1))
        for sign, part in ((-1, np.minimum), (1, np.maximum))
    )
    lows += shares * np.minimum(lattice.flavor_pair, 0).sum(axis=1, keepdims=True)
    highs += shares * np.maximum(lattice.flavor_pair, 0).sum(axis=1, keepdims=True)

    hopping = np.pad(np.exp(lattice.log_hopping), ((0, 0), (0, len(lattice.ends) - lattice.bonds)))
    kinds, kind_of = np.unique(hopping + 1j * lattice.couplings, return_inverse=True)
    most = np.clip(int((_MOST_CLASSES / len(kinds)) ** 0.5), 4, _MOST_LEVELS) - 3
    finest = _FINEST * float(np.exp(lattice.log_hopping.mean()))
    spacing = finest * 2 ** np.ceil(np.log2(max((highs.max() - lows.min()) / (most * finest), 1)))
    lows, highs = np.floor(lows / spacing + 1e-11).astype(int), np.ceil(highs / spacing - 1e-11).astype(int)
    lowest, levels = int(lows.min()), int(highs.max() - lows.min() + 2)  # one is for rounding
    weights, exits = _classes(tuple(zip(kinds.real, kinds.imag, strict=True)), spacing, lowest, levels)

    # A weight is convex in the fields, so it is largest at a corner of their range.
    (left, right), kind_of, largest = lattice.ends.T, kind_of.reshape(hopping.shape), weights.max(axis=-1)
    corners = [
        largest[kind_of, one[:, left] - lowest, other[:, right] - lowest]
        for one in (lows, highs)
        for other in (lows, highs)
    ]
    tops = np.max(corners, axis=(0, 1))
    unit = tops.max() if tops.mean() > 0.9 * tops.max() else tops.mean() / _SLOTS
    counts, gains = np.ceil(tops / unit).astype(int), shares / spacing * 2.0**LEVEL_SHIFT
    forces = np.rint(lattice.forces * gains[lattice.near]).astype(np.int64)
    return Vertices(
        levels=levels,
        fields=np.rint((fields / spacing - lowest) * 2.0**LEVEL_SHIFT).astype(np.int64) + _SAFETY,
        gains=gains,
        forces=forces,
        stencils=_stencils(lattice, forces),
        first_classes=(kind_of * levels**2).astype(np.int32),
        slots=np.repeat(np.arange(len(counts), dtype=np.int32), counts),
        limits=unit * counts,
        rate=float(unit * counts.sum()),
        weights=weights.ravel(),
        exits=exits.ravel(),
    )
