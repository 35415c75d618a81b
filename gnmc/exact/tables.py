"""One flavour's configurations, and how hops and symmetries map them, as tables for the kernels.

A state is a configuration for each flavour, sorted within each group. Its *label* is the rank of that list, and the
state with the largest label stands for all that the symmetries make of it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Ints
from gnmc.exact.sectors import Sector
from gnmc.physics.model import Model


class Tables(NamedTuple):
    # By configuration. Those of different particle numbers follow each other.
    occupation: Array
    hops: Ints  # [.., bond]: the result of a hop across it, or −1
    images: Ints  # [.., operation]
    largest_image: Ints
    # By flavour.
    first: Ints  # its configurations are first..last − 1
    last: Ints
    group_start: Ints
    group_sign: Ints
    closing_sign: Ints
    label_parts: Ints  # [.., configuration]: summed over flavours, they give the label
    characters: Ints


def _rank(occupation: Array, particles: int) -> Ints:
    """Each row's place among all rows with that many particles, in colexicographic order."""
    sites, limit = occupation.shape[1], math.comb(occupation.shape[1], particles)
    ranks, seen = np.zeros((2, len(occupation)), np.int64)
    for site in range(sites):
        seen += occupation[:, site]
        ways = np.array([min(math.comb(site, count), limit) for count in range(particles + 1)])
        ranks += occupation[:, site] * ways[seen]
    return ranks


def _configurations(sites: int, particles: int) -> Array:
    count = math.comb(sites, particles)
    positions = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(sites), particles)), np.int16)
    occupation = np.zeros((count, sites), np.uint8)
    np.put_along_axis(occupation, positions.reshape(count, particles), 1, axis=1)
    return occupation[np.argsort(_rank(occupation, particles))]


def _maps(model: Model, sector: Sector, occupation: Array, particles: int, first: int) -> tuple[Ints, Ints]:
    hops = np.empty((len(occupation), model.bonds), np.int32)
    for bond in range(model.bonds):
        ends, hopped = [bond, (bond + 1) % model.sites], occupation.copy()
        hopped[:, ends] = occupation[:, ends[::-1]]
        hops[:, bond] = np.where(occupation[:, ends].sum(axis=1) == 1, first + _rank(hopped, particles), -1)
    images = np.empty((len(occupation), len(sector.operations)), np.int32)
    for index, operation in enumerate(sector.operations):
        images[:, index] = first + _rank(occupation[:, operation.sites(model.sites)] ^ operation.swaps_holes, particles)
    return hops, images


def make_tables(model: Model, sector: Sector) -> Tables:
    blocks, ranges, total = [], {}, 0
    for particles in sorted(set(model.particles)):
        occupation = _configurations(model.sites, particles)
        blocks.append((occupation, *_maps(model, sector, occupation, particles, total)))
        ranges[particles] = total, total + len(occupation)
        total += len(occupation)
    occupation, hops, images = map(np.concatenate, zip(*blocks, strict=True))

    flavors: list[tuple[int, ...]] = []
    label_parts, radix = np.zeros((model.flavors, total), np.int64), 1
    for group in sector.groups:
        (first, last), group_start = ranges[group.particles], len(flavors)
        ways = np.arange(last - first)
        for _ in range(group.size):  # the combinatorial number system, for lists with repeats
            label_parts[len(flavors), first:last] = radix * ways
            flavors.append((first, last, group_start, group.sign, model.closing_sign(group.particles)))
            ways = np.cumsum(ways)
        radix *= math.comb(last - first + group.size - 1, group.size)
    firsts, lasts, group_starts, group_signs, closing_signs = np.array(flavors).T.copy()
    return Tables(
        occupation,
        hops,
        images,
        images.max(axis=1),
        firsts,
        lasts,
        group_starts,
        group_signs,
        closing_signs,
        label_parts,
        np.array(sector.characters),
    )
