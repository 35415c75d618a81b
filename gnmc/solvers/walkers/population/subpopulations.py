"""Subpopulations of walkers that begin in different states, to test that the result does not depend on the start.

At each review, subpopulations whose density profiles have become alike are merged, and one whose energy is clearly
higher than another's is dropped. Any that remain distinct stay in the population, and the error bars then cover their
differences.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.mean_field import competing_states, draw_states, shape_of
from gnmc.physics.model import Model
from gnmc.solvers.walkers.population.reconfigure import GROWTH, MEMBERS, SHARE, Ensemble
from gnmc.solvers.walkers.settings import WalkerPoint

# After the warm-up, a subpopulation's share is restored over this many units of time. That is long compared with the
# fast modes, so that it adds no population bias.
_RESTORING_TIME = 32.0
_TESTS = ((4, 10.0), (8, 5.0))  # (number of recent reviews, the t statistic that a difference in them must exceed)
# The least energy difference × elapsed time for which a subpopulation is dropped. Below it, tunnelling that is too rare
# to be seen could still mix the two states.
_DECISIVE = 3.0
# For this many units of time only the disordered subpopulation can be dropped. The guide is still poor then, and may
# hold another subpopulation above the lowest energy of its state.
_GRACE = 16.0
_LEAST_SPREAD = 0.15  # in particles: the floor on a subpopulation's standard deviation when profiles are compared
_FEWEST_SEEN = 8  # walkers that a subpopulation needs in the sample before it can be merged


def starting_states(point: WalkerPoint, random: np.random.Generator) -> list[Floats]:
    """Return each subpopulation's mean occupations: the minima of mean-field theory, and then a disordered state."""
    model = point.model
    starts = [state.occupations for state in competing_states(model, max(point.plan.subpopulations - 1, 1), random)]
    return [*starts, np.outer(model.particles, np.ones(model.sites)) / model.sites][: point.plan.subpopulations]


def first_states(model: Model, starts: list[Floats], subpopulation: Ints, random: np.random.Generator) -> Array:
    """Draw occupations by [walker, flavour, site], each with the means `starts[subpopulation[walker]]`."""
    states = np.empty((len(subpopulation), model.flavors, model.sites), np.uint8)
    for index in np.unique(subpopulation):
        states[subpopulation == index] = draw_states(starts[index], int(np.sum(subpopulation == index)), random)
    return states


class Subpopulations:
    """The subpopulations' target shares and recent energies, and the rules that merge or drop them."""

    def __init__(self, point: WalkerPoint, ensemble: Ensemble) -> None:
        self._point, self._subpopulation, self._sums = point, ensemble.subpopulation, ensemble.subpopulation_sums
        # By [review, subpopulation]: the energy above the mean of all walkers, at the most recent reviews.
        history = np.full((_TESTS[-1][0], point.plan.subpopulations), np.nan)
        self.state: dict[str, Array] = {"family": self._subpopulation, "family_sums": self._sums, "history": history}
        self.state["starts"] = np.ones((), np.int64)

    def begin(self, subpopulations: int) -> None:
        """Divide the walkers evenly into this many subpopulations."""
        self._subpopulation[:] = np.arange(len(self._subpopulation)) * subpopulations // len(self._subpopulation)
        self._sums[:subpopulations, SHARE] = 1 / subpopulations
        self.state["starts"][...] = subpopulations

    def pull(self, step: int) -> float:
        """Return how strongly the resampling restores the subpopulations' shares at this step, from 0 to 1.

        It is 1 in the warm-up, where a subpopulation must survive a guide that does not suit it yet, and small later.
        """
        if self._subpopulation.min() == self._subpopulation.max():
            return 0.0
        return 1.0 if step < self._point.walk.warmup else min(self._point.step_time / _RESTORING_TIME, 1.0)

    def review(self, step: int, steps: int, states: Array, subpopulation: Ints) -> Floats:
        """Merge and drop subpopulations, from a sample of the walkers' `states` and the `subpopulation` of each.

        Return a row for each subpopulation, with its share of the walkers and its energy above the mean of all walkers.
        Both are averages over the last `steps` steps.
        """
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
        """Merge the subpopulations that are alike, and return those that remain.

        Two are alike if their means of every number in `shapes` (see `shape_of`) differ by less than the smaller of
        their two standard deviations.
        """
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
        """Merge `other` into `one`, and keep whichever history of energies is lower.

        The one with the higher energies may only just have relaxed into the other's state.
        """
        self._subpopulation[self._subpopulation == other] = one
        history = self.state["history"]
        if np.nansum(history[:, other] - history[:, one]) < 0:
            history[:, one] = history[:, other]

    def _unbeaten(self, alive: list[int], step: int) -> list[int]:
        """Return the subpopulations whose recent energy is not clearly above that of another."""
        energies, is_beaten = self.state["history"][:, alive], np.zeros(len(alive), bool)
        # Walkers that follow a changing guide gain weight for as long as it changes, so their energy seems too low.
        # Until the guide has been fixed for several reviews, a subpopulation can therefore lose only to one that
        # mean-field theory also puts lower. The starts are sorted by their mean-field energy.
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
            disordered = self.state["starts"] - 1  # this start is no local minimum, so it needs no time to settle
            is_beaten &= np.array(alive) == disordered
        return np.array(alive)[~is_beaten].tolist() or alive
