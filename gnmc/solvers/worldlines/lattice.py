"""A model's Hamiltonian as the tables of a sweep, with the updates that it needs."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.hamiltonian import Hamiltonian
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetries, symmetries_of
from gnmc.solvers.worldlines.settings import SEARCHED_SITES, binding_force
from gnmc.solvers.worldlines.updates.layout import Lattice

_MOST_PAIRS = 64  # of neighbouring flavours, that each may be exchanged with


def _edges(model: Model, pair: Floats) -> tuple[Array, Floats]:
    bonds = (np.arange(model.bonds)[:, None] + [0, 1]) % model.sites
    far = np.argwhere(np.triu(pair, 1) * (model.neighbours(1) + model.neighbours(1).T == 0))
    ends = np.concatenate([bonds, far])
    return ends, pair[*ends.T] / (2 if model.bonds == model.sites == 2 else 1)  # that ring has two bonds for one pair


def _loop_flavors(model: Model, terms: Hamiltonian) -> list[tuple[int, int, int]]:
    """With more than two flavours, worms suffice where forces are weaker than the hopping."""
    on_site, hopping, found = terms.pair.diagonal().mean(), terms.hopping.mean(), []
    for a, b in itertools.combinations(range(model.flavors), 2):
        if b - a <= _MOST_PAIRS:
            force = on_site + terms.flavor_pair[a, b]
            if abs(force) >= hopping or (model.flavors == 2 and force):
                found.append((a, b, 0))
            if force < 0 and model.flavors == 2:
                found.append((a, b, 1))
    return found


def _exchanges(model: Model, terms: Hamiltonian) -> list[tuple[int, int]]:
    """Return the pairs of flavours whose exchange keeps any fixed numbers of particles, and is not a symmetry."""
    return [
        (a, b)
        for a, b in itertools.combinations(range(model.flavors), 2)
        if terms.flavor_kinds[a] != terms.flavor_kinds[b]
        and (model.is_grand_canonical or model.particles[a] == model.particles[b])
    ]


def _moves(model: Model, terms: Hamiltonian, neutral: Floats) -> list[tuple[int, int, int]]:
    """None where all are symmetries, since the estimators impose those."""
    moves = symmetries_of(replace(terms, field=neutral), model.is_half_filled or model.is_grand_canonical)
    return [(one.shift, one.reflects, one.swaps_holes) for one in moves] if len(moves) > len(symmetries(model)) else []


@functools.lru_cache(maxsize=4)
def lattice_of(model: Model) -> Lattice:
    terms, site = model.hamiltonian, np.arange(model.sites)
    field, pair = terms.field - (model.chemical_potential or 0), terms.pair
    neutral = -(model.flavors * pair.sum(axis=1) + terms.flavor_pair.sum(axis=1, keepdims=True)) / 2
    ranks = np.where(site[:, None] == site, 0, np.where(pair != 0, 1, 2))
    near = np.argsort(ranks, axis=1, kind="stable")[:, : (ranks < 2).sum(axis=1).max()]
    (ends, couplings), loop_flavors = _edges(model, pair), _loop_flavors(model, terms)
    return Lattice(
        sites=model.sites,
        flavors=model.flavors,
        bonds=model.bonds,
        is_periodic=model.temperature > 0,
        is_canonical=not model.is_grand_canonical,
        field=np.ascontiguousarray(field),
        near=near.astype(np.int32, order="C"),
        forces=np.ascontiguousarray(pair[site[:, None], near]),
        flavor_pair=np.array(terms.flavor_pair),
        has_flavor_pair=bool(terms.flavor_pair.any()),
        ends=ends.astype(np.int32, order="C"),
        couplings=couplings,
        coupled=np.flatnonzero(couplings).astype(np.int32),
        strongest=float(np.abs(couplings).max()),
        has_equal_hopping=not np.ptp(terms.hopping, axis=0).any(),
        log_hopping=np.ascontiguousarray(np.log(terms.hopping)),
        loop_flavors=np.array(loop_flavors, np.int64).reshape(-1, 3),
        loop_passes=min(len(loop_flavors), model.flavors),
        is_retimed=bool(model.sites <= SEARCHED_SITES and binding_force(model) * model.time_unit > 1),
        exchanges=np.array(_exchanges(model, terms), np.int64).reshape(-1, 2),
        moves=np.array(_moves(model, terms, neutral), np.int64).reshape(-1, 3),
        hole_field=np.ascontiguousarray(2 * neutral - field),
        full_energy=float(np.sum(field - neutral)),
        chain_sites=model.sites,
        partners=np.zeros((0, 0), np.int64),
    )


def side_by_side(one: Lattice, count: int) -> Lattice:
    """So many copies, which do not feel each other."""

    def numbered(sites: Array) -> Array:
        return np.concatenate([sites + copy * one.sites for copy in range(count)])

    couplings = np.concatenate([np.tile(part, count) for part in np.split(one.couplings, [one.bonds])])
    return one._replace(
        sites=count * one.sites,
        bonds=count * one.bonds,
        field=np.tile(one.field, count),
        near=numbered(one.near),
        forces=np.tile(one.forces, (count, 1)),
        ends=np.concatenate([numbered(part) for part in np.split(one.ends, [one.bonds])]),
        couplings=couplings,
        coupled=np.flatnonzero(couplings).astype(np.int32),
        log_hopping=np.tile(one.log_hopping, count),
        exchanges=one.exchanges[:0],
        moves=one.moves[:0],
        hole_field=np.tile(one.hole_field, count),
        partners=np.zeros((one.flavors, count * one.sites), np.int64),
    )
