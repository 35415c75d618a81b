"""This module applies the Hamiltonian within one sector.

To keep vectors real, the momenta k and −k are combined into a cosine and a sine. Each state of the basis then has two
components. Translations rotate them, and reflections change the sign of the second.
"""

import numpy as np
from scipy import sparse

from gnmc.base.arrays import Floats, Ints
from gnmc.base.eigen import eigenpairs
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.kernels import sum_neighbours


def _amplitudes(basis: Basis, factors: Floats | float) -> Floats:
    """Return the amplitudes of the basis, each times the factor of the site at its bond's left end."""
    return np.ravel(basis.amplitudes.reshape(-1, basis.model.sites) * factors)


def hop_matrix(basis: Basis, backward: int, factors: Floats | float = 1.0) -> sparse.csr_array:
    """Return Σ t factors[n] (c†_{n+1} c_n + backward × h.c.) in a plain basis, where t is the hopping.

    With `backward` = −1 it is the current, up to a factor.
    """
    starts, columns, codes, places = basis.hops_from(basis.labels, 1, backward)
    entries = basis.model.mean_hopping * _amplitudes(basis, factors)[places] * np.where(codes % 2, -1, 1)
    return sparse.csr_array((entries, columns.astype(np.int64), starts), (basis.size, basis.size))


def whole_spectrum(basis: Basis) -> tuple[Floats, Floats]:
    """Return all levels of a plain basis in rising order, and their vectors as columns."""
    # Unlike SciPy's solver, NumPy's lets other threads run meanwhile, so that one of them can handle a stop.
    return eigenpairs((sparse.diags(basis.potential) - hop_matrix(basis, 1)).toarray())


def _representation(basis: Basis, momentum: float | None) -> Floats:
    """Return the matrix by which each operation acts on a state's components.

    Without a momentum all are 1, since the signs of the hops already include the sector's characters.
    """
    operations = basis.sector.operations
    if momentum is None:
        return np.ones((len(operations), 1, 1))
    angles = momentum * np.array([operation.turn(basis.model.sites) for operation in operations])
    flips = np.array([(-1) ** operation.reflects for operation in operations])
    return np.array([[np.cos(angles), -np.sin(angles) * flips], [np.sin(angles), np.cos(angles) * flips]]).transpose(
        2, 0, 1
    )


class SectorMatrix:
    """This is the Hamiltonian in one sector, at one momentum if the sector is split by momentum."""

    def __init__(self, basis: Basis, momentum: float | None = None) -> None:
        self.basis, self.model, self.ceiling = basis, basis.model, basis.ceiling
        matrices = _representation(basis, momentum)
        self.components = matrices.shape[1]
        self.dimension = self.components * basis.size
        self._matrices = np.ascontiguousarray(np.stack([matrices, -matrices], axis=1).swapaxes(2, 3))
        self._scaled = np.zeros((basis.size + 1, self.components))
        # A state that some symmetry leaves unchanged may have only the components that this symmetry also preserves.
        self._fixed: Ints = np.zeros(0, np.int64)
        self._projectors = np.zeros((0, self.components, self.components))
        if momentum is not None:
            self._fixed, signs = basis.fixing_signs()
            self._projectors = np.tensordot(signs / np.abs(signs).sum(axis=1, keepdims=True), matrices, 1)

    def apply(self, vector: Floats) -> Floats:
        """Return H times the vector.

        Components that symmetry forbids are given the energy `ceiling`, above all levels.
        """
        basis, fixed = self.basis, self._fixed
        values, result = vector.reshape(-1, self.components), np.empty((basis.size, self.components))
        basis.in_pieces(lambda rows: np.multiply(values[rows], basis.norms[rows, None], out=self._scaled[rows]))
        self._scaled[fixed] = self._allowed(self._scaled[fixed])

        def fill(rows: slice) -> None:
            part = result[rows]
            sum_neighbours(basis.hops(rows), basis.amplitudes, self._matrices, self._scaled, part)
            part *= -self.model.mean_hopping / basis.norms[rows, None]
            part += basis.potential[rows, None] * values[rows]

        basis.in_pieces(fill)
        result[fixed] = self._allowed(result[fixed] - self.ceiling * values[fixed]) + self.ceiling * values[fixed]
        return result.reshape(-1)

    def hopped(
        self, vector: Floats, backward: int = 1, onto: Basis | None = None, factors: Floats | float = 1.0
    ) -> Floats:
        """Apply the operator that `hop_matrix` describes. If it leads to another sector, `onto` is that one's basis."""
        basis, onto, amplitudes = self.basis, onto or self.basis, _amplitudes(self.basis, factors)
        result = np.zeros((onto.size, self.components))
        self._scaled[:-1] = vector.reshape(-1, self.components) * basis.norms[:, None]

        def fill(rows: slice) -> None:
            hops = basis.hops_from(onto.labels[rows], 1, backward)
            sum_neighbours(hops, amplitudes, self._matrices, self._scaled, result[rows])

        onto.in_pieces(fill)
        return (result * (self.model.mean_hopping / onto.norms[:, None])).reshape(-1)

    def mean_hops(self, vector: Floats, distance: int) -> Floats:
        """Return ⟨c†_{n+distance} c_n + h.c.⟩ by [flavour, n].

        Only sums over entries that symmetry relates are right, since each state of the basis stands for its images too.
        """
        basis, values = self.basis, vector.reshape(-1, self.components)
        self._scaled[:-1] = values * basis.norms[:, None]

        def sums(rows: slice) -> Floats:
            starts, columns, codes, places = basis.hops_from(basis.labels[rows], distance)
            left = np.repeat(values[rows] / basis.norms[rows, None], np.diff(starts), axis=0)
            matrices = self._matrices.reshape(-1, self.components, self.components)[codes]
            return np.bincount(
                places, np.einsum("ei,eij,ej->e", left, matrices, self._scaled[columns]), len(basis.amplitudes)
            )

        return np.sum(basis.in_pieces(sums), axis=0).reshape(self.model.flavors, -1)[np.argsort(basis.sector.flavors)]

    def _allowed(self, values: Floats) -> Floats:
        return np.einsum("sij,sj->si", self._projectors, values)
