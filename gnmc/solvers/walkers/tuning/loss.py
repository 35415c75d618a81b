"""How bad a guide is, on a fixed sample of states. It has five parts.

1. Var ω over the walkers, as in the paper.
2. A multiple of the guide's energy, which cares more for slow modes.
3. The change of ω in one random hop away from a walker. A guide that locks a state out has a huge error in ω there,
   which no walker would report.
4. The same after several hops, but only where the guide is too small. Walkers rarely come there, and then gain so much
   weight that the error bar would rest on a few events.
5. Two weak pulls toward the free state: see `restraint`. Long lattices add priors for smooth terms and `long_waves`.

None of these says how large the guide should be in one subpopulation against another. So at the start a sixth part
keeps them alike. Left to chance, that ratio would lock one of them out.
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

# These set how noisy a walk is, and not what it converges to. Energies are in 1 / time_unit.
_ENERGY_WEIGHT = 6.0  # modes below this energy minimise the guide's energy, and those above it Var ω
_NEAR_WEIGHT, _FAR_WEIGHT = 0.3, 150.0
_SLACK = 0.2  # of a far state's rate of escape. ⟨weight⁴⟩ is finite while ω is off by under ¼ of that rate.
_LEAST_STAKE = 0.01  # added to Var ω, since a nearly exact guide has the least noise to hide a rare event in
_LEAST_RISE = 2.0
_BALANCE_WEIGHT = 20.0
_PINNING_WEIGHT, _PAIR_WEIGHT = 100.0, 0.1
_CURVATURE_WEIGHT, _SLOPE_WEIGHT, _FIRMER = 0.002, 0.004, 12
_CLOSE = 10  # sites: from there on, pair terms are splines
_PROBES = 384
_MOST_HOPS_BETWEEN_STATES = 24  # the way from one metastable state to another is long, and a guide is worst midway


def restraint(model: Model, factors: Factors) -> Floats:
    """A quadratic form in the parameters, from the forces that they put on a hop.

    Between two vacua, or with a particle far from its hole, little pins a centre. So a guide that pins as hard as suits
    the usual states is far too small there, which no walker would report. With many flavours that hardly counts. A
    small lattice has no such states. But if it is nearly classical, only rare states feel the same-flavour pairs, which
    would then wander with the noise.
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
    """On the squared differences of that order in the site terms, as a quadratic form in the parameters."""
    has_site_terms = is_uneven(model) or not model.is_ring
    own = factors.terms[:, factors.own_linear :][
        :, : len(factors.own_empty) * model.sites if factors.has_own_linear else 0
    ]
    rows = np.hstack([factors.terms[:, factors.linear :][:, : model.sites], own]).reshape(len(own), -1, model.sites)
    differences = np.diff(rows, order).reshape(len(own), -1) * has_site_terms
    return weight / model.time_unit**2 * differences @ differences.T


def smoothness(model: Model, factors: Factors) -> Floats:
    """Against the curvature of the site terms, as weakly as one walker of a sample would pull. Where few walkers come,
    noise would otherwise build walls that keep out all the others."""
    return _site_penalty(model, factors, 2, _CURVATURE_WEIGHT)


def flatness(model: Model, factors: Factors) -> Floats:
    """Against their slope. A mere ramp is a wall to a bound cluster or a heavy flavour, which is too slow to show
    that it is wrong."""
    may_be_heavy = model.flavors > 1 or model.hamiltonian.pair.any()
    return _site_penalty(model, factors, 1, _SLOPE_WEIGHT * may_be_heavy)


def pair_smoothness(model: Model, factors: Factors) -> Floats:
    """Against the curvature of the pair terms at short distances, since dilute particles seldom come close. It is
    firmer if no force between sites bends them."""
    distances = min(feature_counts(model)["same"] - model.is_ring, _CLOSE)
    same, odd, total = (
        factors.terms[:, first:][:, 1:distances] for first in (factors.same, factors.odd, factors.total)
    )
    curvatures = np.hstack([np.diff(one, 2) for one in (same + total, odd, total)])
    weight = _CURVATURE_WEIGHT * (1 if np.triu(model.hamiltonian.pair, 1).any() else _FIRMER)
    return weight / model.time_unit**2 * curvatures @ curvatures.T


class Loss:
    """About the current parameters. Subpopulations are centred apart, since their energies may truly differ."""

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

        # A hop counts as it would under a good guide, in perturbation theory, and never for more than its own error.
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
        """Adds the sixth part."""
        weight = _BALANCE_WEIGHT / (model.sites * model.flavors * model.time_unit**2 * self._count)
        self._penalty = self._penalty + weight * (self._offsets.T @ self._offsets)

    def smooth(self, waves: LongWaves) -> None:
        prior = waves.prior(self._states[: self._count], self.variance, self._hop_rate)
        self._penalty = self._penalty + self._energy_weight * prior

    def _centred(self, values: Floats) -> Floats:
        values = values[: self._count]
        return values - self._members @ ((self._members / self._members.sum(axis=0)).T @ values)

    def _changes(self, values: Floats) -> Floats:
        return values[self._count :] - values[self._parents]

    def _stacked(self, values: Floats, excesses: Floats) -> Floats:
        near, far = self._changes(values)[self._near].T * self._near_weights, excesses.T * self._far_weights
        return np.concatenate([self._centred(values), near.T, far.T])

    def _residuals_of(self, energy: Floats) -> Floats:
        return self._stacked(energy, np.minimum(self._changes(energy) + self._slack, 0))

    def newton_system(self, time: float) -> tuple[Floats, Floats]:
        """The gradient and the curvature. The last term lets slow modes move no further than in that time."""
        count, terms, slopes = self._count, self._terms, self._slopes
        gradient = slopes.T @ self._residuals + self._energy_weight * (terms.T @ self._residuals[:count])
        mixed = terms.T @ slopes[:count]
        curvature = slopes.T @ slopes + self._energy_weight * ((mixed + mixed.T) / 2 + terms.T @ terms / time)
        return gradient / count + self._penalty @ self._parameters, curvature / count + self._penalty

    def change(self, parameters: Floats) -> tuple[float, float]:
        """On going to other parameters, with its error. The energy's part is a trapezoid of its slopes."""
        there = self._residuals_of(survey(self._lattice, self._factors, parameters, self._states).energy)
        shifts = there - self._residuals
        shifts[: self._count] += self._energy_weight * (self._terms @ (parameters - self._parameters))
        parts = shifts * (there + self._residuals) / self._count
        penalty = (parameters - self._parameters) @ self._penalty @ (parameters + self._parameters)
        return (parts.sum() + penalty, parts.std() * len(parts) ** 0.5) if np.isfinite(parts).all() else (np.inf, 0.0)
