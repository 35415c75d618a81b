"""This module computes the susceptibility to a dimerisation, from a correction vector.

`observables/catalogue/dimerisation.py` defines the operator D. For a state ψ of energy E, let b = (D − ⟨D⟩) ψ. The
*correction vector* x solves (H − E) x = b, and the susceptibility is (2/L) ⟨b|x⟩. That x maximises Hylleraas's
functional 2 ⟨b|x⟩ − ⟨x|H − E|x⟩, and the maximum is ⟨b|x⟩. So x is written as an MPS, and sweeps raise the functional
for one pair of tensors after another, just as they lower the energy of a ground state. An error of x enters only as its
square, and no finite dimerisation is needed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tenpy.algorithms.mps_common import TwoSiteH
from tenpy.linalg import np_conserved as npc
from tenpy.linalg.truncation import svd_theta
from tenpy.networks.mpo import MPO, MPOEnvironment
from tenpy.networks.mps import MPS

from gnmc.observables.catalogue.dimerisation import can_reverse_dimerisation
from gnmc.solvers.dmrg.chain import Chain
from gnmc.solvers.dmrg.course import remaining_change
from gnmc.solvers.dmrg.subspace import matrix_of
from gnmc.solvers.dmrg.sweep import truncation

_FEWEST_SWEEPS, _MOST_SWEEPS = 3, 12
_LOCAL_STEPS = 8  # the steps of conjugate gradients for one pair of tensors
_SOLVED = 1e-7  # the relative residual at which those steps end early
_SETTLED = 1e-9  # sweeps end once the relative change still to come is below this plus the discarded weight
_NOTHING = 1e-12  # a smaller ⟨b|b⟩, in units of the hopping squared, counts as zero
_MOST_SHARE = 0.05  # if more than this share of ⟨D²⟩ lies within the lowest level, no value is given


class Response(NamedTuple):
    susceptibility: float
    doubt: float  # the part of the error that a comparison of stages may miss
    discarded_weight: float  # of the correction vector, in its last sweep


class _UnstableError(Exception):
    """H − E is not positive on the correction vector, so the functional has no maximum."""


def _dimerisation(chain: Chain, offset: float = 0.0) -> MPO:
    """Return D + offset."""
    model, terms = chain.model, chain.model.hamiltonian
    no_forces = {name: np.zeros_like(getattr(terms, name)) for name in ("field", "pair", "flavor_pair")}
    hopping = terms.hopping * model.stagger[: model.bonds]
    return chain.operator(replace(terms, hopping=hopping, constant=offset, **no_forces))


def _dot(one: npc.Array, other: npc.Array) -> float:
    return float(npc.inner(one, other, "range", do_conj=True))


def _improved(operator: Callable[[npc.Array], npc.Array], source: npc.Array, guess: npc.Array) -> npc.Array:
    """Return the solution of operator(x) = source after a few steps of conjugate gradients."""
    solution, residual = guess, source - operator(guess)
    direction, size, enough = residual, _dot(residual, residual), _SOLVED**2 * _dot(source, source)
    for _ in range(_LOCAL_STEPS):
        if size <= enough:
            break
        image = operator(direction)
        if (curvature := _dot(direction, image)) <= 0:
            raise _UnstableError
        solution, residual = solution + size / curvature * direction, residual - size / curvature * image
        before, size = size, _dot(residual, residual)
        direction = residual + size / before * direction
    return solution


class _CorrectionVector:
    """The correction vector x is `norm` times the normalised MPS `vector`.

    It begins as zero, in the bases that ψ has on each bond. H − E vanishes on ψ and on any other state of its level. So
    a projector on each of those states, times the hopping, is added to the operator, which keeps them out of x.
    """

    def __init__(self, chain: Chain, source: MPO, level: Sequence[MPS], energy: float, dimension: int) -> None:
        self.vector, self.norm = level[0].copy(), 0.0
        self._chain, self._dimension = chain, dimension
        terms, identity = chain.model.hamiltonian, chain.power(np.zeros_like(chain.model.hamiltonian.field), 0)
        excitation = chain.operator(replace(terms, constant=terms.constant - energy))
        self._excitation = MPOEnvironment(self.vector, excitation, self.vector)
        self._source = MPOEnvironment(self.vector, source, level[0])
        self._overlaps = [MPOEnvironment(self.vector, identity, self._like_the_vector(state)) for state in level]

    def _like_the_vector(self, state: MPS) -> MPS:
        """Return the state with the vector's charges on its outer bonds, or else TeNPy would copy the vector."""
        state = state.copy()
        state.gauge_total_charge(None, *self.vector.outer_virtual_legs())
        return state

    def sweep(self) -> tuple[float, float]:
        """Go from the first tensor to the last and back. Return the functional, and the discarded weight."""
        last, discarded = self.vector.L - 2, 0.0
        for index in (*range(last), *range(last, -1, -1)):
            functional, weight = self._update(index)
            discarded += weight / 2
        return functional, discarded

    def _update(self, index: int) -> tuple[float, float]:
        """Improve one pair of tensors. Return the functional, if it is the first pair, and the discarded weight."""
        local = TwoSiteH(self._excitation, index, combine=True)

        def projected(environment: MPOEnvironment) -> npc.Array:
            return local.combine_theta(TwoSiteH(environment, index).matvec(environment.ket.get_theta(index, 2)))

        source, states = projected(self._source), list(map(projected, self._overlaps))

        def operator(theta: npc.Array) -> npc.Array:
            image = local.matvec(theta)
            for state in states:
                image.iadd_prefactor_other(self._chain.model.mean_hopping * _dot(state, theta), state)
            return image

        guess = local.combine_theta(self.vector.get_theta(index, 2))
        theta = _improved(operator, source, self.norm * guess)
        functional = 2 * _dot(source, theta) - _dot(theta, operator(theta)) if index == 0 else math.nan
        self.norm = float(npc.norm(theta))
        discarded = self._store(index, theta / self.norm if self.norm else guess)
        return functional, discarded

    def _store(self, index: int, theta: npc.Array) -> float:
        """Split a pair of tensors, and return the weight that this discards."""
        charges = [self.vector.get_B(index, None).qtotal, None]
        left, values, right, error, _ = svd_theta(theta, truncation(self._dimension), charges, ["vR", "vL"])
        self.vector.set_B(index, left.split_legs("(vL.p0)").ireplace_label("p0", "p"), "A")
        self.vector.set_B(index + 1, right.split_legs("(p1.vR)").ireplace_label("p1", "p"), "B")
        self.vector.set_SR(index, values)
        for environment in (self._excitation, self._source, *self._overlaps):
            environment.del_LP(index + 1)
            environment.del_RP(index)
        return float(error.eps)


