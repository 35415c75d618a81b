"""This module defines what a Monte Carlo solver hands to the analysis: series by chain and by projection time.

A solver knows how its records turn into unbiased sums. The analysis makes all choices from them, and finds all errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic
from gnmc.observables.kinds import Need
from gnmc.physics.moments import Columns
from gnmc.spec.settings import Point
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import ROUNDING


@dataclass(frozen=True)
class Monitors:
    """Monitors are the quantities by which one replica's equilibration and autocorrelation time are judged."""

    values: Floats  # [block, chain, quantity]
    variances: Floats  # [quantity]: the variance of one step. Only those above zero get an autocorrelation time.
    block_steps: int


@dataclass(frozen=True)
class Memory:
    """A memory holds the autocovariances ⟨O(τ) O(0)⟩ − ⟨O⟩² of some quantities, at rising imaginary times τ."""

    lags: Floats
    covariances: Floats  # [lag, quantity]
    errors: Floats
    ignored: Sequence[int] = ()  # quantities that differ between states which a symmetry relates


@dataclass(frozen=True, kw_only=True)
class Projections:
    """These are the rising projection times of a measurement, with the amount of data at each."""

    times: Floats
    shortest: float = 0.0  # no reading is taken at an earlier time
    longest: float = np.inf  # an upper limit from theory on any mode's relaxation time
    weight_shares: Floats | None = None  # [time]: (Σw)² / (N Σw²) of any weights
    ancestors: Floats | None = None  # [time]: the effective number of walkers that have left descendants
    width: float = 1.0  # the number of independent samples in one reading of one chain
    span: float = 0.0  # any imaginary time over which each sample is averaged, which makes it worth several
    spacing: float = 1.0  # the fewest steps between independent readings


@dataclass(frozen=True, kw_only=True)
class Projected(Projections):
    """These are the means of some columns at rising projection times. Their limit at long times is the true value."""

    means: Fluctuating  # [time, column]
    block_steps: float
    ranges: Floats | float = 0.0  # by column: how far a rare event changes a sample. Moments need none.
    usual: float = np.inf  # later times are noisier, and are used only if a slow mode calls for them
    # These are the imaginary times of a correlator's columns.
    lags: Floats = field(default_factory=lambda: np.zeros(0))
    fitted_lags: Sequence[int] = ()  # the indices of the lags from which levels are read
    momenta: Sequence[float] = ()  # of any propagators from which a mass is read, counted from the Fermi point

    def until(self, count: int) -> "Projected":
        """Return a copy with only the first `count` times."""
        return replace(self, times=self.times[:count], means=self.means[:count])


@dataclass(frozen=True, kw_only=True)
class StoredStates(Projections):
    """These are the occupations at rising projection times, which are read from the files only when they are needed.

    `read` gives, for each chain, the packed states by [reading, time, state, word] and the weights by [reading, time].
    """

    read: Callable[[], Sequence[tuple[Floats, Floats]]]
    reading_steps: int


class Sampled(ABC):
    """This class gives the measurements of some replicas that have the same settings, and so can be pooled.

    It holds either one replica with any number of Markov chains, or several replicas that are one chain each.
    """

    point: Point
    columns = Columns()  # the layout of the moments

    @property
    @abstractmethod
    def steps(self) -> Sequence[int]:
        """The steps that count in each replica, summed over its chains."""

    @abstractmethod
    def monitors(self) -> list[Monitors]:
        """Return the monitors of each replica."""

    @abstractmethod
    def without(self, blocks: Sequence[int]) -> "Sampled":
        """Return a copy without the first `blocks[i]` blocks of replica i, counted as in its monitors."""

    @abstractmethod
    def energy(self) -> Projected:
        """Return the total energy. Any second column is another estimator of it, which the analysis blends in."""

    def energy_at(self, window: float) -> Projected | None:
        """Return the energy at one correction window, if the method has such windows."""
        return None

    def uncorrected_energy(self) -> Projected | None:
        """Return the total energy without correcting weights, if the method has any."""
        return None

    def series(self, need: Need, window: float) -> Projected | Diagnostic:
        """Return the columns that serve this need, or a warning that says why there are none yet.

        `window` is the time for which any correcting weights must reach back.
        """
        raise NotImplementedError

    def states(self, window: float) -> StoredStates | Diagnostic:
        """Return the stored occupations, or a warning that says why there are none yet."""
        raise NotImplementedError

    def basis_correlator(self, window: float) -> Projected | None:
        """Return the rows of `physics/matrix_correlator.py` at one projection time, if the run has enough of them."""
        return None

    def wave_memory(self) -> Memory | None:
        """Return the covariances of any quantities that are measured only to show the slowest modes."""
        return None

    def moment_memory(self, window: float) -> Memory | None:
        """Return the covariances of the moments. Further quantities may follow those."""
        return None

    def log_weights(self, window: float) -> Floats:
        """Return the logarithms of any correcting weights of this window, for steps that lie a window apart."""
        return np.zeros(0)

    def no_plateau(self, need: Need | None) -> Diagnostic:
        """Return the warning for columns that still change at their last time. The energy has the need None."""
        raise NotImplementedError

    def doubts(self) -> list[Diagnostic]:
        """Return warnings about the sampler itself. One that names no quantities touches them all."""
        return []

    # What follows is known from the sampler's state, and not from the series.
    dropped_steps = 0  # the steps that were measured, but do not count
    effort = 1.0  # the work of one step, by which replicas with other settings are weighted
    time_spanned = np.inf  # the imaginary time within which two states can be told apart by their energies
    relaxation_time = 0.0  # the relaxation time, in imaginary time, of a mode that is known to exist
    step_time = 0.0  # the imaginary time of a step, if steps follow it
    steps_to_relax = 0.0  # the steps that each chain must make for that mode to relax
    hop_rate = 0.0  # −⟨kinetic energy⟩
    cluster_steps = 0.0  # the steps that moving a bound cluster of all flavours takes, if that is slow
    is_split = False  # chains or walkers that began in different states still differ
    has_rivals = False  # the search for starts has found several states
    energy_spread = 0.0  # the spread of the total energy between starts that still differ
    rounding = ROUNDING  # the relative rounding error of the sampler's arithmetic
    has_kinetic_energy = False  # the moments hold minus the kinetic energy in place of the potential energy

    @property
    def relaxation_steps(self) -> float:
        return self.relaxation_time / self.step_time if self.step_time else 0.0
