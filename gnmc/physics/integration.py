"""Chooses the quadrature rule for thermodynamic integration. With K = H − μN and Z = Tr exp(−βK),

    ln Z(β) = ln Z(0) − ∫ ⟨K⟩ db, over the inverse temperatures b from 0 to β.

Z(0) is the number of states. Let ε be half the largest energy of one particle. ⟨K⟩ changes on every scale of b from
about 1/ε upward, so the integral is taken in x = arsinh(bε), by the rule of Gauss and Legendre.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model

MOST_NODES = 32
# The rule has a least number of nodes, and more for each unit of the range of x. docs/observables.md gives the errors
# that these numbers leave.
_FEWEST_NODES, _NODES_PER_UNIT = 6, 1.6

_Model = TypeVar("_Model", bound=Model)


@dataclass(frozen=True)
class Quadrature:
    """A rule that gives the integral of f over b as Σ weights × f(betas). Its nodes go from hot to cold."""

    betas: Floats
    weights: Floats
    # This matrix, by [order, node], turns f(betas) into the integrand's coefficients of orthonormal Legendre
    # polynomials in x.
    legendre: Floats


def log_states(model: Model) -> float:
    """Return ln Z at an infinite temperature."""
    if model.is_grand_canonical:
        return model.sites * model.flavors * math.log(2)
    return sum(math.log(math.comb(model.sites, count)) for count in model.particles)


def _largest_energy(model: Model) -> float:
    """Estimate the most by which K changes when one particle is moved or, if their number is free, added."""
    terms = model.hamiltonian
    extremes = [terms.mean_fields(np.full(terms.field.shape, filling)) for filling in (0.0, 1.0)]
    costs = np.array(extremes) - (model.chemical_potential or 0)
    spread = np.abs(costs).max() if model.is_grand_canonical else np.ptp(costs)
    return float(max(spread, model.largest_force) + 2 * terms.hopping.max())


@functools.lru_cache(maxsize=64)
def quadrature_for(model: Model) -> Quadrature:
    """Return the rule for a model at a temperature. Its nodes are rounded, so that every machine finds the same."""
    energy = float(f"{_largest_energy(model) / 2:.2g}")
    end = math.asinh(energy / model.temperature)
    count = min(_FEWEST_NODES + int(_NODES_PER_UNIT * end), MOST_NODES)
    places, weights = np.polynomial.legendre.leggauss(count)
    x = end * (places + 1) / 2
    weights = weights * np.cosh(x)
    weights /= weights.sum() * model.temperature
    polynomials = np.polynomial.legendre.legvander(places, count - 1) * np.sqrt(2 * np.arange(count) + 1)
    betas = np.array([float(f"{beta:.10g}") for beta in np.sinh(x) / energy])
    return Quadrature(betas, weights, polynomials.T * weights)


def with_absorbed_mu(model: _Model) -> _Model:
    """Return the same ensemble with −μ as a part of its potential, so that its energy is ⟨H − μN⟩."""
    if not model.chemical_potential:
        return model
    potential = np.array(model.potential or np.zeros(model.sites)) - model.chemical_potential
    return replace(model, potential=tuple(potential.tolist()), chemical_potential=0.0)


def at_node(model: _Model, node: int) -> _Model:
    """Return the model whose energy is ⟨K⟩ at one node of its quadrature."""
    return replace(with_absorbed_mu(model), temperature=1 / float(quadrature_for(model).betas[node]))
