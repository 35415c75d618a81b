"""The operators of the chiral gap's basis, and the rows of their matrix correlator."""

import numpy as np
import pytest

from gnmc.physics.matrix_correlator import in_other_basis, matrices_of, rows_of
from gnmc.physics.operator_basis import has_vanishing_means, operator_basis
from gnmc.physics.symmetries import symmetries
from tests.support import point

MODELS = [
    {"sites": 8, "flavors": 2},
    {"sites": 8, "flavors": 3, "mass": 0.3},
    {"sites": 6, "flavors": 2, "boundary": "open"},
    {"sites": 7, "flavors": 3, "particles": [2, 2, 4]},
    {"sites": 8, "flavors": 2, "bond_hopping": [1, 0.5]},
]


def random_states(model, count):
    """Return occupations by [flavour, site, state]."""
    filled = np.arange(model.sites)[:, None] < np.array(model.particles)[:, None, None]
    return np.random.default_rng(1).permuted(np.repeat(filled, count, axis=2), axis=1).astype(np.uint8)


@pytest.mark.parametrize("keys", MODELS, ids=str)
def test_the_operators_are_independent_and_change_under_symmetries_as_sigma_does(keys):
    model = point(**keys).model
    basis, states = operator_basis(model, 32), random_states(model, 300)
    values, signs = basis.values(states), set()
    assert np.corrcoef(values[0], model.stagger @ states.sum(axis=0))[0, 1] == pytest.approx(1)
    assert np.linalg.matrix_rank(values - values.mean(axis=1, keepdims=True), 1e-2) == basis.size > 8
    for one in symmetries(model):
        images = basis.values(states[:, one.sites(model.sites)] ^ one.swaps_holes)
        for sign in (1, -1):
            if np.allclose(images[0], sign * values[0]):
                np.testing.assert_allclose(images, sign * values, atol=1e-3)
                signs.add(sign)
    assert has_vanishing_means(model) == (-1 in signs)


def test_rows_give_the_covariances_of_any_combinations():
    model, lags = point(**MODELS[1]).model, (0, 1, 2, 3, 6)
    basis, states = operator_basis(model, 10), random_states(model, 2 * 20 * 5)
    vectors = np.random.default_rng(2).normal(size=(basis.size, 3))
    row = rows_of(basis, states.reshape(*states.shape[:2], 2, 20, 5), lags).mean(axis=0)
    values = (vectors.T @ basis.values(states)).reshape(3, 2, 20, 5)
    for lag, found in zip(lags, matrices_of(in_other_basis(row, vectors), False), strict=True):
        later, earlier = (values[:, :, first : first + 14 : 2].reshape(3, -1) for first in (0, lag))
        expected = np.cov(later, earlier, bias=True)[:3, 3:]
        np.testing.assert_allclose(found, (expected + expected.T) / 2, atol=1e-5 * values.var())