def response_of(
    chain: Chain, level: Sequence[MPS], energy: float, energy_error: float, dimension: int
) -> Response | None:
    """Return the susceptibility of a state, or None if the state is too far from a single, symmetric ground state.

    Parameters
    ----------
    level
        The state, and after it any others that its energy's error can't tell from it.
    energy, energy_error
        The state's ⟨H⟩, and how far the ground state may lie below that.
    dimension
        The most states that a bond of the correction vector may keep.
    """
    model, dimerisation = chain.model, _dimerisation(chain)
    mean, *others = matrix_of(dimerisation, level)[0]
    variance = float(dimerisation.variance(level[0], mean))
    # A mean that symmetry forbids shows that the state is a mixture of two levels which D connects.
    forbidden = mean**2 if can_reverse_dimerisation(model) else 0.0
    if variance + forbidden < _NOTHING * model.mean_hopping**2:
        return Response(0.0, 0.0, 0.0)
    share = (forbidden + np.sum(np.square(others))) / (variance + forbidden)
    if share > _MOST_SHARE:
        return None

    correction = _CorrectionVector(chain, _dimerisation(chain, -mean), level, energy, dimension)
    functionals: list[float] = []
    while len(functionals) < _MOST_SWEEPS:
        try:
            functional, discarded = correction.sweep()
        except _UnstableError:
            return None
        functionals.append(functional)
        if len(functionals) >= _FEWEST_SWEEPS and remaining_change(functionals) <= (discarded + _SETTLED) * functional:
            break
    doubt = math.hypot(remaining_change(functionals), share * functional, correction.norm**2 * energy_error)
    return Response(2 * functional / model.sites, 2 * doubt / model.sites, discarded)
