"""This module computes the action S = x²/2 − Σ ln |det| and its gradient, where the sum runs over the flavours.

x holds the Fourier modes of the auxiliary field u, scaled so that their Gaussian weight has unit variance. It is an
array by [frequency, wave], in single precision.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import iv

from gnmc.base.arrays import Array
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.plain_fields import COMMUTATOR_WEIGHT, GAUSS_POINT
from gnmc.solvers.fields.determinant import Determinant, singles
from gnmc.solvers.fields.kicks import Bonds, differentiate, make_kicks
from gnmc.solvers.fields.modes import in_frequency, in_time, squared_norm, waves_of
from gnmc.solvers.fields.slater import REACH, Steps


class Field(NamedTuple):
    """A field holds the modes x of one configuration, with its action S and the gradient ∂S/∂x."""

    modes: Array
    action: float
    gradient: Array


class Action:
    """An action evaluates S for fields that have `kicks` kicks at the time step `step`."""

    def __init__(self, model: GrossNeveu, step: float, kicks: int) -> None:
        waves, sites = waves_of(model), model.sites
        self.step, self.shape = step, (kicks, sites - 1)
        to_sites = (waves.shapes * np.sqrt(step * waves.attractions)).T
        self._to_sites = np.ascontiguousarray(to_sites, np.float32)
        self._static = (step * (model.site_energies.mean() - model.site_energies)).astype(np.float32)

        variances = np.sum((to_sites - np.roll(to_sites, -1, axis=1)) ** 2, axis=0) * (np.arange(sites) < model.bonds)
        weights = -COMMUTATOR_WEIGHT * step * model.amplitude * np.exp(variances / 8) * (np.arange(sites) < model.bonds)
        self._bonds = Bonds(weights.astype(np.float32), variances.astype(np.float32), singles(2, sites + 1))

        # On an infinite chain with the hopping t, the free propagator over the time τ has the entry I_d(2tτ) at the
        # distance d, where I_d is the modified Bessel function. The stencils are divided by their central entries I_0.
        times = 2 * step * np.array([GAUSS_POINT, 1 - 2 * GAUSS_POINT, 2 * GAUSS_POINT])
        entries = iv(np.arange(REACH + 1), 2 * model.amplitude * times[:, None])
        self._log_centres = np.log(entries[:, 0])
        # A kernel reads one entry beyond the last kick of an odd chain.
        rows = (singles(kicks + 1, sites)[:-1] for _ in range(4))
        self.steps = Steps((entries[:, 1:] / entries[:, :1]).astype(np.float32), *rows)

    def log_scale(self, blocks: int) -> float:
        """Return the logarithm of the factor that each block lacks because the stencils' centres are scaled to 1."""
        pairs = self.shape[0] // (2 * blocks)
        return float(self._log_centres @ [2, pairs, pairs - 1])

    def on_sites(self, modes: Array) -> Array:
        """Return the field u by [kick, site]. It includes −ε times the model's potential, less the potential's mean."""
        field = in_time(modes) @ self._to_sites
        field += self._static
        return field

    def modes_of(self, field: Array) -> Array:
        """Return the modes x of a field u. This is the inverse of `on_sites`."""
        norms = np.einsum("ij,ij->i", self._to_sites, self._to_sites)
        return in_frequency((field - self._static) @ self._to_sites.T / np.maximum(norms, np.float32(1e-30)))

    def propagate(self, field: Array, determinants: Sequence[Determinant]) -> tuple[float, Array]:
        """Compute the determinants' states in the field u. Return Σ ln |det| over all flavours, and exp(u/2)."""
        with np.errstate(over="ignore"):
            roots = np.exp(np.float32(0.5) * field)
        make_kicks(self.steps, self._bonds, field, roots)
        return sum(one.evaluate(self.steps) for one in determinants), roots

    def __call__(self, modes: Array, determinants: Sequence[Determinant]) -> Field:
        field = self.on_sites(modes)
        log_weight, roots = self.propagate(field, determinants)
        differentiate(self.steps, self._bonds, field, roots)
        with np.errstate(invalid="ignore", over="ignore"):
            pull = in_frequency(self.steps.by_site @ self._to_sites.T)
        return Field(modes, squared_norm(modes) / 2 - log_weight, np.subtract(modes, pull, out=pull))
