"""The tables of factors that build and update the rates, and their computation from the guide's parameters."""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, aligned_zeros, padded, pointer, shifted
from gnmc.physics.mean_field import free_state
from gnmc.physics.model import Model
from gnmc.solvers.walkers.costs import is_long
from gnmc.solvers.walkers.features import ALWAYS, NEAR, Term, feature_counts, odd_flavors, own_kinds
from gnmc.solvers.walkers.hops.bonds import tabulate_bonds
from gnmc.solvers.walkers.hops.centres import tabulate_centre_hops, tabulate_centres
from gnmc.solvers.walkers.hops.lattice import ODD, OWN, REACH, SHARED, SOURCE, TARGET, TO_EVEN, Lattice, factor_shape


class Factors(NamedTuple):
    """The guide in the form that the kernels read. `tabulate` must be called after each change of `parameters`.

    The axis `part` is OWN for pairs within one flavour, SHARED for pairs in the total density, and ODD for pairs within
    an odd flavour. The module `features` defines the features and the odd flavours.
    """

    parameters: Floats
    terms: Floats  # [parameter, feature]. The next fields give the first column of each kind of feature.
    same: int
    odd: int
    total: int
    linear: int
    square: int
    near_same: int
    near_total: int
    own_linear: int
    mutual: int
    bond: int
    centre: int
    total_centre: int
    order: int
    has_same: bool  # some term depends on more than the total density
    has_far_shared: bool  # some pair term in the total density reaches REACH sites or further
    has_near: bool  # some pair term varies along the chain
    has_own_linear: bool
    amplitudes: Floats  # [bond]: the hopping amplitudes of the first flavour
    own_amplitudes: Floats  # [kind of flavour, bond]: the hopping amplitudes, divided by `amplitudes`
    free_pairs: Floats  # this and the next are the two tables of ln Φ_free, from `free_state`
    free_single: Floats
    # `tabulate` computes the remaining fields from the parameters.
    coefficients: Floats  # [feature]: the coefficient of each feature in ln Φ
    empty: Floats  # `shared` for a lattice without particles
    own_empty: Floats  # the same for `own`, by kind of flavour
    mutual_ratios: Floats  # [flavour, other flavour, 0 if it arrives or 1 if it leaves]; empty without such terms
    insert: Floats  # [part, site, move]: the factor that a particle on this site contributes to the move's rate
    hop: Floats  # [part, hop, move]: the factor by which a hop multiplies the move's rate
    order_ratios: Floats  # [particles on even sites, lane]: the factor from the terms in σ
    bond_ratios: Floats  # see `tabulate_bonds` for this and the next; both are empty without bond terms
    bond_hops: Floats
    centre_ratios: Floats  # [centre, lane]; empty without centre terms, like the next. Row L is for odd flavours.
    centre_hops: Floats  # [centre, direction, lane]
    total_centre_ratios: Floats
    far: Floats  # [part, bond × bond]: on a long lattice, the log of the factors that `hop` omits, for moves 2n


