"""The loss that the Jastrow guide minimises, evaluated on a fixed sample of the walkers' states.

A *probe* is a state that is reached from a sampled one by random hops. The loss has five parts:

1. The variance of the local energy ω over the sample, as in the paper.
2. A multiple of the guide's variational energy, which is more sensitive to slow modes than Var ω is.
3. The squared change of ω from a walker to a probe one hop away. If the guide wrongly keeps the walkers out of a state,
   ω has a huge error there, but no walker visits that state to show it.
4. The same for probes up to several hops away, but only where ω is too low, which means that the guide is too small.
   Walkers rarely reach such a state, and then gain so much weight that the error bar would rest on a few events.
5. Two weak penalties on the departure from the free state: see `restraint`. Long lattices add priors that keep the
   terms smooth, and that of `long_waves`.

None of these fixes the ratio of Φ between the states of two subpopulations. Left to chance, that ratio would keep the
walkers out of one of them. So, before the walk starts, a sixth part keeps ln Φ about equal in all subpopulations.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.solvers.walkers.added_terms import is_uneven
from gnmc.solvers.walkers.features import feature_counts
from gnmc.solvers.walkers.guides import SMALL_SITES
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.tuning.long_waves import LongWaves
from gnmc.solvers.walkers.tuning.survey import hop_at_random, survey

# These constants affect the noise of a walk, but not its limit. Energies are in units of 1 / time_unit.
_ENERGY_WEIGHT = 6.0  # part 2 dominates the loss for modes below this energy, and part 1 for those above it
_NEAR_WEIGHT, _FAR_WEIGHT = 0.3, 150.0
# Part 4 tolerates an error in ω of this fraction of the rate at which a walker leaves the probe. The fourth moment of
# the weights is finite as long as the error is below ¼ of that rate.
_SLACK = 0.2
# The weight of part 4 is proportional to Var ω plus this constant. With a nearly exact guide the ordinary noise is
# small, so a rare event would dominate the error all the more.
_LEAST_STAKE = 0.01
_LEAST_RISE = 2.0  # the floor on the change of the potential energy from a walker to its probe
_BALANCE_WEIGHT = 20.0
_PINNING_WEIGHT, _PAIR_WEIGHT = 100.0, 0.1
_CURVATURE_WEIGHT, _SLOPE_WEIGHT, _FIRMER = 0.002, 0.004, 12
_CLOSE = 10  # sites. From this distance on, the pair terms are splines and so already smooth.
_PROBES = 384
_MOST_HOPS_BETWEEN_STATES = 24  # metastable states lie many hops apart, and a guide is worst midway between them


def restraint(model: Model, factors: Factors) -> Floats:
    """Return the matrix of a quadratic penalty on how much the centre terms and same-flavour terms change in a hop.

    The centre terms pin a crystal to the lattice. In a state between two vacua, or with a particle far from its hole,
    the true pinning is weak. A guide with the pinning that suits the usual states is far too small there, and no walker
    visits those states to show it. With many flavours this penalty hardly matters, and a small lattice omits it because
    it has no such states.

    If a small lattice is nearly classical, however, only rare states depend on the same-flavour pair terms. Without a
    penalty these terms would drift with the noise.
    """
    centres = (
        factors.terms[:, factors.centre : factors.total_centre],
        factors.terms[:, factors.total_centre : factors.order],
    )
    pinning = np.hstack([np.diff(terms) for terms in centres]) * (model.sites > SMALL_SITES)
    pairs = np.diff(factors.terms[:, factors.same :][:, 1 : feature_counts(model)["same"]])
    pair_weight = _PAIR_WEIGHT * min(SMALL_SITES / model.sites, 1) ** 3
    return (_PINNING_WEIGHT / model.sites * pinning @ pinning.T + pair_weight * pairs @ pairs.T) / model.time_unit**2


def _site_penalty(model: Model, factors: Factors, order: int, weight: float) -> Floats:
    """Return the matrix of a quadratic penalty on the site terms' finite differences of this order along the chain."""
    has_site_terms = is_uneven(model) or not model.is_ring
    own = factors.terms[:, factors.own_linear :][
        :, : len(factors.own_empty) * model.sites if factors.has_own_linear else 0
    ]
    rows = np.hstack([factors.terms[:, factors.linear :][:, : model.sites], own]).reshape(len(own), -1, model.sites)
    differences = np.diff(rows, order).reshape(len(own), -1) * has_site_terms
    return weight / model.time_unit**2 * differences @ differences.T


