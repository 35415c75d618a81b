"""This module gives the ground state of a stored run, for users who want to go on with TeNPy."""

from dataclasses import dataclass

from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS

from gnmc.base.arrays import Ints
from gnmc.solvers.dmrg.chain import chain_of
from gnmc.solvers.dmrg.course import Course
from gnmc.solvers.dmrg.packing import unpack
from gnmc.solvers.dmrg.reading import GroundLevels
from gnmc.solvers.dmrg.settings import DmrgPoint


@dataclass(frozen=True)
class MatrixProductState:
    """The state of the last sweep. It is neither extrapolated nor averaged over the symmetries.

    Attributes
    ----------
    mps
        TeNPy's MPS. A tensor that holds flavour a has the operators `Na`, `Ca` and `Cda`, with a counted from 0.
    order
        The site of the lattice that each tensor belongs to.
    tensors
        The index of the tensor that holds each flavour and site, by [flavour, site].
    hamiltonian
        TeNPy's MPO of the model.
    """

    mps: MPS
    order: list[int]
    tensors: Ints
    hamiltonian: MPO


def state_of(point: DmrgPoint, course: Course) -> MatrixProductState:
    ordering, chain = point.ordering, chain_of(point.ordering)
    mps = GroundLevels(chain, [unpack(chain, course.states[index]) for index in course.indices(of_ground=True)]).state
    order = [ordering.orbitals_of(tensor)[1] for tensor in range(ordering.length)]
    return MatrixProductState(mps, order, ordering.tensors.copy(), chain.hamiltonian.copy())
