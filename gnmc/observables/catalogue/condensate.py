"""Defines the condensate σ = Σ (−1)^n ρ_n / (L Nf), its fluctuations, and the chiral gap.

The chiral gap is the energy, above the ground state, of the lowest level that σ connects to the ground state.
"""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import FromMoments, Need, Observable, Values, in_the_ground_state
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA, SIGMA_2, SIGMA_4, condensate


def _binder(model: Model, moments: Floats) -> Values:
    """Return Binder's cumulant 1 − ⟨σ⁴⟩/(3 ⟨σ²⟩²), from the means of σ² and σ⁴."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return {"binder": 1 - moments[..., 1] / (3 * moments[..., 0] ** 2)}


OBSERVABLES = (
    FromMoments(
        name="condensate",
        columns=lambda _: [SIGMA],
        formula=lambda model, sigma: {"condensate": condensate(model, sigma)},
    ),
    FromMoments(
        name="condensate_squared",
        columns=lambda _: [SIGMA_2],
        formula=lambda _, square: {"condensate_squared": square[..., 0]},
    ),
    FromMoments(
        name="binder", columns=lambda _: [SIGMA_2, SIGMA_4], formula=_binder, divisor=("condensate_squared", SIGMA_2)
    ),
    Observable(name="chiral_gap", need=Need.SIGMA_IN_TIME, requirements=in_the_ground_state),
)
