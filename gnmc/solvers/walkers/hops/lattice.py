"""The model in the form that the kernels read, and the offsets of those fields of a walker that depend on the model."""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.pointers import LANES, padded
from gnmc.physics.model import Model
from gnmc.solvers.walkers.costs import has_one_row, is_long
from gnmc.solvers.walkers.features import odd_flavors, own_kinds
from gnmc.solvers.walkers.hops.layout import DENSITY, NEAR_SITES

# The columns of `Lattice.moves`. SOURCE and TARGET are the move's sites. BEFORE and AFTER are the moves in the same
# direction on the two neighbouring bonds. TO_EVEN is the change in the number of particles on even sites, and
# FACTOR_ROW is where the move's row starts in `Factors.hop`.
SOURCE, TARGET, BEFORE, AFTER, TO_EVEN, FACTOR_ROW, GROUPS = range(7)  # GROUPS and the next: the two nearest groups
MOVE_COLUMNS = 8

OWN, SHARED, ODD = range(3)  # pair terms within a flavour, in the total density, and within an odd flavour

AROUND = 9  # columns of `Lattice.around`

GROUP = 4 * LANES  # moves in a group. The last group also takes any that are left over.
_FEW_PARTNERS = 24  # a move whose energy depends on at most this many sites always gets a sparse table
REACH = GROUP // 4  # a hop updates this many bonds on either side, which always lie within two groups


class Lattice(NamedTuple):
    """The geometry, the potential energy and the layout of a walker. The package's docstring defines the terms."""

    sites: int
    flavors: int
    bonds: int
    folded: bool
    groups: int  # 0 unless the lattice is long
    span: int  # the number of moves, padded to whole vectors
    # The offsets of a walker's fields, in doubles.
    occupation: int  # one byte for each flavour and site
    centres: int  # one integer for each flavour
    hop_counts: int  # on a long lattice, one byte for each flavour and move
    group_sums: int
    shared: int
    available: int
    own: int
    size: int  # doubles per walker
    moves: Ints  # [move, column], with the columns that are named above
    around: Ints  # per move: the four sites around its bond, and the first move of each of the five bonds
    parts: Ints  # per flavour: ODD for an odd flavour (see `features`), and otherwise OWN
    kinds: Ints  # per flavour: its kind, which selects its row of `Factors.own_empty`
    site_rows: Ints  # where each site's row starts in a table of factors
    # A move changes the potential by its constant + Σ slope × density over a few sites.
    potential_sites: Ints
    potential_slopes: Floats
    potential_constants: Floats
    is_dense: bool  # the slopes cover all sites in order, and `potential_sites` is empty
    # The potential energy is constant + Σ_x ρ_x (field[x] + ½ Σ_y pair[x, y] ρ_y), where y runs over
    # `partner_sites[x]`, the sites that interact with x.
    partner_sites: Ints
    partner_pairs: Floats
    field: Floats
    constant: float
    # The flavour-dependent part of the potential energy. Both arrays are empty if all flavours are equal.
    flavor_field: Floats
    flavor_pair: Floats


def groups_of(model: Model) -> int:
    """Return the number of groups of moves, which is 0 unless the lattice is long."""
    return 2 * model.sites // GROUP * is_long(model)


def is_folded(model: Model) -> bool:
    return model.flavors <= 2 and not is_long(model)


