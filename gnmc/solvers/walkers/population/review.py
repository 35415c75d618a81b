"""The work between calls of the kernels: choosing the starting states, and the reviews.

A review takes a sample of the walkers, tunes the guide and the trial function on it, and compares the subpopulations.
Only the first rank makes these decisions, since ranks on different processors round differently and could disagree.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.solvers.walkers.costs import CHUNK
from gnmc.solvers.walkers.defaults import warmup_range
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.population.reconfigure import Ensemble
from gnmc.solvers.walkers.population.subpopulations import Subpopulations, first_states, starting_states
from gnmc.solvers.walkers.settings import SAMPLE_SIZE, WalkerPoint
from gnmc.solvers.walkers.trial.terms import Trial
from gnmc.solvers.walkers.trial.tuner import TrialTuner
from gnmc.solvers.walkers.trial.worth import Worth
from gnmc.solvers.walkers.tuning.tuner import Tuner

_START, _FIRST_STATES, _REVIEW, _PRIMING, SIDE_WALK, WAVES, PATHS = range(7)  # keys of separate random streams
_FIT, _JUDGE = range(2)
_REVIEWS_PER_FIT, _MOST_FITS = 3, 14  # how often the trial function is fitted


class Reviewer:
    """The owner of the tuners and of the subpopulations' records. `state` holds the arrays that a checkpoint saves."""

    def __init__(
        self,
        point: WalkerPoint,
        seed: np.random.SeedSequence,
        lattice: Lattice,
        factors: Factors,
        trial: Trial,
        ensemble: Ensemble,
    ) -> None:
        self._point, self._seed, self._subpopulation = point, seed, ensemble.subpopulation
        self.subpopulations = Subpopulations(point, ensemble)
        self.tuner = Tuner(point.model, lattice, factors) if point.plan.is_tuned_at_reviews else None
        self.trial_tuner = TrialTuner(point.model, lattice, factors, trial) if point.plan.has_trial else None
        self.worth = Worth(point)
        parts = [self.subpopulations, self.tuner, self.trial_tuner, self.trial_tuner and self.worth]
        self.state = {name: values for part in parts if part for name, values in part.state.items()}

    def random(self, *use: int) -> np.random.Generator:
        """Return a generator that depends only on the run's seed and on the keys `use`, and so needs no checkpoint."""
        return np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=use))

    def begin(self) -> list[Floats]:
        """Find the starting states and tune the guide on them. Return each subpopulation's mean occupations."""
        starts = starting_states(self._point, self.random(_START))
        if self.tuner and self._is_tuning(0) and len(starts) > 2:
            # A guide that does not suit a starting state would drive its walkers out of it before the first review.
            random, minima = self.random(_PRIMING), len(starts) - 1  # the last start is the disordered one
            homes = np.arange(SAMPLE_SIZE) % minima
            self.tuner.prime(first_states(self._point.model, starts, homes, random), homes, random)
        return starts

    def fill(self, occupation: Array, first: int, starts: list[Floats]) -> None:
        """Draw the initial occupations of this rank's walkers, from the index `first` on. Every rank calls this."""
        self.subpopulations.begin(len(starts))
        for start in range(0, len(occupation), CHUNK):
            subpopulation, random = (
                self._subpopulation[first + start :][:CHUNK],
                self.random(_FIRST_STATES, first + start),
            )
            occupation[start : start + CHUNK] = first_states(self._point.model, starts, subpopulation, random)

    def _is_tuning(self, step: int) -> bool:
        return self.tuner is not None and self._point.updates_in(step + 1) > step

    def _trial_turn(self, step: int) -> int | None:
        """Return _FIT, _JUDGE or None: what the next review after `step` does with the trial function."""
        point = self._point
        shortest = warmup_range(point.model, point.walk.walkers, point.walk.beta)[0]
        start = (shortest if point.fixed_warmup is None else point.fixed_warmup) // 2
        earlier = len(point.reviews_in(step)) - len(point.reviews_in(start))
        fits, turn = divmod(earlier, _REVIEWS_PER_FIT)
        is_due = 0 <= fits < _MOST_FITS and turn <= _JUDGE
        return turn if self.trial_tuner and is_due and not self.worth.is_lost else None

    def is_needed(self, step: int) -> bool:
        """Return whether the next review after `step` has anything to tune or to compare."""
        return self._is_tuning(step) or self.subpopulations.pull(step) > 0 or self._trial_turn(step) is not None

    def choose_sample(self, step: int) -> tuple[Ints, np.random.Generator]:
        """Return the sorted indices of the walkers that the review at `step` samples, and its random generator."""
        walkers, random = len(self._subpopulation), self.random(_REVIEW, step)
        return np.sort(random.choice(walkers, min(walkers, SAMPLE_SIZE), replace=False)), random

    def review(self, step: int, states: Array) -> Floats:
        """Make the review at `step`, from the occupations of its sample, and return the subpopulations' record."""
        steps, (chosen, random) = step - [0, *self._point.reviews_in(step)][-2], self.choose_sample(step)
        subpopulation = self._subpopulation[chosen]
        if self.tuner and self._is_tuning(step - 1):
            self.tuner.improve(states, subpopulation, steps * self._point.walk.beta, random)
        if self.trial_tuner and (turn := self._trial_turn(step - 1)) is not None:
            (self.trial_tuner.fit if turn == _FIT else self.trial_tuner.judge)(states, subpopulation)
            self.worth.judge(self.trial_tuner.hop_rate(states))
        return self.subpopulations.review(step, steps, states, subpopulation)
