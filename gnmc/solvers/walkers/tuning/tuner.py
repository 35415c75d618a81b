"""Improves the Jastrow guide by damped Newton steps on its loss, in a way that can't run away.

A step is shortened until the loss really falls, and the guide moves no faster than the walkers can follow. The best
guide so far is kept. On each fresh sample it meets the current one, and takes over if that is clearly worse.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.solvers.walkers.guides import REVIEW_GAIN, SMALL_SITES, repels_two_flavors
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.tuning.adapt import step_metric
from gnmc.solvers.walkers.tuning.long_waves import LongWaves
from gnmc.solvers.walkers.tuning.loss import Loss, flatness, pair_smoothness, restraint, smoothness

_LEAD = 2.0  # how far the guide may run ahead of the walkers, in times since the last update
_LONGEST_STEP = 2.0  # in the log of a typical hop's ratio
_HALVINGS = 5
_CLEARLY_WORSE = 3.0, 0.1  # in errors, and as a share of Var ω
_RIDGE, _EASING = 0.5, 0.5
_STIFF_FLAVORS = 6
_PRIMING_STEPS = 5
_MOST_HOPS, _MOST_HOPS_WITH_STRINGS = 6, 12  # from a walker to a state that the loss looks at; three strings take nine


class Tuner:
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
        # On a large lattice some changes of the guide are huge in a random state, and slight in those of the walkers.
        # The damping must ease off, or it would hold them back for ever. With a prior it can ease off further.
        self._softness = min(SMALL_SITES / model.sites, 1) ** 3 * min(_STIFF_FLAVORS / model.flavors, 1)
        self.state: dict[str, Array] = {
            "best": factors.parameters.copy(),
            "mean_curvature": np.zeros_like(self._metric),
            "updates": np.zeros((), np.int64),
            "reach": np.array(_LONGEST_STEP),
        }

    @property
    def _fraction(self) -> float:
        """The next sample's share of all that the guide remembers."""
        return REVIEW_GAIN / (int(self.state["updates"]) + REVIEW_GAIN)

    def _loss(self, states: Array, subpopulation: Ints, random: np.random.Generator) -> Loss:
        tables = self._model, self._lattice, self._factors, self._restraint + self._fraction * self._prior
        return Loss(*tables, states, subpopulation, random, self._most_hops)

    @np.errstate(all="ignore")  # a step may overflow, and is then refused
    def prime(self, states: Array, subpopulation: Ints, random: np.random.Generator) -> None:
        """Full steps on the states that the walkers will start in."""
        for _ in range(_PRIMING_STEPS):
            loss = self._loss(states, subpopulation, random)
            loss.balance_subpopulations(self._model)
            self._descend(loss, len(states), np.inf)
            self.state["updates"][...] = 0

    @np.errstate(all="ignore")
    def improve(self, states: Array, subpopulation: Ints, time: float, random: np.random.Generator) -> None:
        """Updates the parameters from a sample of the walkers, `time` after the last update."""
        loss = self._loss(states, subpopulation, random)
        loss.smooth(self._waves)
        self._descend(loss, len(states), _LEAD * time)

    def _descend(self, loss: Loss, walkers: int, lead: float) -> None:
        state, parameters = self.state, self._factors.parameters
        gradient, curvature = loss.newton_system(lead)
        gain, error = loss.change(state["best"])
        if not np.isfinite(curvature).all() or -gain > max(np.multiply(_CLEARLY_WORSE, (error, loss.variance))):
            parameters[:] = state["best"]
            state["reach"] /= 4
            return
        if gain >= 0:
            state["best"][:] = parameters

        fraction = self._fraction
        state["updates"] += 1
        state["mean_curvature"] += fraction * (curvature - state["mean_curvature"])
        step = -fraction * self._solve(gradient, walkers / fraction)
        step *= min(1.0, state["reach"] / max(np.sqrt(step @ self._metric @ step), 1e-300))
        for _ in range(_HALVINGS):
            if loss.change(parameters + step)[0] <= 0:
                parameters += step
                state["reach"][...] = min(1.5 * state["reach"], _LONGEST_STEP)
                return
            step /= 2

    def _solve(self, gradient: Floats, walkers_seen: float) -> Floats:
        """Until many walkers have been seen, the curvature is singular or noisy."""
        curvature = self.state["mean_curvature"]
        scale = np.median(np.abs(np.diag(curvature)) / np.diag(self._metric)) + 1e-6 / self._model.time_unit**2
        damping = (
            scale * _RIDGE * max(self._softness, _EASING ** int(self.state["updates"])) * len(gradient) / walkers_seen
        )
        while True:
            try:
                np.linalg.cholesky(curvature + damping / 2 * self._metric)  # half, to stay clear of a singular matrix
                return np.linalg.solve(curvature + damping * self._metric, gradient)
            except np.linalg.LinAlgError:
                damping *= 4