def walker_offsets(model: Model) -> tuple[int, int, int, int, int, int, int, int]:
    """Return the fields of `Lattice` from `occupation` to `size`."""
    span, flavors = padded(2 * model.sites), model.flavors
    occupation = DENSITY + model.sites + 1
    centres = occupation + padded(model.sites * flavors) // 8
    hop_counts = centres + flavors
    group_sums = padded(hop_counts + flavors * span // 8 * is_long(model))
    shared = group_sums + LANES * groups_of(model)
    available = shared if is_folded(model) else shared + span
    own = available + (LANES * flavors if is_folded(model) else span)
    return occupation, centres, hop_counts, group_sums, shared, available, own, own + flavors * span


def occupation_of(lattice: Lattice, walkers: Floats) -> Array:
    """Return a writable view of the walkers' occupations, by [walker, flavour, site]."""
    flat = walkers.view(np.uint8)[:, 8 * lattice.occupation :][:, : lattice.flavors * lattice.sites]
    return flat.reshape(len(walkers), lattice.flavors, lattice.sites)


def factor_shape(model: Model) -> tuple[int, int]:
    """Return the number of sites or bonds that have their own row in a table of factors, and the length of a row.

    On a uniform ring each row is a rotation of the first. One row of double length then serves all sites, and stays in
    the processor's fastest cache.
    """
    span = padded(2 * model.sites)
    return (1, padded(2 * model.sites + span)) if has_one_row(model) else (model.sites, span)


def _sparse_rows(table: Floats) -> tuple[Ints, Floats]:
    """Return the columns and the values of each row's nonzero entries, padded with zeros to a common width."""
    width = max(NEAR_SITES, int(np.count_nonzero(table, axis=1).max()))
    padding = (0, 0), (0, max(width - table.shape[1], 0))
    columns = np.argsort(table == 0, axis=1, kind="stable")[:, :width].astype(np.int16, order="C")
    return np.pad(columns, padding), np.pad(np.take_along_axis(table, columns, axis=1), padding)


def make_lattice(model: Model) -> Lattice:
    sites, move = model.sites, np.arange(2 * model.sites)
    bond, backward = np.divmod(move, 2)
    source, target = (bond + backward) % sites, (bond + 1 - backward) % sites
    row_length = factor_shape(model)[1]

    moves = np.zeros((2 * sites, MOVE_COLUMNS), np.int32)
    moves[:, SOURCE], moves[:, TARGET] = source, target
    moves[:, BEFORE], moves[:, AFTER] = np.roll(move, 2), np.roll(move, -2)
    moves[:, TO_EVEN] = source % 2 - target % 2
    if groups := groups_of(model):
        left = np.minimum(2 * ((bond - REACH) % sites) // GROUP, groups - 1)
        moves[:, GROUPS], moves[:, GROUPS + 1] = left, (left + 1) % groups
    if has_one_row(model):
        site_rows = 2 * (-np.arange(sites) % sites)
        moves[:, FACTOR_ROW] = backward * row_length + site_rows[bond]
    else:
        site_rows = row_length * np.arange(sites)
        moves[:, FACTOR_ROW] = move * row_length

    near_sites = bond[:, None] + np.arange(-1, 3)
    near_sites = near_sites % sites if model.is_ring else np.where(near_sites == near_sites % sites, near_sites, sites)
    terms = model.hamiltonian
    pair, field, slopes = terms.pair, terms.field[0].copy(), terms.pair[target] - terms.pair[source]
    unequal = 0 if terms.has_equal_flavors else model.flavors
    is_dense = bool(np.count_nonzero(slopes, axis=1).max() > max(_FEW_PARTNERS, sites // 4))
    constants = 0.5 * (pair[source, source] + pair[target, target]) - pair[source, target]
    return Lattice(  # type: ignore[call-arg]
        sites,
        model.flavors,
        model.bonds,
        is_folded(model),
        groups,
        padded(2 * sites),
        *walker_offsets(model),
        moves,
        np.hstack([near_sites, 2 * ((bond[:, None] + np.arange(-2, 3)) % sites)]).astype(np.int16),
        np.where(odd_flavors(model), ODD, OWN),
        own_kinds(model),
        site_rows,
        *((np.zeros((0, sites), np.int16), slopes) if is_dense else _sparse_rows(slopes)),
        constants + field[target] - field[source],
        is_dense,
        *_sparse_rows(pair),
        field,
        float(terms.constant),
        (terms.field - field)[:unequal],
        terms.flavor_pair[: unequal if terms.flavor_pair.any() else 0].copy(),
    )
