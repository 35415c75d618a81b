"""Subpopulations of walkers, begun in different states, and the evidence that the result does not depend on the start.

At each review, those that have come to look alike are merged, and one whose energy is clearly higher than another's is
dropped. Any that are left over stay in the population, where the error bars span them.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.mean_field import competing_states, draw_states, shape_of
from gnmc.physics.model import Model
from gnmc.solvers.walkers.population.reconfigure import GROWTH, MEMBERS, SHARE, Ensemble
from gnmc.solvers.walkers.settings import WalkerPoint

_RESTORING_TIME = 32.0  # after the warm-up: long against fast modes, so that it adds no population bias
_TESTS = ((4, 10.0), (8, 5.0))  # reviews to look back on, and the t statistic that is clear over so few
_DECISIVE = 3.0  # energy difference × time: below this, tunnelling too rare to see could still mix two states
_GRACE = 16.0  # units of time in which a start may still lie above its own lowest state, held there by a young guide
_LEAST_SPREAD = 0.15  # particles
_FEWEST_SEEN = 8


def starting_states(point: WalkerPoint, random: np.random.Generator) -> list[Floats]:
    """Each subpopulation's mean occupations: the minima of mean-field theory, and a disordered state."""
    model = point.model
    starts = [state.occupations for state in competing_states(model, max(point.plan.subpopulations - 1, 1), random)]
    return [*starts, np.outer(model.particles, np.ones(model.sites)) / model.sites][: point.plan.subpopulations]


def first_states(model: Model, starts: list[Floats], subpopulation: Ints, random: np.random.Generator) -> Array:
    states = np.empty((len(subpopulation), model.flavors, model.sites), np.uint8)
    for index in np.unique(subpopulation):
        states[subpopulation == index] = draw_states(starts[index], int(np.sum(subpopulation == index)), random)
    return states


class Subpopulations:
    def __init__(self, point: WalkerPoint, ensemble: Ensemble) -> None:
        self._point, self._subpopulation, self._sums = point, ensemble.subpopulation, ensemble.subpopulation_sums
        history = np.full(
            (_TESTS[-1][0], point.plan.subpopulations), np.nan
        )  # each subpopulation's energy over the mean
        self.state: dict[str, Array] = {"family": self._subpopulation, "family_sums": self._sums, "history": history}
        self.state["starts"] = np.ones((), np.int64)

    def begin(self, subpopulations: int) -> None:
        self._subpopulation[:] = np.arange(len(self._subpopulation)) * subpopulations // len(self._subpopulation)
        self._sums[:subpopulations, SHARE] = 1 / subpopulations
        self.state["starts"][...] = subpopulations

    def pull(self, step: int) -> float:
        """In the warm-up a subpopulation must survive a guide that does not suit it yet."""
        if self._subpopulation.min() == self._subpopulation.max():
            return 0.0
        return 1.0 if step < self._point.walk.warmup else min(self._point.step_time / _RESTORING_TIME, 1.0)

    def review(self, step: int, steps: int, states: Array, subpopulation: Ints) -> Floats:
        """From a sample of the walkers. Returns each one's share of them, and its energy over their mean, in the
        last `steps` steps."""
        sums, history = self._sums, self.state["history"]
        with np.errstate(invalid="ignore"):
            excess = -sums[:, GROWTH] / sums[:, MEMBERS] / self._point.walk.beta
        record = np.column_stack([sums[:, MEMBERS] / (steps * len(self._subpopulation)), np.nan_to_num(excess)])
        sums[:, [MEMBERS, GROWTH]] = 0
        history[:] = np.vstack([history[1:], excess])

        alive = [index for index in np.unique(self._subpopulation).tolist() if sums[index, SHARE]]
        if len(alive) > 1:
            alive = self._merge_lookalikes(alive, shape_of(self._point.model, states), subpopulation)
            alive = self._unbeaten(alive, step)
        sums[:, SHARE] = np.isin(np.arange(len(sums)), alive) / len(alive)
        return record

    def _merge_lookalikes(self, alive: list[int], shapes: Floats, subpopulation: Ints) -> list[int]:
        """Two are alike if, in every number, they differ by less than the narrower one's own walkers do."""
        members = 1.0 * (np.array(alive)[:, None] == subpopulation)
        counts = members.sum(axis=1, keepdims=True)
        means, squares = (members @ values / np.maximum(counts, 1) for values in (shapes, shapes**2))
        spreads = np.sqrt(np.maximum(squares - means**2, _LEAST_SPREAD**2)) * (counts >= _FEWEST_SEEN)
        is_alike = np.all(np.abs(means[:, None] - means) < np.minimum(spreads[:, None], spreads), axis=-1)
        left = set(alive)
        for one, other in np.array(alive)[np.argwhere(np.triu(is_alike, 1))].tolist():
            if {one, other} <= left:
                self._merge(one, other)
                left.remove(other)
        return sorted(left)

    def _merge(self, one: int, other: int) -> None:
        """The lower energies count for both: one may only just have fallen into the other's state."""
        self._subpopulation[self._subpopulation == other] = one
        history = self.state["history"]
        if np.nansum(history[:, other] - history[:, one]) < 0:
            history[:, one] = history[:, other]

    def _unbeaten(self, alive: list[int], step: int) -> list[int]:
        energies, is_beaten = self.state["history"][:, alive], np.zeros(len(alive), bool)
        # Walkers that chase a changing guide uphill gain weight for as long as it changes, and so seem to lie low.
        # Until it has long been still, their verdict counts only if mean-field theory, which orders the starts, agrees.
        looked_at = self._point.reviews_in(step)[-_TESTS[0][0] :][0]
        is_changing = looked_at <= self._point.walk.warmup
        may_beat = np.tri(len(alive), dtype=bool) | (not is_changing or self._point.guide.adapt == "never")
        for count, clear in _TESTS:
            recent = energies[-count:, :, None] - energies[-count:, None, :]
            least = np.maximum(
                clear * recent.std(axis=0, ddof=1) / count**0.5, _DECISIVE / (step * self._point.walk.beta)
            )
            is_beaten |= np.any((recent.mean(axis=0) > least) & may_beat, axis=1)
        if step * self._point.step_time < _GRACE:
            disordered = self.state["starts"] - 1  # it has no state of its own to settle in
            is_beaten &= np.array(alive) == disordered
        return np.array(alive)[~is_beaten].tolist() or alive
