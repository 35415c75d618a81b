"""The tables that a sweep reads, and those that it writes."""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints

VARIATES, CROSSINGS = 64, 1024  # that are drawn, and that are counted, at a time
LEVEL_SHIFT, NARROW = 40, 4  # a stencil has at least so many sites
SIGMA, SIGMA_2, SIGMA_4, POTENTIAL, HOPS, WINDING = range(6)  # what is integrated over each strip
STEPS, LIFETIME, UNSIGNED_LIFETIME, VERTICES, ABANDONED = range(5)  # sums over a flavour's worms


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
    coupled: Ints  # the edges that have one
    strongest: float
    log_hopping: Floats  # [flavour, bond]
    has_equal_hopping: bool  # in all flavours
    loop_flavors: Ints  # rows of two flavours, and 1 if their loops are of pairs and not of spins
    loop_passes: int
    is_retimed: bool
    exchanges: Ints  # rows of two flavours that may take over each other's world lines
    moves: Ints  # rows of a shift, a reflection and a swap with holes, which change only the energy in the field
    hole_field: Floats
    full_energy: float  # of the full lattice
    chain_sites: int  # fewer than `sites` if it holds several chains
    partners: (
        Ints  # [flavour, site]: the site that each is glued to at the end of time. It is empty for a single chain.
    )


class Vertices(NamedTuple):
    """The weights of vertices, by *class*: the kind of edge, and the level of the field on each of its sites. Fields
    are integers here, with `LEVEL_SHIFT` bits for the fraction of a level."""

    levels: int
    fields: Ints  # [flavour, site], without any other particle
    gains: Floats  # of the field on each site, per unit of energy
    forces: Ints  # as in the lattice
    stencils: Ints  # [edge, k]: 4096 × the change that a hop to the right makes + its site. The edge's own come first.
    first_classes: Ints  # [flavour, edge]
    slots: Ints  # edges, each as often as it takes to propose vertices at its limit
    limits: Floats  # by edge
    rate: float  # their sum
    weights: Floats  # [class, left + 2 right]
    exits: Array  # [class, legs, entrance, exit]: cumulative chances, in units of 2⁻³¹


class Schedule(NamedTuple):
    """Time is cut into strips, and those into cells. Each cell has a *slice* in its middle."""

    beta: float
    strips: int
    slices: int
    samples: int  # of σ, in half a cell
    worms: Ints  # by flavour
    wall: int  # the most slices between a worm's ends
    near_wall: int  # the same for most of them, where only equal times are measured
    boost: float  # a further chemical potential, of either sign, that makes worms live long
    stride: int  # slices between the marks at which their lifetimes are counted
    interrupt: Ints
    is_pinned: bool = False  # the state at time 0 is held


class Scratch(NamedTuple):
    """The loops of two flavours borrow these."""

    proposals: Ints
    stream: Ints  # all kinks and proposals, in the order of time
    own: Ints  # those of the flavour that is updated: the place in the stream, and the class in the upper half
    places: Ints  # by vertex, in the stream
    links: Ints  # by leg, which is 4 × vertex + (0, 1 below; 2, 3 above)
    codes: Ints  # by vertex: 16 × class + the occupations of its legs
    cuts: Ints  # [slice, site]: the leg below. A last row has each site's last leg so far.
    firsts: Ints  # the first leg after time 0, after each slice, and after the end of time
    crossings: Ints  # of a tail's time by a head
    by_site: Ints
    actions: Floats  # by loop
    slopes: Floats  # by site
    variates: Floats
    state: Array  # [flavour, site]


class Tally(NamedTuple):
    """By sweep."""

    strips: Floats  # [sweep, strip, quantity]
    hops: Floats  # [sweep, strip, bond]
    snapshots: Array  # [sweep, time, flavour, site]
    path_ticks: Ints  # in rising order
    paths: Array  # [sweep, those times, flavour, site]
    sigmas: Floats  # [sweep, sample]
    # [sweep, strip, flavour, whether the ring is periodic, distance from the left end to the right one]. All flavours
    # share one entry, unless they are measured apart.
    green: Floats
    lifetimes: Floats  # [sweep, mark − 1]
    worms: Floats  # [sweep, flavour, sum]


def make_scratch(lattice: Lattice, slices: int, room: int) -> Scratch:
    """For that many kinks and proposals."""
    sites = lattice.sites
    return Scratch(
        proposals=np.empty(room, np.int64),
        stream=np.empty(room, np.int64),
        own=np.empty(room, np.int64),
        places=np.empty(room, np.int32),
        links=np.empty(4 * room, np.int32),
        codes=np.empty(room, np.int32),
        cuts=np.empty((slices + 1, sites), np.int32),
        firsts=np.empty(slices + 2, np.int32),
        crossings=np.empty(2 * CROSSINGS, np.int64),
        by_site=np.empty(sites, np.int64),
        actions=np.empty(room),
        slopes=np.empty(sites),
        variates=np.empty(2 * VARIATES),
        state=np.empty((lattice.flavors, sites), np.uint8),
    )
