"""The ground state as a vector, for users who want to compute with it."""

from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError
from gnmc.base.threads import worker_threads
from gnmc.physics.model import Model
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import ground_state, levels_of
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.sectors import plain_sector
from gnmc.solvers.exact.size import shortage_for_whole_space


@dataclass(frozen=True)
class StateVector:
    """The ground state, or one state of a degenerate lowest level.

    Attributes
    ----------
    vector
        The normalised amplitudes.
    basis
        The occupations of each basis state, by [state, flavour, site]. A basis state is the product of its creation
        operators on the vacuum, in the order of the flavours, and within each flavour in the order of the sites.
    """

    vector: Floats
    basis: Array


def state_of(model: Model) -> StateVector:
    """Diagonalize the model without the use of any symmetry. A run file does not store the vector."""
    if model.temperature:
        raise InputError(f"{model} has a temperature, and so no single state. Leave model.temperature out.")
    if cause := shortage_for_whole_space(model):
        raise InputError(f'{cause}. Use fewer sites or flavours, or method = "dmrg".')
    with worker_threads(1) as pool:
        matrix = SectorMatrix(Basis(model, plain_sector(model), pool))
        level = ground_state(matrix) if model.is_sign_free else next(levels_of(matrix))
        return StateVector(level.vector, np.concatenate(matrix.basis.over_occupations(lambda _, one: one)))
