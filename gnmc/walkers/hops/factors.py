"""Turns the guide's parameters into the tables of factors that hops and rebuilds multiply by."""

import math
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, aligned_zeros, padded, pointer, shifted
from gnmc.physics.mean_field import free_state
from gnmc.physics.model import Model
from gnmc.walkers.costs import is_long
from gnmc.walkers.guides import FEATURES, Term, feature_counts
from gnmc.walkers.hops.bonds import tabulate_bonds
from gnmc.walkers.hops.centres import tabulate_centre_hops, tabulate_centres
from gnmc.walkers.hops.lattice import ODD, OWN, REACH, SHARED, SOURCE, TARGET, TO_EVEN, Lattice, factor_shape


class Factors(NamedTuple):
    parameters: Floats
    terms: Floats  # [parameter, feature], with the kinds of features at these offsets:
    same: int
    odd: int
    total: int
    linear: int
    square: int
    bond: int
    centre: int
    total_centre: int
    order: int
    has_same: bool
    has_far_shared: bool
    amplitude: float
    free_pairs: Floats
    free_single: Floats
    # The rest follows from the parameters.
    coefficients: Floats  # of the features
    empty: Floats  # `shared` for a lattice without particles
    insert: Floats  # [part, site, move]: the effect of a particle on that site
    hop: Floats  # [part, hop, move]: the effect of a hop
    order_ratios: Floats  # [particles on even sites, lane]
    bond_ratios: Floats  # both are empty if no term is a table over bonds
    bond_hops: Floats
    centre_ratios: Floats  # [centre, lane]; both are empty without such terms. Row L is for a flavour without them.
    centre_hops: Floats  # [centre, direction, lane]
    total_centre_ratios: Floats
    far: Floats  # [part, bond × bond]: on a long lattice, the log of what `hop` leaves out, for moves 2n


def make_factors(model: Model, terms: list[Term], parameters: list[float]) -> Factors:
    counts = feature_counts(model)
    for kind in ("bond", "centre", "total_centre"):
        counts[kind] *= any(kind in term for term in terms)
    *offsets, size = np.cumsum([0, *(padded(counts[kind]) for kind in FEATURES)]).tolist()
    table = aligned_zeros(len(terms), size)
    for row, term in zip(table, terms, strict=True):
        for kind, values in term.items():
            start = offsets[FEATURES.index(kind)]
            row[start : start + len(values)] = values
    same, odd, total, linear, square, bond, centre, total_centre, order = offsets
    (rows, length), parts = factor_shape(model), 2 + (len(set(model.particles)) > 1)
    order_ratios = aligned_zeros(counts["order"], LANES)
    order_ratios[:] = 1
    centres, total_centres = (counts[kind] and counts[kind] + 1 for kind in ("centre", "total_centre"))
    return Factors(
        np.array(parameters, float),
        table,
        same,
        odd,
        total,
        linear,
        square,
        bond,
        centre,
        total_centre,
        order,
        bool(table[:, same:total].any()),
        bool(table[:, total + REACH : linear].any()),
        model.hamiltonian.amplitude,
        *free_state(model),
        aligned_zeros(size),
        aligned_zeros(padded(2 * model.sites)),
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
def pair_term(lattice: Lattice, factors: Factors, part: int, x: int, y: int) -> float:
    """U_xy, where that part of ln Φ is ½ Σ U_xy n_x n_y."""
    distance, count = abs(x - y), 1
    if lattice.bonds == lattice.sites:
        distance = min(distance, lattice.sites - distance)
        count += 2 * distance == lattice.sites
    if part != SHARED:
        # For one flavour the diagonal is ours to choose. The neighbour's value keeps all of `own` at one scale, so
        # that sums of it do not cancel.
        if distance == 0:
            y, distance = (x + 1 if x + 1 < lattice.sites else x - 1), 1
        odd = factors.coefficients[factors.odd + distance] if part == ODD else 0.0
        return factors.free_pairs[x, y] + count * (factors.coefficients[factors.same + distance] + odd)
    if distance == 0:
        return 2 * (factors.coefficients[factors.total] + factors.coefficients[factors.square + x])
    return count * factors.coefficients[factors.total + distance]


@routine
def tabulate(lattice: Lattice, factors: Factors) -> None:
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
        factors.empty[move] = factors.amplitude * math.exp(exponent)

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
    moves, count = lattice.moves, 2 * lattice.sites
    parts, rows, length = factors.insert.shape
    for turn in range(parts):
        part = (SHARED + turn) % parts  # the others may need this one
        for site in range(rows):
            for move in range(count):
                x, y = moves[move, SOURCE], moves[move, TARGET]
                exponent = pair_term(lattice, factors, part, y, site) - pair_term(lattice, factors, part, x, site)
                factors.insert[part, site, move] = math.exp(exponent)
            for move in range(count, length):
                factors.insert[part, site, move] = factors.insert[part, site, move - count]
        for bond in range(rows):
            for move in range(length):
                if rows == 1:  # a ring: the next site's row is this one, rotated
                    arrival = factors.insert[part, 0, move - 2 if move >= 2 else move + count - 2]
                else:
                    arrival = factors.insert[part, (bond + 1) % rows, move]
                ratio = arrival / factors.insert[part, bond, move]
                if part != SHARED and lattice.folded:
                    ratio *= factors.hop[SHARED, 2 * bond, move]
                distance = abs(move % count // 2 - bond)
                if lattice.groups and REACH < distance < (lattice.sites - REACH if rows == 1 else lattice.sites):
                    if move % 2 == 0:
                        factors.far[part, (bond * length + move) // 2] = math.log(ratio)
                    ratio = 1.0
                factors.hop[part, 2 * bond, move] = ratio
                factors.hop[part, 2 * bond + 1, move] = 1 / ratio
