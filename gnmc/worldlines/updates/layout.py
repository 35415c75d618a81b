"""The tables that a sweep reads, and those that it writes."""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints

VARIATES = 256  # of each of three kinds, drawn at a time
SIGMA, SIGMA_2, SIGMA_4, POTENTIAL, HOPS, WINDING = range(6)  # what is integrated over each strip
STEPS, LIFETIME, SQUARED_LIFETIME, VERTICES, ABANDONED = range(5)  # sums over a flavour's worms


class Lattice(NamedTuple):
    """K = H − μN. An *edge* joins two sites that a hop or a force connects, and the bonds come first."""

    sites: int
    flavors: int
    bonds: int
    is_periodic: bool  # in time
    is_canonical: bool
    field: Floats  # [flavour, site]
    near: Ints  # [site, k]: the sites on which its density acts, itself included
    forces: Floats  # [site, k]
    flavor_pair: Floats
    has_flavor_pair: bool
    ends: Ints  # [edge, side]
    couplings: Floats  # of ρρ on each edge
    log_hopping: Floats  # [flavour, bond]
    loop_flavors: Ints  # rows of two flavours, and 1 if their loops are of pairs and not of spins
    loop_passes: int
    moves: Ints  # rows of a shift, a reflection and a swap with holes, which change only the energy in the field
    hole_field: Floats
    full_energy: float  # of the full lattice


class Vertices(NamedTuple):
    """The weights of vertices, by *class*: the kind of edge, and the level of the field on each of its sites."""

    levels: int
    fields: Floats  # [flavour, site], in levels
    gains: Floats  # levels per unit of energy, by site
    forces: Floats  # as in the lattice, in levels
    first_classes: Ints  # [flavour, edge]
    slots: Ints  # rows of an edge, and how many of its slots come before. Each proposes vertices at one rate.
    rate: float  # of all slots
    weights: Floats  # [class, left + 2 right], in units of a slot's rate
    exits: Array  # [class, legs, entrance, exit]: cumulative chances, in units of 2⁻³¹


class Schedule(NamedTuple):
    """Time is cut into strips, and those into cells. Each cell has a *slice* in its middle."""

    beta: float
    strips: int
    slices: int
    samples: int  # of σ, in half a cell
    worms: Ints  # by flavour
    wall: int  # the most slices between a worm's ends
    boost: float  # a further chemical potential, of either sign, that makes worms live long
    stride: int  # slices between the marks at which their lifetimes are counted
    interrupt: Ints


class Scratch(NamedTuple):
    stream: Ints  # the other flavours' kinks and this one's vertices, in the order of time
    links: Ints  # by leg, which is 4 × vertex + (0, 1 below; 2, 3 above)
    codes: Ints  # by vertex: 16 × class + the occupations of its legs
    places: Ints  # by vertex: its two sites, in 16 bits each
    cuts: Ints  # [slice, site]: the leg below. A last row has each site's last leg so far.
    firsts: Ints  # the first leg after time 0, after each slice, and after the end of time
    actions: Floats  # by loop
    by_site: Floats  # [2, site]
    state: Array  # [flavour, site]
    variates: Floats


class Tally(NamedTuple):
    """By sweep."""

    strips: Floats  # [sweep, strip, quantity]
    snapshots: Array  # [sweep, time, flavour, site]
    sigmas: Floats  # [sweep, sample]
    green: Floats  # [sweep, strip, ring, distance − 1]
    lifetimes: Floats  # [sweep, mark − 1]
    worms: Floats  # [sweep, flavour, sum]


def make_scratch(lattice: Lattice, slices: int, room: int) -> Scratch:
    return Scratch(
        np.empty(room, np.int64),
        *(np.empty(size, np.int32) for size in (4 * room, room, room, (slices + 1, lattice.sites), slices + 2)),
        np.empty(room),  # type: ignore[call-arg, arg-type]
        np.empty((2, lattice.sites)),
        np.empty((lattice.flavors, lattice.sites), np.uint8),
        np.empty(3 * VARIATES),
    )
