"""This module measures correlators in imaginary time in one field, by Wick's theorem.

A hole's propagator ⟨c†_i(τ) c_j(0)⟩ is a product of matrices that the determinant has stored. A particle's propagator
⟨c_i(τ) c†_j(0)⟩ is computed in the same way after the transformation c_n → (−1)^n c†_n. That gives L − N fermions, here
called `holes`, in the opposite field. A density correlator is the product of the mean densities, plus the *exchange*
part, which is the product of the two propagators.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.correlators import wave_shapes
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.propagators import mode_momenta, mode_shapes
from gnmc.solvers.fields.measurements.equal_time import Local
from gnmc.solvers.fields.measurements.slices import Slices, on_slices, window_weights
from gnmc.solvers.fields.plan import FieldPlan
from gnmc.solvers.fields.settings import FieldPoint

# An origin is a slice at which a correlator begins. The longest lag spans at most this number over min(L, 128) origins,
# since each costs L³ for every lag.
_DENSEST_ORIGINS = 512


def _origins(plan: FieldPlan, margins: Sequence[int], slices: int, longest: int, stride: int) -> tuple[range, Floats]:
    """Return the slices at which a correlator begins, and their weights by reading.

    One is centred in the projection.
    """
    edge, middle = margins[0] * slices // plan.strips, (slices - longest) // 2
    origins = range(middle - (middle - edge) // stride * stride, slices - edge - longest + 1, stride)
    return origins, window_weights(np.array(origins), slices, margins, plan.strips, longest)


def _projected(matrices: Floats, shapes: Floats) -> Floats:
    """Return wᵀ matrix w by [reading, wave], summed over the parts of shapes by [site, part, wave]."""
    flat = shapes.reshape(len(shapes), -1)
    return np.sum((matrices @ flat) * flat, axis=1).reshape(len(matrices), *shapes.shape[1:]).sum(axis=1)


def _hole_matrices(one: Slices, origins: range, lags: Sequence[int]) -> Iterator[tuple[Array, float]]:
    """Yield ⟨c†_i(τ) c_j(0)⟩ by [origin, i, j] at each lag, with a factor by which it must still be multiplied."""
    for lag, (carried, factor) in zip(lags, one.carried(on_slices(one.right, origins), origins, lags), strict=True):
        yield on_slices(one.left, origins, lag) @ carried.swapaxes(1, 2), factor


class InTime:
    """This class measures those of the series `sigmas`, `correlators` and `propagators` that a point has."""

    def __init__(self, point: FieldPoint, slices: int) -> None:
        self.point, self.model, plan = point, point.model, point.plan
        self.asked = [round(time / plan.spacing) for time in point.lags]
        self.lags = sorted({*self.asked, *plan.sigma_lags})
        stride = math.ceil(max(self.lags[-1], 1) * min(self.model.sites, 128) / _DENSEST_ORIGINS)
        self.origins, self.weights = _origins(plan, plan.path_margins, slices, self.lags[-1], stride)
        self.needs_exchange = bool(point.channels or plan.sigma_lags)
        sigma = self.model.stagger / (self.model.sites * self.model.flavors)
        self.sigma_shape, self.modes = sigma[:, None, None], mode_shapes(self.model)

    def _mean(self, matrices: Array, factor: float) -> Floats:
        means = self.weights.astype(np.float32) @ matrices.reshape(len(matrices), -1)
        return factor * means.reshape(-1, *matrices.shape[1:]).astype(float)

    def _of_species(self, fermions: Slices, holes: Slices) -> tuple[Floats, Floats, Floats]:
        """Return the two propagators, and the exchange parts of the waves and of σ. The lags are the last axis."""
        model, signs = self.model, np.outer(self.model.stagger, self.model.stagger)
        propagators, waves, sigmas = [], [], []
        pairs = zip(*(_hole_matrices(one, self.origins, self.lags) for one in (fermions, holes)), strict=True)
        for lag, ((hole, hole_factor), (particle, particle_factor)) in zip(self.lags, pairs, strict=True):
            if lag == 0:  # use the anticommutator, so that it holds exactly
                particle = ((np.eye(model.sites) - hole.swapaxes(1, 2)) * signs).astype(np.float32)
            if self.point.propagators:
                both = self._mean(particle, particle_factor) * signs, self._mean(hole, hole_factor)
                propagators.append(np.stack([_projected(one, self.modes) for one in both], axis=1))
            if self.needs_exchange:
                exchange = fermions.flavors * self._mean(hole * particle, hole_factor * particle_factor) * signs
                waves.append(_projected(exchange, wave_shapes(model)))
                sigmas.append(_projected(exchange, self.sigma_shape))
        first, second, third = (
            np.stack(part, axis=-1) if part else np.zeros(0) for part in (propagators, waves, sigmas)
        )
        return first, second, third

    def _of_means(self, values: Floats, shapes: Floats) -> Floats:
        """Return the products of the waves' mean amplitudes by [reading, wave, lag], given densities by [slice, site].

        The mean of O(τ) O(0) is taken as that of O(0)² − [O(τ) − O(0)]²/2, so that a large mean adds no noise.
        """
        amplitudes = (values @ shapes.reshape(len(shapes), -1)).reshape(len(values), *shapes.shape[1:])
        first = on_slices(amplitudes, self.origins)
        products = [first**2 - (on_slices(amplitudes, self.origins, lag) - first) ** 2 / 2 for lag in self.lags]
        return np.einsum("ro,lopw->rwl", self.weights, np.array(products))

    def _channel(self, name: str, species: Sequence[Slices], local: Local, exchange: Floats) -> Floats:
        shapes, flavors = wave_shapes(self.model), self.model.flavors
        if name == "density_correlator":
            return self._of_means(local.density, shapes) + exchange
        total = exchange * (1 - 1 / flavors)
        for one, filled in zip(species, local.occupations, strict=True) if len(species) > 1 else ():
            total = total + one.flavors * self._of_means(filled - local.density / flavors, shapes)
        return total / flavors

    def __call__(self, species: Sequence[Slices], holes: Sequence[Slices], local: Local) -> dict[str, Floats]:
        point, found = self.point, dict[str, Floats]()
        asked, waves, sigmas = np.searchsorted(self.lags, self.asked), np.zeros(()), np.zeros(())
        for fermions, others in zip(species, holes, strict=True):
            is_first = fermions.determinant.species.particles == self.model.particles[0]
            if is_first or self.needs_exchange:
                propagators, own_waves, own_sigmas = self._of_species(fermions, others)
                waves, sigmas = waves + own_waves, sigmas + own_sigmas
                found |= {"propagators": propagators[..., asked]} if is_first and point.propagators else {}
        if point.channels:
            profiles = [self.weights @ on_slices(filled, self.origins) for filled in local.occupations]
            products = [self._channel(name, species, local, waves)[..., asked] for name in point.channels]
            found["correlators"] = np.column_stack([*profiles, *(one.reshape(len(one), -1) for one in products)])
        if lags := point.plan.sigma_lags:
            mean = self.weights @ on_slices(local.density, self.origins) @ self.sigma_shape[:, 0]
            products_of_sigma = (self._of_means(local.density, self.sigma_shape) + sigmas)[:, 0]
            found["sigmas"] = np.column_stack([mean, products_of_sigma[:, np.searchsorted(self.lags, lags)]])
        return found


class Poles:
    """This class measures a hole's propagator at the momenta π/L and 3π/L from a half-filled ring's Fermi point.

    The modes on either side of the Fermi point are the components of a Dirac spinor, and the trace over them is taken.
    """

    def __init__(self, model: GrossNeveu, plan: FieldPlan, slices: int) -> None:
        nearest = np.argsort(np.abs(mode_momenta(model) - np.pi / 2), kind="stable")[:4]
        self.sources = mode_shapes(model)[..., nearest].T.reshape(-1, model.sites).astype(np.float32)
        self.lags = plan.pole_lags
        self.origins, self.weights = _origins(plan, plan.pole_margins, slices, self.lags[-1], self.lags[1])

    def __call__(self, one: Slices) -> Floats:
        """Return the propagators by [reading, momentum, lag]."""
        start, ends = self.sources @ on_slices(one.right, self.origins), self.sources @ one.left
        columns = []
        for lag, (carried, factor) in zip(self.lags, one.carried(start, self.origins, self.lags), strict=True):
            traces = np.einsum("okj,okj->ok", carried, on_slices(ends, self.origins, lag)).reshape(len(start), 2, -1)
            columns.append(factor * self.weights @ traces.sum(axis=2, dtype=float))
        return np.stack(columns, axis=-1)
