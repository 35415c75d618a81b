"""The model as tables for the kernels, and the offsets of a walker's later fields."""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.pointers import LANES, padded
from gnmc.physics.model import Model
from gnmc.solvers.walkers.costs import has_one_row, is_long
from gnmc.solvers.walkers.features import odd_flavors, own_kinds
from gnmc.solvers.walkers.hops.layout import DENSITY, NEAR_SITES

# Columns of `Lattice.moves`.
SOURCE, TARGET, BEFORE, AFTER, TO_EVEN, FACTOR_ROW, GROUPS = range(7)  # the two nearest groups take two
MOVE_COLUMNS = 8

OWN, SHARED, ODD = range(3)  # the parts of the guide's tables

AROUND = 9  # columns of `Lattice.around`

GROUP = 4 * LANES  # moves. The last group also takes those that are left over.
_FEW_PARTNERS = 24
REACH = GROUP // 4  # bonds to either side of a hop, which lie within two groups


class Lattice(NamedTuple):
    sites: int
    flavors: int
    bonds: int
    folded: bool
    groups: int  # 0 unless the lattice is long
    span: int  # the number of moves, padded to whole vectors
    occupation: int  # offset of one byte per flavour and site
    centres: int  # of an integer for each flavour
    hop_counts: int  # of one byte per flavour and move
    group_sums: int
    shared: int
    available: int
    own: int
    size: int  # doubles per walker
    moves: Ints  # per move: its sites, the same move on the two next bonds, ...
    around: Ints  # per move: the four sites around its bond, and the first move of each of the five bonds
    parts: Ints  # per flavour: OWN, or ODD if it is unlike the commonest
    kinds: Ints  # per flavour, of its own terms
    site_rows: Ints  # where each site's row starts in a table of factors
    # A move changes the potential by its constant + Σ slope × density over a few sites.
    potential_sites: Ints
    potential_slopes: Floats
    potential_constants: Floats
    is_dense: bool  # those sites are all, in their order
    # The potential itself is Σ_x density[x] × (field[x] + ½ Σ pair × density over x's partners).
    partner_sites: Ints
    partner_pairs: Floats
    field: Floats
    constant: float
    # What is left of it where flavours differ. Otherwise these are empty.
    flavor_field: Floats
    flavor_pair: Floats


def groups_of(model: Model) -> int:
    return 2 * model.sites // GROUP * is_long(model)


def is_folded(model: Model) -> bool:
    return model.flavors <= 2 and not is_long(model)


def walker_offsets(model: Model) -> tuple[int, int, int, int, int, int, int, int]:
    """Those that `Lattice` lists, from `occupation` to `size`."""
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
    """A view, indexed by walker, flavour and site."""
    flat = walkers.view(np.uint8)[:, 8 * lattice.occupation :][:, : lattice.flavors * lattice.sites]
    return flat.reshape(len(walkers), lattice.flavors, lattice.sites)


def factor_shape(model: Model) -> tuple[int, int]:
    """Stored rows, per site or bond, of a table of factors, and their length.

    On a uniform ring each row is the first one rotated, so one long row serves all and stays in the fastest cache.
    """
    span = padded(2 * model.sites)
    return (1, padded(2 * model.sites + span)) if has_one_row(model) else (model.sites, span)


def _sparse_rows(table: Floats) -> tuple[Ints, Floats]:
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
