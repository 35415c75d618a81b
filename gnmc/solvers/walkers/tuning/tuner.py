"""The optimiser of the Jastrow guide, which takes one damped Newton step on the guide's loss at each review.

A poor guide would keep the walkers out of the very states that show its faults, so there are three safeguards. A step
is halved until the loss on the sample falls. The guide changes no faster than the walkers can relax to it. And the
best parameters so far are kept, and are restored if the current ones are clearly worse on a fresh sample.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.solvers.walkers.guides import REVIEW_GAIN, SMALL_SITES, repels_two_flavors
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.tuning.long_waves import LongWaves
from gnmc.solvers.walkers.tuning.loss import Loss, flatness, pair_smoothness, restraint, smoothness
from gnmc.solvers.walkers.tuning.newton import MeanCurvature, step_metric

_LEAD = 2.0  # a step changes slow modes at most as much as they relax in this many times the time since the last step
_LONGEST_STEP = 2.0  # the limit on a step's root-mean-square change of ln(Φ(s′)/Φ(s)) for a hop
_HALVINGS = 5
_CLEARLY_WORSE = 3.0, 0.1  # a rise of the loss must exceed this many standard errors, and this fraction of Var ω
_RIDGE, _EASING = 0.5, 0.5
_STIFF_FLAVORS = 6
_PRIMING_STEPS = 5
# The most hops from a walker to a probe of the loss. Two flavours that repel need more, since a state with three
# overlapping strings (see `repels_two_flavors`) is nine hops away.
_MOST_HOPS, _MOST_HOPS_WITH_STRINGS = 6, 12


class Tuner:
    """The optimiser's state. It changes `factors.parameters` in place, and a checkpoint saves the arrays in `state`."""

    def __init__(self, model: Model, lattice: Lattice, factors: Factors) -> None:
        self._waves = LongWaves(model, factors)
        has_strings = repels_two_flavors(model) and model.sites > SMALL_SITES
        self._most_hops = _MOST_HOPS_WITH_STRINGS if has_strings else _MOST_HOPS
        self._model, self._lattice, self._factors = model, lattice, factors
        self._metric, self._restraint = step_metric(model, factors), restraint(model, factors)
        self._prior = np.zeros_like(self._metric)
        if model.sites > SMALL_SITES:
            self._restraint += smoothness(model, factors)
            self._prior += pair_smoothness(model, factors) + flatness(model, factors)
        # The damping uses the metric of random states. On a large lattice, some changes of the guide are huge in such
        # states and slight in the walkers' own. So the damping must fall with each update, down to this fraction, or it
        # would prevent those changes for ever. The priors make a small fraction safe.
        self._softness = min(SMALL_SITES / model.sites, 1) ** 3 * min(_STIFF_FLAVORS / model.flavors, 1)
        self._curvature = MeanCurvature(len(factors.parameters), REVIEW_GAIN)
        self.state: dict[str, Array] = {
            "best": factors.parameters.copy(),
            "mean_curvature": self._curvature.matrix,
            "updates": self._curvature.samples,
            "reach": np.array(_LONGEST_STEP),
        }

    def _loss(self, states: Array, subpopulation: Ints, random: np.random.Generator) -> Loss:
        penalty = self._restraint + self._curvature.next_weight * self._prior
        return Loss(self._model, self._lattice, self._factors, penalty, states, subpopulation, random, self._most_hops)

    @np.errstate(all="ignore")  # a step may overflow, and is then refused
    def prime(self, states: Array, subpopulation: Ints, random: np.random.Generator) -> None:
        """Take a few full Newton steps on the states that the walkers will start in."""
        for _ in range(_PRIMING_STEPS):
            loss = self._loss(states, subpopulation, random)
            loss.balance_subpopulations(self._model)
            self._descend(loss, len(states), np.inf)
            self._curvature.restart()

    @np.errstate(all="ignore")
    def improve(self, states: Array, subpopulation: Ints, time: float, random: np.random.Generator) -> None:
        """Update the parameters from a sample of the walkers, which have walked for `time` since the last update."""
        loss = self._loss(states, subpopulation, random)
        loss.smooth(self._waves)
        self._descend(loss, len(states), _LEAD * time)

    def _descend(self, loss: Loss, walkers: int, lead: float) -> None:
        """Take one safeguarded step, or return to the best parameters so far if the current ones are clearly worse.

        `walkers` is the size of the sample, and `lead` is the time that `Loss.newton_system` takes. `state["reach"]`
        limits the length of a step: it shrinks after a return, and grows after an accepted step.
        """
        state, parameters = self.state, self._factors.parameters
        gradient, curvature = loss.newton_system(lead)
        gain, error = loss.change(state["best"])
        if not np.isfinite(curvature).all() or -gain > max(np.multiply(_CLEARLY_WORSE, (error, loss.variance))):
            parameters[:] = state["best"]
            state["reach"] /= 4
            return
        if gain >= 0:
            state["best"][:] = parameters

        fraction = self._curvature.add(curvature)
        step = -fraction * self._solve(gradient, walkers / fraction)
        step *= min(1.0, state["reach"] / max(np.sqrt(step @ self._metric @ step), 1e-300))
        for _ in range(_HALVINGS):
            if loss.change(parameters + step)[0] <= 0:
                parameters += step
                state["reach"][...] = min(1.5 * state["reach"], _LONGEST_STEP)
                return
            step /= 2

    def _solve(self, gradient: Floats, walkers_seen: float) -> Floats:
        """Return (C + λM)⁻¹ gradient, where C is the mean curvature and M is the metric of steps.

        C is noisy until many walkers have been seen, so the damping λ starts in proportion to 1 / `walkers_seen`.
        C can also have negative eigenvalues, so λ is then raised until C + λM/2 is positive definite.
        """
        curvature = self._curvature.matrix
        scale = np.median(np.abs(np.diag(curvature)) / np.diag(self._metric)) + 1e-6 / self._model.time_unit**2
        easing = max(self._softness, _EASING ** int(self._curvature.samples))
        damping = scale * _RIDGE * easing * len(gradient) / walkers_seen
        while True:
            try:
                np.linalg.cholesky(curvature + damping / 2 * self._metric)  # half, to stay clear of a singular matrix
                return np.linalg.solve(curvature + damping * self._metric, gradient)
            except np.linalg.LinAlgError:
                damping *= 4