def smoothness(model: Model, factors: Factors) -> Floats:
    """Return the matrix of a penalty on the curvature of the site terms, about as strong as one walker of a sample.

    On sites that few walkers visit, noise would otherwise build barriers in the guide that keep all walkers out.
    """
    return _site_penalty(model, factors, 2, _CURVATURE_WEIGHT)


def flatness(model: Model, factors: Factors) -> Floats:
    """Return the matrix of a penalty on the slope of the site terms.

    Even a small slope confines a bound cluster or a heavy flavour, and these move too slowly to reveal the error.
    """
    may_be_heavy = model.flavors > 1 or model.hamiltonian.pair.any()
    return _site_penalty(model, factors, 1, _SLOPE_WEIGHT * may_be_heavy)


def pair_smoothness(model: Model, factors: Factors) -> Floats:
    """Return the matrix of a penalty on the curvature of the pair terms at short distances.

    Dilute particles seldom come close, so the sample barely constrains these terms. The penalty is stronger if the
    model has no force between sites that could bend them.
    """
    distances = min(feature_counts(model)["same"] - model.is_ring, _CLOSE)
    same, odd, total = (
        factors.terms[:, first:][:, 1:distances] for first in (factors.same, factors.odd, factors.total)
    )
    curvatures = np.hstack([np.diff(one, 2) for one in (same + total, odd, total)])
    weight = _CURVATURE_WEIGHT * (1 if np.triu(model.hamiltonian.pair, 1).any() else _FIRMER)
    return weight / model.time_unit**2 * curvatures @ curvatures.T


