"""This module finds the levels in the space that a few states span, by the method of Rayleigh and Ritz.

DMRG tends to stay in one of several competing states, since each alone is less entangled than their sum. Their lowest
combination includes the tunnelling between them, and any preference that a small field gives to one.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from tenpy.networks.mpo import MPO, MPOEnvironment
from tenpy.networks.mps import MPS

from gnmc.base.arrays import Floats

_DEPENDENT = 1e-6  # an eigenvalue of the overlaps below which a direction is lost to rounding
_NO_SHARE = 1e-7  # a state with a smaller coefficient is left out of a combination


def matrix_of(operator: MPO | None, states: Sequence[MPS]) -> Floats:
    """Return a symmetric operator's matrix elements between the states, or their overlaps if it is None."""
    matrix = np.eye(len(states))
    pairs = itertools.combinations_with_replacement if operator else itertools.combinations
    for row, column in pairs(range(len(states)), 2):
        bra, ket = states[row], states[column]
        element = MPOEnvironment(bra, operator, ket).full_contraction(0) if operator else bra.overlap(ket)
        matrix[row, column] = matrix[column, row] = np.real(element)
    return matrix


def levels_in(hamiltonian: MPO, states: Sequence[MPS]) -> tuple[Floats, Floats]:
    """Return the energies in rising order, and each level's coefficients as a column."""
    norms, directions = np.linalg.eigh(matrix_of(None, states))
    basis = directions[:, norms > _DEPENDENT] / np.sqrt(norms[norms > _DEPENDENT])
    energies, vectors = np.linalg.eigh(basis.T @ matrix_of(hamiltonian, states) @ basis)
    return energies, basis @ vectors


def combination(states: Sequence[MPS], coefficients: Floats) -> MPS:
    """Return the normalised sum of the states with these coefficients."""
    terms = [(state, factor) for state, factor in zip(states, coefficients, strict=True) if abs(factor) > _NO_SHARE]
    total, scale = terms[0]
    for state, factor in terms[1:]:
        total, scale = total.add(state, scale, factor, cutoff=1e-12), 1.0
    if len(terms) > 1:
        total.norm = 1.0
    return total
