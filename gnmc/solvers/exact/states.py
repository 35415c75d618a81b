"""These kernels convert between a state's label and its occupations, and find its representative.

`tables.py` defines labels, keys and representatives.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import pointer, shifted
from gnmc.solvers.exact.tables import OPERATION_BITS, Tables


class State(NamedTuple):
    """This is one thread's workspace, which holds the state that it is working on."""

    occupation: Array  # [flavour, site]
    ranks: Ints  # [flavour]: the index of its configuration among all with that many particles
    image: Ints  # the ranks of the state's image under an operation
    keys: Ints  # [operation]: the key of the state's image under it


def make_state(tables: Tables) -> State:
    flavors, (operations, sites) = len(tables.particles), tables.sources.shape
    return State(
        np.zeros((flavors, sites), np.uint8), *np.zeros((2, flavors), np.int64), np.zeros(operations, np.int64)
    )  # type: ignore[call-arg]


@inline
def last_at_most(values: Ints, low: int, high: int, limit: int) -> int:
    """Return the last index in [low, high) whose value is at most `limit`, or `low` if none is. Values must rise."""
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if pointer(values)[middle] <= limit else (low, middle)
    return low


@routine
def decode(tables: Tables, label: int, state: State) -> None:
    """Set the state's ranks and occupations from its label. The keys are not updated."""
    sites, width = state.occupation.shape[1], tables.binomials.shape[1]
    for flavor in range(len(state.ranks) - 1, -1, -1):
        rank = part = label // tables.radix[flavor]
        if flavor > tables.group_start[flavor]:
            rank = last_at_most(tables.ways[flavor], 0, tables.configurations[flavor], part)
            part = tables.ways[flavor, rank]
        label -= part * tables.radix[flavor]
        state.ranks[flavor], left, occupied = rank, tables.particles[flavor], pointer(state.occupation[flavor])
        for site in range(sites - 1, -1, -1):
            ways = pointer(tables.binomials)[site * width + left]
            occupied[site] = is_taken = ways <= rank
            rank, left = rank - ways * is_taken, left - is_taken


@inline
def add_to_keys(tables: Tables, state: State, site: int, particles: int) -> None:
    keys, weights = pointer(state.keys), pointer(tables.key_weights[site])
    for operation in range(len(state.keys)):
        keys[operation] += particles * weights[operation]


@routine
def set_keys(tables: Tables, state: State) -> None:
    for operation in range(len(state.keys)):
        state.keys[operation] = tables.empty_keys[operation]
    for site in range(state.occupation.shape[1]):
        density = 0
        for flavor in range(len(state.ranks)):
            density += state.occupation[flavor, site]
        if density:
            add_to_keys(tables, state, site, density)


@inline
def next_label(tables: Tables, state: State) -> None:
    """Advance the state to the next label, by changing only the first flavour.

    The first particle that can do so moves one site to the right, and those before it return to the first sites.
    """
    occupied, site, below = pointer(state.occupation), 0, 0
    while not occupied[site] or occupied[site + 1]:
        below += occupied[site]
        site += 1
    for changed in range(site + 2):
        wanted = int(changed < below or changed > site)
        if occupied[changed] != wanted:
            occupied[changed] = wanted
            add_to_keys(tables, state, changed, 2 * wanted - 1)
    state.ranks[0] += 1


@routine
def transform(tables: Tables, state: State, operation: int) -> tuple[int, int]:
    """Return the label of the state's image under an operation, and the sign that the sector gives that image."""
    sites, width, image = state.occupation.shape[1], tables.binomials.shape[1], pointer(state.image)
    sources, wraps = pointer(tables.sources[operation]), pointer(tables.wraps[operation])
    sign, swaps = tables.characters[operation], np.int64(tables.swaps_holes[operation])
    for flavor in range(len(state.ranks)):
        occupied = shifted(pointer(state.occupation), flavor * sites)
        rank, seen, wrapped = 0, np.int64(0), np.int64(0)
        for site in range(sites):
            count = np.int64(occupied[sources[site]]) ^ swaps
            seen += count
            rank += pointer(tables.binomials)[site * width + seen] & -count
            wrapped += count & np.int64(wraps[site])
        sign *= tables.closing_sign[flavor] if wrapped & 1 else 1
        place = flavor
        while place > tables.group_start[flavor] and image[place - 1] > rank:
            image[place] = image[place - 1]
            place -= 1
            sign *= tables.group_sign[flavor]
        image[place] = rank
    label = 0
    for flavor in range(len(state.ranks)):
        is_first = flavor == tables.group_start[flavor]
        label += tables.radix[flavor] * (image[flavor] if is_first else tables.ways[flavor, image[flavor]])
    return label, sign


@inline
def top_key(tables: Tables, state: State, source: int, target: int) -> int:
    """Return the largest key that the state's images would have after a hop from `source` to `target`."""
    keys, weights = pointer(state.keys), tables.key_weights
    leaving, arriving = pointer(weights[source]), pointer(weights[target])
    top = -1
    for operation in range(len(state.keys)):
        top = max(top, keys[operation] - leaving[operation] + arriving[operation])
    return top


@routine
def representative(tables: Tables, state: State, source: int, target: int) -> tuple[int, int, int]:
    """Return the label of the state's representative, its sign, and the operation that leads to it.

    The occupations must already include the hop from `source` to `target`, and the keys must not.
    """
    keys, weights = pointer(state.keys), tables.key_weights
    leaving, arriving = pointer(weights[source]), pointer(weights[target])
    top, ties = top_key(tables, state, source, target), 0
    best_operation = top & ((1 << OPERATION_BITS) - 1)
    floor = top - best_operation
    for operation in range(len(state.keys)):
        ties += keys[operation] - leaving[operation] + arriving[operation] >= floor
    best, best_sign = transform(tables, state, best_operation)
    for operation in range(best_operation if ties > 1 else 0):
        if keys[operation] - leaving[operation] + arriving[operation] >= floor:
            label, sign = transform(tables, state, operation)
            if label > best:
                best, best_sign, best_operation = label, sign, operation
    return best, best_sign, best_operation
