"""Symmetries, against dense matrices."""

import itertools

import numpy as np
import pytest

from gnmc.base.table import Table
from gnmc.physics.hamiltonian import Hamiltonian
from gnmc.physics.hubbard import Hubbard
from gnmc.physics.symmetries import Operation, symmetries, symmetries_of
from gnmc.solvers.exact.solve import solve as solve_model
from tests import plain
from tests.support import point


def any_pairs(pair, particles, boundary="open", **keys):
    keys = {"sites": len(pair), "flavors": len(particles), "particles": tuple(particles), "mass": 0.0} | keys
    return Hubbard(pair=Table.of((pair + pair.T) / 2), boundary=boundary, **keys)


def test_a_pair_table_breaks_the_reflection():
    bonds = np.diag([0.0, 1, 2, 3, 4], 1)
    assert solve_model(any_pairs(bonds + bonds.T, [2])).energy.value == pytest.approx(-2.910942, abs=1e-6)


def random_model(seed):
    """Each term keeps a random subgroup of the lattice's moves."""
    random = np.random.default_rng(seed)
    sites, boundary = int(random.integers(2, 7)), random.choice(["auto", "open", "periodic", "antiperiodic"])

    def symmetric(values):
        for _ in range(random.integers(3)):
            image = (random.integers(sites) + random.choice([1, -1]) * np.arange(sites)) % sites
            for _ in range(60):
                values = np.maximum(values, values[np.ix_(*[image] * values.ndim)])
        return values

    pair = symmetric(random.normal(size=(sites, sites)))
    particles = [sites // 2] * 2 if random.random() < 0.6 else random.integers(0, sites + 1, 2).tolist()
    potential = [
        (pair.diagonal() - (pair + pair.T).sum(axis=1)) / 2,
        symmetric(random.normal(size=sites)),
        np.zeros(sites),
    ][seed % 3]
    terms = {
        "bond_hopping": tuple(np.exp(symmetric(random.normal(size=sites)) / 2)[: sites - (boundary == "open")]),
        "flavor_hopping": (1.0, 0.6),
        "flavor_potential": Table.of([symmetric(random.normal(size=sites)), np.zeros(sites)]),
    }
    terms = {name: value for name, value in terms.items() if random.random() < 0.25}
    return any_pairs(pair, particles, str(boundary), potential=tuple(potential), mass=0.3 * (seed % 4 == 0), **terms)


def test_every_symmetry_commutes_with_a_random_hamiltonian():
    kinds = set()
    for model in map(random_model, range(150)):
        basis, matrix = plain.hamiltonian(model)
        levels = [level.value for level in solve_model(model, levels=3).levels]
        assert levels == pytest.approx(np.linalg.eigvalsh(matrix)[:3], abs=1e-9), model
        bosonic, index = np.where(np.eye(len(basis)), matrix, -np.abs(matrix)), [state.tobytes() for state in basis]
        for one in symmetries(model) if model.is_sign_free else ():
            images = [index.index((state[:, one.sites(model.sites)] ^ one.swaps_holes).tobytes()) for state in basis]
            np.testing.assert_allclose(bosonic[np.ix_(images, images)], bosonic, atol=1e-12)
            kinds.add((one.shift > 0, one.reflects, one.swaps_holes))
    assert len(kinds) >= 6


def dense(terms, basis):
    """For hard-core bosons, which is all that a sign-free chain is."""
    index, density = {state.tobytes(): row for row, state in enumerate(basis)}, basis.sum(axis=1)
    diagonal = np.einsum("sai,ai->s", basis, terms.field) + np.einsum("si,ij,sj->s", density, terms.pair, density) / 2
    matrix = np.diag(diagonal + np.einsum("sai,ab,sbi->s", basis, terms.flavor_pair, basis) / 2)
    for row, (flavor, bond) in itertools.product(range(len(basis)), np.ndindex(terms.hopping.shape)):
        after, ends = basis[row].copy(), [bond, (bond + 1) % basis.shape[2]]
        after[flavor, ends] = after[flavor, ends[::-1]]
        if (column := index[after.tobytes()]) != row:
            matrix[column, row] -= terms.hopping[flavor, bond]
    return matrix


@pytest.mark.parametrize("bonds", [3, 4])
def test_the_symmetries_are_just_the_moves_that_commute_with_every_kind_of_term(bonds):
    basis, counts = plain.states(point(sites=4).model), set()
    index = [state.tobytes() for state in basis]
    moves = [(0, False), (3, True)] if bonds == 3 else list(itertools.product(range(4), (False, True)))
    for seed in range(60):
        random = np.random.default_rng(seed)
        hopping, field, pair, on_site = (
            random.integers(2, size=shape) * (random.random() < 0.4) for shape in ((2, bonds), (2, 4), 4, 1)
        )
        pair, flavor_pair = np.diag(pair), on_site * (1 - np.eye(2))
        terms = Hamiltonian(1.0 + hopping, field - pair.sum(axis=1) * (seed % 2), pair, flavor_pair, constant=0.5)
        matrix, expected = dense(terms, basis), set()
        for one in (Operation(*move, swaps) for move in moves for swaps in (False, True)):
            images = [index.index((state[:, one.sites(4)] ^ one.swaps_holes).tobytes()) for state in basis]
            expected |= {one} if np.allclose(matrix[np.ix_(images, images)], matrix) else set()
        assert set(symmetries_of(terms, is_half_filled=True)) == expected
        counts.add(len(expected))
    assert len(counts) > 2