class Loss:
    """The loss on one sample, and its expansion about the current parameters.

    `penalty` is the matrix of the quadratic penalties, and a probe lies up to `most_hops` hops from its walker. Each
    subpopulation is measured from its own mean, since their energies may really differ.
    """

    def __init__(
        self,
        model: Model,
        lattice: Lattice,
        factors: Factors,
        penalty: Floats,
        states: Array,
        subpopulation: Ints,
        random: np.random.Generator,
        most_hops: int,
    ) -> None:
        self._lattice, self._factors, self._count = lattice, factors, len(states)
        self._members = 1.0 * (subpopulation[:, None] == np.unique(subpopulation))
        self._parents = random.permutation(max(len(states), _PROBES // 4))[:_PROBES] % len(states)
        probes, choices = states[self._parents], np.zeros(len(self._parents), np.int64)
        most_hops = _MOST_HOPS_BETWEEN_STATES if self._members.shape[1] > 1 and len(factors.bond_ratios) else most_hops
        hops = np.maximum(np.arange(len(probes)) * (most_hops + 1) // len(probes), 1)
        hop_at_random(probes, model.bonds, hops, random.random((len(probes), most_hops)), choices)
        self._states, self._parameters = np.concatenate([states, probes]), factors.parameters.copy()
        here = survey(lattice, factors, self._parameters, self._states, derivatives=True)
        self.variance, self._hop_rate = np.mean(self._centred(here.energy) ** 2), here.rate[: self._count].mean()

        # A probe one hop away is weighted with the amplitude that a good guide would give it in perturbation theory,
        # hopping / change of potential energy. The change of the total rate replaces that denominator if it is larger,
        # which bounds the contribution of a probe with a huge error.
        rise = np.maximum(np.abs(self._changes(here.potential)), _LEAST_RISE / model.time_unit)
        scale, self._near = np.maximum(np.abs(self._changes(here.rate)), rise), slice(np.sum(hops == 1))
        self._near_weights = (
            np.sqrt(_NEAR_WEIGHT * choices * self._count / self._near.stop) * model.mean_hopping / scale
        )[self._near]
        stake = self.variance + _LEAST_STAKE / model.time_unit**2
        self._far_weights = np.sqrt(_FAR_WEIGHT * stake * self._count / len(probes)) / scale
        self._slack, self._energy_weight = _SLACK * rise, _ENERGY_WEIGHT / model.time_unit

        self._terms = self._centred(here.terms)
        self._offsets = here.terms[: self._count] - here.terms[: self._count].mean(axis=0) - self._terms
        self._penalty = penalty

        self._residuals = self._residuals_of(here.energy)
        is_too_small = self._residuals[-len(probes) :, None] < 0
        self._slopes = self._stacked(here.slopes, self._changes(here.slopes) * is_too_small)

    def balance_subpopulations(self, model: Model) -> None:
        """Add the sixth part of the loss, which penalises differences between the subpopulations' mean ln Φ."""
        weight = _BALANCE_WEIGHT / (model.sites * model.flavors * model.time_unit**2 * self._count)
        self._penalty = self._penalty + weight * (self._offsets.T @ self._offsets)

    def smooth(self, waves: LongWaves) -> None:
        """Add the prior on the long waves to the penalty."""
        prior = waves.prior(self._states[: self._count], self.variance, self._hop_rate)
        self._penalty = self._penalty + self._energy_weight * prior

    def _centred(self, values: Floats) -> Floats:
        """Return the values of the sampled walkers, without the probes, minus the mean of each one's subpopulation."""
        values = values[: self._count]
        return values - self._members @ ((self._members / self._members.sum(axis=0)).T @ values)

    def _changes(self, values: Floats) -> Floats:
        """Return the value at each probe minus that at the walker from which it was made."""
        return values[self._count :] - values[self._parents]

    def _stacked(self, values: Floats, excesses: Floats) -> Floats:
        """Return the rows of parts 1, 3 and 4: the centred values, weighted changes and weighted `excesses`."""
        near, far = self._changes(values)[self._near].T * self._near_weights, excesses.T * self._far_weights
        return np.concatenate([self._centred(values), near.T, far.T])

    def _residuals_of(self, energy: Floats) -> Floats:
        """Return the residuals whose squares make up parts 1, 3 and 4, from ω at the walkers and at the probes."""
        return self._stacked(energy, np.minimum(self._changes(energy) + self._slack, 0))

    def newton_system(self, time: float) -> tuple[Floats, Floats]:
        """Return half the gradient of the loss by the parameters, and an approximation of half its curvature.

        The curvature includes a multiple of Cov(∂ ln Φ, ∂ ln Φ) / `time`. This keeps a step from changing a slow mode
        by more than the mode would relax in that imaginary time.
        """
        count, terms, slopes = self._count, self._terms, self._slopes
        gradient = slopes.T @ self._residuals + self._energy_weight * (terms.T @ self._residuals[:count])
        mixed = terms.T @ slopes[:count]
        curvature = slopes.T @ slopes + self._energy_weight * ((mixed + mixed.T) / 2 + terms.T @ terms / time)
        return gradient / count + self._penalty @ self._parameters, curvature / count + self._penalty

    def change(self, parameters: Floats) -> tuple[float, float]:
        """Return the loss at `parameters` minus that at the current ones, and the standard error of this difference.

        The guide's energy is known only through its gradient, so its change is integrated by the trapezoidal rule. The
        difference is infinite if ω overflows.
        """
        there = self._residuals_of(survey(self._lattice, self._factors, parameters, self._states).energy)
        shifts = there - self._residuals
        shifts[: self._count] += self._energy_weight * (self._terms @ (parameters - self._parameters))
        parts = shifts * (there + self._residuals) / self._count
        penalty = (parameters - self._parameters) @ self._penalty @ (parameters + self._parameters)
        return (parts.sum() + penalty, parts.std() * len(parts) ** 0.5) if np.isfinite(parts).all() else (np.inf, 0.0)
