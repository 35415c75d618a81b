"""Improves the Jastrow guide from a sample of the walkers, in a way that can't run away.

The *loss* at fixed states is Var ω, plus a multiple of the guide's energy, which cares more for slow modes. Three things
keep a damped Newton step on it safe:

- The loss also counts states one random hop away from the walkers. A guide that locks a state out has a huge error in ω
  there, which no walker would report.
- A step is shortened until the loss really falls, and the guide moves no faster than the walkers can follow.
- The best guide so far is kept. On each fresh sample it meets the current one, and takes over if that is clearly worse.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.guides import REVIEW_GAIN
from gnmc.physics.model import Model
from gnmc.spec.settings import SAMPLE_SIZE
from gnmc.walk.adapt import step_metric
from gnmc.walk.factors import Factors
from gnmc.walk.lattice import Lattice
from gnmc.walk.survey import Survey, survey

# Times are in the model's own unit.
_ENERGY_WEIGHT = 2.0  # modes below this energy minimise the guide's energy, and those above it Var ω
_GUARD_WEIGHT = 0.3
_GUARD_SIZE = SAMPLE_SIZE // 2
_LEAD = 2.0  # how far the guide may run ahead, in times since the last update
_LONGEST_STEP = 2.0  # in the log of a typical hop's ratio
_HALVINGS = 5
_LEAST_DAMPING = 1e-6


def random_hops(model: Model, states: Array, random: np.random.Generator) -> tuple[Array, Ints]:
    """Each state after one hop, drawn evenly from those that it has, and their number."""
    is_open = (states != np.roll(states, -1, axis=2))[..., : model.bonds].reshape(len(states), -1)
    passed = np.cumsum(is_open, axis=1, dtype=np.int32)
    choice = np.argmax(passed > random.random((len(states), 1)) * passed[:, -1:], axis=1)
    rows, (flavors, left) = np.arange(len(states)), np.divmod(choice, model.bonds)
    hopped, right = states.copy(), (left + 1) % model.sites
    hopped[rows, flavors, left], hopped[rows, flavors, right] = (
        states[rows, flavors, right],
        states[rows, flavors, left],
    )
    return hopped, passed[:, -1]


class _Loss:
    """About the current parameters, on one sample. Families are centred apart, since their energies may truly differ."""

    def __init__(self, tuner: "Tuner", states: Array, family: Ints, random: np.random.Generator) -> None:
        model, self._tuner, self._count = tuner.model, tuner, len(states)
        self._members = 1.0 * (family[:, None] == np.unique(family))
        self._parents = random.permutation(len(states))[:_GUARD_SIZE]
        hopped, choices = random_hops(model, states[self._parents], random)
        self._states, self.parameters = np.concatenate([states, hopped]), tuner.factors.parameters.copy()
        here = self._survey(self.parameters, derivatives=True)

        # A hop counts as it would under a good guide, in perturbation theory, and never for more than its own error.
        scale = np.maximum(np.abs(self._changes(here.rate)), np.abs(self._changes(here.potential)))
        chances = choices * (model.amplitude / np.maximum(scale, 2 / model.time_unit)) ** 2
        self._guard = np.sqrt(_GUARD_WEIGHT * chances * self._count / len(chances))
        self.residuals, self.slopes = self._residuals(here.energy), self._residuals(here.slopes)
        self.terms = self._centred(here.terms) * _ENERGY_WEIGHT / model.time_unit
        self.variance = np.mean(self.residuals[: self._count] ** 2)

    def _survey(self, parameters: Floats, derivatives: bool = False) -> Survey:
        return survey(self._tuner.lattice, self._tuner.factors, parameters, self._states, derivatives)

    def _centred(self, values: Floats) -> Floats:
        values = values[: self._count]
        return values - self._members @ ((self._members / self._members.sum(axis=0)).T @ values)

    def _changes(self, values: Floats) -> Floats:
        return values[self._count :] - values[self._parents]

    def _residuals(self, values: Floats) -> Floats:
        return np.concatenate([self._centred(values), (self._changes(values).T * self._guard).T])

    def newton_system(self, lead: float) -> tuple[Floats, Floats]:
        """The gradient and the curvature. The last term is that of an implicit step of `lead` in imaginary time."""
        count, terms = self._count, self.terms
        gradient = self.slopes.T @ self.residuals + terms.T @ self.residuals[:count]
        mixed, time = terms.T @ self.slopes[:count], lead * _ENERGY_WEIGHT / self._tuner.model.time_unit
        return gradient / count, (self.slopes.T @ self.slopes + (mixed + mixed.T) / 2 + terms.T @ terms / time) / count

    def change(self, parameters: Floats) -> tuple[float, float]:
        """Of the loss, on going to other parameters, with its error. The energy's part is a trapezoid of its slopes."""
        with np.errstate(all="ignore"):
            there = self._residuals(self._survey(parameters).energy)
            shifts = there - self.residuals
            shifts[: self._count] += self.terms @ (parameters - self.parameters)
            parts = shifts * (there + self.residuals) / self._count
            return (parts.sum(), parts.std() * len(parts) ** 0.5) if np.isfinite(parts).all() else (np.inf, 0.0)


class Tuner:
    def __init__(self, model: Model, lattice: Lattice, factors: Factors) -> None:
        self.model, self.lattice, self.factors = model, lattice, factors
        self._metric = step_metric(model, factors)
        self.state: dict[str, Array] = {
            "best": factors.parameters.copy(),
            "mean_curvature": np.zeros_like(self._metric),
            "updates": np.zeros((), np.int64),
            "reach": np.array(_LONGEST_STEP),
        }

    def improve(self, states: Array, family: Ints, lead: float, random: np.random.Generator) -> None:
        """Updates the parameters. `lead` is the imaginary time since the last update."""
        state, parameters = self.state, self.factors.parameters
        with np.errstate(all="ignore"):
            loss = _Loss(self, states, family, random)
            gradient, curvature = loss.newton_system(_LEAD * lead)
        gain, error = loss.change(state["best"])
        if not np.isfinite(curvature).all() or -gain > max(3 * error, 0.1 * loss.variance):
            parameters[:] = state["best"]
            state["reach"] /= 4
            return
        if gain >= 0:
            state["best"][:] = parameters

        fraction = REVIEW_GAIN / (int(state["updates"]) + REVIEW_GAIN)
        state["updates"] += 1
        state["mean_curvature"] += fraction * (curvature - state["mean_curvature"])
        step = -fraction * self._solve(gradient, len(states) / fraction)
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
        scale = np.median(np.abs(np.diag(curvature)) / np.diag(self._metric)) + 1e-6 / self.model.time_unit**2
        damping = scale * (_LEAST_DAMPING + 0.1 * len(gradient) / walkers_seen)
        while True:
            try:
                np.linalg.cholesky(curvature + damping / 2 * self._metric)  # half, to stay clear of a singular matrix
                return np.linalg.solve(curvature + damping * self._metric, gradient)
            except np.linalg.LinAlgError:
                damping *= 4
