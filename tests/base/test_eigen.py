import numpy as np
import pytest
import scipy.linalg

import gnmc
from gnmc.base.eigen import eigenpairs
from gnmc.physics.mean_field import hopping_matrix
from gnmc.solvers.exact import lanczos
from tests.support import point, spec


def test_the_clustered_levels_of_a_crystal_are_found():
    """Divide and conquer fails on some of these."""
    model = point(name="hubbard", sites=142, particles=83, u=9120).model
    crystals = [np.argsort(np.argsort((np.arange(142) + shift) * 83 % 142)) < 83 for shift in range(3)]
    matrices = hopping_matrix(model, 0) + np.array([np.diag(18240.0 * crystal - 4560) for crystal in crystals])
    levels, vectors = eigenpairs(matrices)
    np.testing.assert_allclose(vectors * levels[:, None] @ vectors.swapaxes(1, 2), matrices, atol=1e-8)


@pytest.mark.parametrize("keys", [{"observables": ["density_correlator"]}, {"temperature": 0.5}], ids=str)
def test_exact_results_are_the_same_by_the_qr_algorithm(monkeypatch, keys):
    def fail(*arrays, lapack_driver=None, **options):
        if lapack_driver or "select" in options:
            return scipy.linalg.eigh_tridiagonal(*arrays, lapack_driver=lapack_driver or "auto", **options)
        raise np.linalg.LinAlgError

    (expected,) = gnmc.diagonalize(spec(sites=6, **keys), cores=1)
    for module, name in ((np.linalg, "eigh"), (lanczos, "eigh_tridiagonal")):
        monkeypatch.setattr(module, name, fail)
    (found,) = gnmc.diagonalize(spec(sites=6, **keys), cores=1)
    assert found.energy.value == pytest.approx(expected.energy.value, abs=1e-10)
    assert found.observables == pytest.approx(expected.observables, abs=1e-8)
