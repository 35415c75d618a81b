"""Families of walkers, begun in different states, and the evidence that the result does not depend on the start.

At each review, families that have come to look alike are merged, and one whose energy is clearly higher than another's
is dropped. Any that are left over stay in the population, where the error bars span them.
"""

import itertools

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.mean_field import competing_states, draw_states, shape_of
from gnmc.physics.model import Model
from gnmc.spec.settings import Point
from gnmc.walk.reconfigure import GROWTH, MEMBERS, SHARE, Ensemble

_RESTORING_TIME = 32.0  # after the warm-up: long against fast modes, so that it adds no population bias
_TESTS = ((5, 8.0), (10, 5.0))  # reviews to look back on, and the t statistic that is clear over so few
_DECISIVE = 3.0  # energy difference × time: below this, tunnelling too rare to see could still mix two states
_LEAST_SPREAD = 0.15  # particles


def starting_states(point: Point, random: np.random.Generator) -> list[Floats]:
    """Each family's mean occupations: the minima of mean-field theory, and a disordered state."""
    model = point.model
    starts = [state.occupations for state in competing_states(model, max(point.most_families - 1, 1), random)]
    return [*starts, np.outer(model.particles, np.ones(model.sites)) / model.sites][: point.most_families]


def first_states(model: Model, starts: list[Floats], family: Ints, random: np.random.Generator) -> Array:
    states = np.empty((len(family), model.flavors, model.sites), np.uint8)
    for index in np.unique(family):
        states[family == index] = draw_states(starts[index], int(np.sum(family == index)), random)
    return states


class Race:
    def __init__(self, point: Point, ensemble: Ensemble) -> None:
        self._point, self._family, self._sums = point, ensemble.family, ensemble.family_sums
        history = np.full((_TESTS[-1][0], point.most_families), np.nan)  # each family's energy over the mean
        self.state: dict[str, Array] = {"family": self._family, "family_sums": self._sums, "history": history}

    def begin(self, families: int) -> None:
        self._family[:] = np.arange(len(self._family)) * families // len(self._family)
        self._sums[:families, SHARE] = 1 / families

    def pull(self, step: int) -> float:
        """In the warm-up a family must survive a guide that does not suit it yet."""
        if self._family.min() == self._family.max():
            return 0.0
        return 1.0 if step < self._point.walk.warmup else min(self._point.step_time / _RESTORING_TIME, 1.0)

    def review(self, step: int, steps: int, densities: Array, family: Ints) -> Floats:
        """From a sample of the walkers. Returns each family's share of them, and its energy over their mean, in the
        last `steps` steps."""
        sums, history = self._sums, self.state["history"]
        with np.errstate(invalid="ignore"):
            excess = -sums[:, GROWTH] / sums[:, MEMBERS] / self._point.walk.beta
        record = np.column_stack([sums[:, MEMBERS] / (steps * len(self._family)), np.nan_to_num(excess)])
        sums[:, [MEMBERS, GROWTH]] = 0
        history[:] = np.vstack([history[1:], excess])

        racing = [index for index in np.unique(self._family).tolist() if sums[index, SHARE]]
        racing = self._merge_lookalikes(racing, shape_of(self._point.model, densities), family.copy())
        racing = [one for one in racing if not any(self._is_beaten(one, other, step) for other in racing)] or racing
        sums[:, SHARE] = np.isin(np.arange(len(sums)), racing) / len(racing)
        return record

    def _merge_lookalikes(self, racing: list[int], shapes: Floats, family: Ints) -> list[int]:
        """Two families are alike if, in every number, they differ by less than the narrower one's own walkers do."""
        seen = {one: shapes[family == one] for one in racing if np.sum(family == one) >= 8}
        means = {one: rows.mean(axis=0) for one, rows in seen.items()}
        spreads = {one: np.maximum(rows.std(axis=0), _LEAST_SPREAD) for one, rows in seen.items()}
        left = set(racing)
        for one, other in itertools.combinations(seen, 2):
            if {one, other} <= left and np.all(
                np.abs(means[one] - means[other]) < np.minimum(spreads[one], spreads[other])
            ):
                self._family[self._family == other] = one
                left.remove(other)
        return sorted(left)

    def _is_beaten(self, one: int, other: int, step: int) -> bool:
        differences = self.state["history"][:, one] - self.state["history"][:, other]
        for count, clear in _TESTS:
            recent = differences[-count:]
            if recent.mean() > max(clear * recent.std(ddof=1) / count**0.5, _DECISIVE / (step * self._point.walk.beta)):
                return True
        return False