def make_factors(model: Model, terms: list[Term], parameters: list[float]) -> Factors:
    """Return the `Factors` of a guide with these terms and parameters. `tabulate` has yet to fill its tables."""
    counts = feature_counts(model)
    used = {*ALWAYS, *(kind for term in terms for kind in term)}
    used |= {"near_total"} if "near_same" in used else set()  # the kernels read both
    counts = {kind: count if kind in used else 0 for kind, count in counts.items()}
    *offsets, size = np.cumsum([0, *(padded(counts[kind]) for kind in counts)]).tolist()
    table = aligned_zeros(len(terms), size)
    for row, term in zip(table, terms, strict=True):
        for kind, values in term.items():
            start = offsets[list(counts).index(kind)]
            row[start : start + len(values)] = values
    (same, _, total, linear), hopping = offsets[:4], model.hamiltonian.hopping
    firsts = np.unique(own_kinds(model), return_index=True)[1]
    (rows, length), parts = factor_shape(model), 2 + bool(odd_flavors(model).any())
    order_ratios = aligned_zeros(counts["order"], LANES)
    order_ratios[:] = 1
    centres, total_centres = (counts[kind] and counts[kind] + 1 for kind in ("centre", "total_centre"))
    return Factors(  # type: ignore[call-arg]
        np.array(parameters, float),
        table,
        *offsets,
        bool(table[:, same:total].any() or used & {"own_linear", "mutual"}),
        bool(table[:, total + REACH : linear].any()),
        "near_same" in used,
        "own_linear" in used,
        hopping[0].copy(),
        hopping[firsts] / hopping[0],
        *free_state(model),
        aligned_zeros(size),
        aligned_zeros(padded(2 * model.sites)),
        aligned_zeros(len(firsts), padded(2 * model.sites)),
        np.ones((model.flavors if counts["mutual"] else 0, model.flavors, 2)),
        aligned_zeros(parts, rows, length),
        aligned_zeros(parts, 2 * rows, length),
        order_ratios,
        aligned_zeros(counts["bond"], LANES),
        aligned_zeros(counts["bond"], 6, LANES),
        aligned_zeros(centres, LANES),
        aligned_zeros(centres, 2, LANES),
        aligned_zeros(total_centres, LANES),
        aligned_zeros(parts, padded(rows * length // 2 + 4 * LANES) * is_long(model)),
    )


@inline
def _near_term(lattice: Lattice, factors: Factors, offset: int, x: int, y: int, distance: int) -> float:
    """Return the coefficient of the pair of sites (x, y) in the pair terms that vary along the chain."""
    if not factors.has_near or distance > NEAR:
        return 0.0
    left = min(x, y) if abs(x - y) == distance else max(x, y)
    return factors.coefficients[offset + (distance - 1) * lattice.sites + left]


@inline
def pair_term(lattice: Lattice, factors: Factors, part: int, x: int, y: int) -> float:
    """Return U_xy, where this part of ln Φ is ½ Σ U_xy n_x n_y, and n is one flavour's density or the total one."""
    distance, count = abs(x - y), 1
    if lattice.bonds == lattice.sites:
        distance = min(distance, lattice.sites - distance)
        count += 2 * distance == lattice.sites
    if part != SHARED:
        # Within one flavour U_xx cancels from the rate of every open move, so it is arbitrary. Taking the value for
        # neighbouring sites keeps all entries of `own` at one scale, so that their sums lose no precision.
        if distance == 0:
            y, distance = (x + 1 if x + 1 < lattice.sites else x - 1), 1
        odd = factors.coefficients[factors.odd + distance] if part == ODD else 0.0
        near = _near_term(lattice, factors, factors.near_same, x, y, distance)
        return factors.free_pairs[x, y] + count * (factors.coefficients[factors.same + distance] + odd) + near
    if distance == 0:
        return 2 * (factors.coefficients[factors.total] + factors.coefficients[factors.square + x])
    near = _near_term(lattice, factors, factors.near_total, x, y, distance)
    return count * factors.coefficients[factors.total + distance] + near


@routine
def tabulate(lattice: Lattice, factors: Factors) -> None:
    """Compute all tables in `factors` from its current parameters."""
    coefficients, moves = factors.coefficients, lattice.moves
    for feature in range(len(coefficients)):
        coefficients[feature] = 0.0
    for index, parameter in enumerate(factors.parameters):
        for feature in range(len(coefficients)):
            coefficients[feature] += parameter * factors.terms[index, feature]

    for move in range(2 * lattice.bonds):
        x, y = moves[move, SOURCE], moves[move, TARGET]
        exponent = coefficients[factors.linear + y] - coefficients[factors.linear + x]
        exponent += factors.free_single[y] - factors.free_single[x]
        exponent += pair_term(lattice, factors, OWN, x, x) - pair_term(lattice, factors, OWN, x, y)
        exponent += 0.5 * (pair_term(lattice, factors, SHARED, x, x) + pair_term(lattice, factors, SHARED, y, y))
        exponent -= pair_term(lattice, factors, SHARED, x, y)
        factors.empty[move] = factors.amplitudes[move // 2] * math.exp(exponent)
        for kind in range(len(factors.own_empty)):
            row = factors.own_linear + kind * lattice.sites
            rise = coefficients[row + y] - coefficients[row + x] if factors.has_own_linear else 0.0
            factors.own_empty[kind, move] = factors.own_amplitudes[kind, move // 2] * math.exp(rise)
    for pair in range(factors.mutual_ratios.size):
        pointer(factors.mutual_ratios)[pair] = math.exp(coefficients[factors.mutual + pair // 2] * (1 - 2 * (pair & 1)))

    _tabulate_pairs(lattice, factors)
    bond_table = shifted(pointer(coefficients), factors.bond)
    tabulate_bonds(lattice.flavors, bond_table, factors.bond_ratios, factors.bond_hops)
    tabulate_centres(shifted(pointer(coefficients), factors.centre), factors.centre_ratios)
    tabulate_centres(shifted(pointer(coefficients), factors.total_centre), factors.total_centre_ratios)
    tabulate_centre_hops(factors.centre_ratios, factors.centre_hops)

    ratios = factors.order_ratios
    for filling in range(len(ratios) - 1):
        up = math.exp(coefficients[factors.order + filling + 1] - coefficients[factors.order + filling])
        for lane in range(LANES):
            if moves[lane, TO_EVEN] > 0:
                ratios[filling, lane] = up
            else:
                ratios[filling + 1, lane] = 1 / up


@inline
def _tabulate_pairs(lattice: Lattice, factors: Factors) -> None:
    """Fill the tables `insert`, `hop` and `far` from the pair terms."""
    moves, count, is_ring = lattice.moves, 2 * lattice.sites, lattice.bonds == lattice.sites
    parts, rows, length = factors.insert.shape
    for turn in range(parts):
        part = (SHARED + turn) % parts  # SHARED comes first, since folded walkers include it in the others
        for site in range(rows):
            for move in range(count):
                x, y = moves[move, SOURCE], moves[move, TARGET]
                exponent = pair_term(lattice, factors, part, y, site) - pair_term(lattice, factors, part, x, site)
                factors.insert[part, site, move] = math.exp(exponent)
            for move in range(count, length):
                factors.insert[part, site, move] = factors.insert[part, site, move - count]
        for bond in range(rows):
            for move in range(length):
                if rows == 1:  # a uniform ring: the next site's row is this one, rotated
                    arrival = factors.insert[part, 0, move - 2 if move >= 2 else move + count - 2]
                else:
                    arrival = factors.insert[part, (bond + 1) % rows, move]
                ratio = arrival / factors.insert[part, bond, move]
                if part != SHARED and lattice.folded:
                    ratio *= factors.hop[SHARED, 2 * bond, move]
                distance = abs(move % count // 2 - bond)
                if lattice.groups and REACH < distance < lattice.sites - (REACH if is_ring else 0):
                    if move % 2 == 0:
                        factors.far[part, (bond * length + move) // 2] = math.log(ratio)
                    ratio = 1.0
                factors.hop[part, 2 * bond, move] = ratio
                factors.hop[part, 2 * bond + 1, move] = 1 / ratio
