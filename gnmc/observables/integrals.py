"""Computes the free energy F and the entropy S by thermodynamic integration.

The data are the energies at the higher temperatures that `physics/integration.py` chooses as the nodes of a quadrature
rule. Z is the partition function, and T is the temperature.
"""

import math
from collections.abc import Mapping

import numpy as np

from gnmc.base.estimate import TRUNCATION, Estimate, propagated
from gnmc.physics.integration import log_states, quadrature_for
from gnmc.physics.model import Model
from gnmc.physics.partners import ABSORBED, ITSELF, NODES

_FREE_ENERGY = "free_energy"
_CLEAR = 2.0  # a Legendre coefficient counts only as far as it exceeds this many of its errors


def _factor(model: Model, name: str) -> float:
    """Return the coefficient of ln Z in an observable."""
    return -model.temperature if name == _FREE_ENERGY else 1.0


def integral_coefficients(model: Model, name: str) -> dict[str, float]:
    """Return the coefficient of each partner's total energy. F is −T ln Z, and S is ln Z + ⟨H − μN⟩/T."""
    weights = -_factor(model, name) * quadrature_for(model).weights
    coefficients = dict(zip(NODES, weights.tolist(), strict=False))
    if name != _FREE_ENERGY:
        coefficients[ABSORBED if model.chemical_potential else ITSELF] = 1 / model.temperature
    return coefficients


def quadrature_error(model: Model, energies: Mapping[str, Estimate]) -> float:
    """Estimate the error that the quadrature leaves in ln Z.

    A rule with n nodes shows the integrand's first n Legendre coefficients, and its error is about the coefficient of
    order 2n. That is extrapolated from the fall between the orders n/2 and n, as far as they stand out of the noise.
    """
    legendre = quadrature_for(model).legendre
    at_nodes = [energies[partner] for partner in NODES[: len(legendre)]]
    values, errors = np.array([(one.value, one.error) for one in at_nodes]).T
    squares, variances = (legendre @ (values - values[-1])) ** 2, legendre**2 @ errors**2
    half = len(legendre) // 2
    last = math.sqrt(max(squares[-2:].sum() - _CLEAR**2 * variances[-2:].sum(), 0))
    middle = math.sqrt(squares[half - 2 : half].sum())
    return last * (last / middle) ** 2 if last < middle else last


def integral(model: Model, name: str, energies: Mapping[str, Estimate]) -> Estimate:
    """Return the free energy or the entropy, given each partner's total energy. Its error includes the quadrature's."""
    terms = [(weight, energies[partner]) for partner, weight in integral_coefficients(model, name).items()]
    factor = _factor(model, name)
    value = math.fsum([factor * log_states(model), *(weight * energy.value for weight, energy in terms)])
    return propagated(value, terms).widened(abs(factor) * quadrature_error(model, energies), TRUNCATION)
