"""This module makes the tables by which the kernels number states and apply symmetries.

A state is a configuration for each flavour, sorted within each group of flavours. Its *label* is the index of that list
among all such lists. Among a state's images under the symmetries, the *representative* is the one with the largest
*key*, and ties go to the largest label. A key is a random linear function of the total density, so a hop updates all
images' keys cheaply.
"""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Ints
from gnmc.physics.model import Model
from gnmc.solvers.exact.sectors import Sector

OPERATION_BITS = 14  # this many lowest bits of a key hold the index of its operation


class Tables(NamedTuple):
    """These are the tables of one sector."""

    bonds: int
    binomials: Ints  # [site, particles]
    # These are by flavour.
    particles: Ints
    configurations: Ints
    group_start: Ints
    group_sign: Ints
    closing_sign: Ints
    radix: Ints
    ways: Ints  # [flavour, configuration]: its term of the label, over the radix; unused for a group's first flavour
    # These are by operation.
    sources: Ints  # [operation, site]: the site that the operation moves there
    wraps: Array  # [operation, site]: whether that move crosses the closing bond
    swaps_holes: Array
    characters: Ints
    empty_keys: Ints
    key_weights: Ints  # [site, operation]: the change of a key when a particle is added there


def _binomials(sites: int, most: int) -> Ints:
    table = np.zeros((sites, most + 2), np.int64)
    table[:, 0] = 1
    for site in range(1, sites):
        # The cap prevents overflow, and lies far above any rank.
        table[site, 1:] = np.minimum(table[site - 1, 1:] + table[site - 1, :-1], 1 << 61)
    return table


def make_tables(model: Model, sector: Sector) -> Tables:
    sites, radix = model.sites, 1
    rows: list[tuple[int, ...]] = []
    widest = max((math.comb(sites, group.particles) for group in sector.groups if group.size > 1), default=1)
    ways = np.zeros((model.flavors, widest), np.int64)
    for group in sector.groups:
        count, start = math.comb(sites, group.particles), len(rows)
        sign_across = group.twist * model.closing_sign(group.particles)
        rows += [(group.particles, count, start, group.sign, sign_across, radix)] * group.size
        for flavor in range(start + 1, start + group.size):  # the combinatorial number system, for lists with repeats
            ways[flavor, :count] = np.cumsum(ways[flavor - 1, :count] if flavor > start + 1 else np.arange(count))
        radix *= math.comb(count + group.size - 1, group.size)
    particles, configurations, group_start, group_sign, closing_sign, radices = np.array(rows).T.copy()

    targets = np.array([operation.sites(sites) for operation in sector.operations])
    swaps = np.array([operation.swaps_holes for operation in sector.operations], np.uint8)
    turns = np.array([operation.turn(sites) for operation in sector.operations])
    weights = np.random.default_rng(0).integers(1 << 26, size=sites) << OPERATION_BITS
    return Tables(
        model.bonds,
        _binomials(sites, max(model.particles)),
        particles,
        configurations,
        group_start,
        group_sign,
        closing_sign,
        radices,
        ways,
        np.argsort(targets, axis=1).astype(np.int16),
        (np.arange(sites) < turns[:, None]).astype(np.uint8),
        swaps,
        np.array(sector.characters),
        np.arange(len(swaps)) + swaps.astype(np.int64) * model.flavors * weights.sum(),
        np.ascontiguousarray(weights[targets].T * np.where(swaps, -1, 1)),
    )
