"""This module finds the ground state's response to a dimerisation, by degenerate perturbation theory.

The dimerisation adds δD to H, and `observables/catalogue/dimerisation.py` defines the operator D. The susceptibility is
(2/L) ⟨0|D (H − E₀)⁻¹ D|0⟩, where the inverse leaves out the lowest level.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import SOLVED, Level, divided_by_excitation
from gnmc.solvers.exact.matrix import SectorMatrix

_SPLIT = 1e-7  # the least difference in ⟨D⟩ that counts, in units of the hopping


class Response(NamedTuple):
    """This is the response of those states of the lowest level that lie in one sector."""

    slopes: Floats  # dE/dδ of each state, in units of the hopping
    susceptibility: Estimate  # the largest among the states


def response_of(matrix: SectorMatrix, states: list[Level], pool: Executor) -> Response:
    model, sector, energy = matrix.model, matrix.basis.sector, states[0].energy
    stays = sector.after_dimerisation() == sector
    excited = matrix if stays else SectorMatrix(Basis(model, sector.after_dimerisation(), pool))
    images = -np.array([matrix.hopped(one.vector, onto=excited.basis, factors=model.stagger) for one in states])
    first_order = np.zeros((len(states), len(states)))
    if stays:
        vectors = np.array([one.vector for one in states])
        first_order = images @ vectors.T
        images -= first_order @ vectors
    lowest = states if stays else []
    corrections = np.array([divided_by_excitation(excited, lowest, energy.value, image) for image in images])
    value, size = np.linalg.eigvalsh(images @ corrections.T)[-1], np.linalg.norm(corrections)
    # The error includes the linear systems' residuals, and the effect of the energy's error on a small gap.
    error = size * (SOLVED * np.linalg.norm(images) + size * energy.error)
    susceptibility = Estimate(2 * value / model.sites, 2 * error / model.sites)
    return Response(np.linalg.eigvalsh(first_order) / model.mean_hopping, susceptibility)


def susceptibility_of(responses: Sequence[Response]) -> Estimate | None:
    """Return the susceptibility of the state that a dimerisation lowers most, or None if E₀ has a cusp at δ = 0."""
    if np.ptp(np.concatenate([one.slopes for one in responses])) > _SPLIT:
        return None
    return max(one.susceptibility for one in responses)
