"""The world lines as linked lists, in which a worm can add and remove kinks one at a time.

A *strand* is the history of one flavour on one site. Its *nodes* are the times at which the occupation changes, between
a first and a last node that lie beyond the ends of time. A kink is two nodes on neighbouring strands, which are each
other's partners. A worm's head and its tail are nodes without a partner.

Times count in half ticks here. Kinks lie at even times and tails at odd ones, so the two never coincide.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.worldlines.updates.kinks import FLAVOR_SHIFT, TICKS, TIME_SHIFT, Lines, bond_of, flavor_of
from gnmc.solvers.worldlines.updates.layout import Lattice

END = 2 * TICKS  # of time
# The entries of a node. FILLED is the occupation above it, and IS_LEFT_END says which end of a kink it is.
TIME, BELOW, ABOVE, PARTNER, FLAVOR, SITE, FILLED, IS_LEFT_END = range(8)
WIDTH = 8
NO_NODE = -1
_FREE, _USED = range(2)


class Strands(NamedTuple):
    """A node is known by the index of its first entry. Strand s begins with the node 2 s × WIDTH."""

    nodes: Ints
    cursors: Ints  # by strand, which is flavour × sites + site: the node at which the last search ended
    stock: Ints  # the first of a list of free nodes, and the first node that has never been used


def make_strands(lattice: Lattice, nodes: int) -> Strands:
    """Return empty space for so many nodes."""
    count = lattice.flavors * lattice.sites
    return Strands(np.empty(nodes * WIDTH, np.int64), np.empty(count, np.int64), np.empty(2, np.int64))


@inline
def has_room(strands: Strands, count: int) -> bool:
    """Return whether so many more nodes are sure to fit."""
    return pointer(strands.stock)[_USED] + count * WIDTH <= len(strands.nodes)


@inline
def first_node(strand: int) -> int:
    return 2 * WIDTH * strand


@inline
def node_at(nodes: Pointer, cursors: Pointer, strand: int, time: int) -> int:
    """Return the strand's last node that is not later than this time."""
    node = cursors[strand]
    while nodes[node + TIME] > time:
        node = nodes[node + BELOW]
    while nodes[nodes[node + ABOVE] + TIME] <= time:
        node = nodes[node + ABOVE]
    cursors[strand] = node
    return node


@inline
def insert(strands: Strands, below: int, time: int, filled: int) -> int:
    """Return a new node without a partner, which follows the node `below` on its strand."""
    nodes, stock = pointer(strands.nodes), pointer(strands.stock)
    node, above = stock[_FREE], nodes[below + ABOVE]
    if node == NO_NODE:
        node = stock[_USED]
        stock[_USED] += WIDTH
    else:
        stock[_FREE] = nodes[node + ABOVE]
    nodes[node + TIME], nodes[node + FILLED], nodes[node + PARTNER] = time, filled, NO_NODE
    nodes[node + FLAVOR], nodes[node + SITE] = nodes[below + FLAVOR], nodes[below + SITE]
    nodes[node + BELOW], nodes[node + ABOVE] = below, above
    nodes[below + ABOVE], nodes[above + BELOW] = node, node
    return node


@inline
def remove(strands: Strands, sites: int, node: int) -> None:
    nodes, stock = pointer(strands.nodes), pointer(strands.stock)
    below, above = nodes[node + BELOW], nodes[node + ABOVE]
    nodes[below + ABOVE], nodes[above + BELOW] = above, below
    pointer(strands.cursors)[nodes[node + FLAVOR] * sites + nodes[node + SITE]] = below
    nodes[node + ABOVE], stock[_FREE] = stock[_FREE], node


@inline
def make_kink(nodes: Pointer, one: int, other: int, is_left_end: int) -> None:
    nodes[one + PARTNER], nodes[other + PARTNER] = other, one
    nodes[one + IS_LEFT_END], nodes[other + IS_LEFT_END] = is_left_end, 1 - is_left_end


@inline
def _append(strands: Strands, strand: int, time: int) -> int:
    nodes = pointer(strands.nodes)
    last = nodes[first_node(strand) + WIDTH + BELOW]
    return insert(strands, last, time, 1 - nodes[last + FILLED])


@routine
def read_lines(lattice: Lattice, lines: Lines, strands: Strands) -> None:
    """Fill the strands with a path. Kinks that share a tick are moved apart by one, so that their order is kept."""
    nodes, sites = pointer(strands.nodes), lattice.sites
    for strand in range(lines.start.size):
        first, last = first_node(strand), first_node(strand) + WIDTH
        nodes[first + TIME], nodes[first + ABOVE], nodes[last + TIME], nodes[last + BELOW] = -END, last, 2 * END, first
        nodes[first + FLAVOR], nodes[first + SITE] = strand // sites, strand % sites
        nodes[first + FILLED], strands.cursors[strand] = pointer(lines.start)[strand], first
    strands.stock[_FREE], strands.stock[_USED], time = NO_NODE, first_node(lines.start.size), 0
    for kink in lines.kinks:
        time, row, bond = max(2 * (kink >> TIME_SHIFT), time + 2), flavor_of(kink) * sites, bond_of(kink)
        left, right = _append(strands, row + bond, time), _append(strands, row + lattice.ends[bond, 1], time)
        make_kink(nodes, left, right, 1)


@routine
def write_lines(strands: Strands, lines: Lines, kinks: Ints) -> int:
    """Write the state at time 0 into `lines`, and the kinks, unsorted, into `kinks`. Return their number."""
    nodes, count = pointer(strands.nodes), 0
    for strand in range(lines.start.size):
        pointer(lines.start)[strand] = nodes[first_node(strand) + FILLED]
        node = nodes[first_node(strand) + ABOVE]
        while node != first_node(strand) + WIDTH:
            if nodes[node + IS_LEFT_END]:
                place = nodes[node + FLAVOR] << FLAVOR_SHIFT | nodes[node + SITE] << 1
                kinks[count] = nodes[node + TIME] >> 1 << TIME_SHIFT | place | 1 - nodes[node + FILLED]
                count += 1
            node = nodes[node + ABOVE]
    return count
