"""What a Monte Carlo solver hands to the analysis: series of measurements, by chain and by projection time.

A solver knows how its records turn into unbiased sums. It makes no choice from them, and gives them no errors.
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
    """Quantities that show whether the chains of one replica have forgotten their starts, and how fast they change."""

    values: Floats  # [block, chain, quantity]
    variances: Floats  # [quantity]: of a single step. The analysis finds the autocorrelation time of those above zero.
    block_steps: int


@dataclass(frozen=True)
class Memory:
    """The covariances of some quantities with themselves, at rising distances in imaginary time."""

    lags: Floats
    covariances: Floats  # [lag, quantity]
    errors: Floats
    ignored: Sequence[int] = ()  # quantities that differ between states which a symmetry relates


@dataclass(frozen=True, kw_only=True)
class Projections:
    """The rising times for which something was projected, and how much data each has."""

    times: Floats
    shortest: float = 0.0  # no earlier time will do
    longest: float = np.inf  # theory may say that no mode takes more time than this to relax
    weight_shares: Floats | None = None  # [time]: (Σw)² / (N Σw²) of any weights
    ancestors: Floats | None = None  # [time]: the effective number of walkers that have left descendants
    width: float = 1.0  # independent samples in one reading of one chain
    span: float = 0.0  # any imaginary time over which each of those is averaged, which makes it worth several
    spacing: float = 1.0  # the fewest steps between independent readings


@dataclass(frozen=True, kw_only=True)
class Projected(Projections):
    """The means of some columns at those times. Their limit at long times is the true value."""

    means: Fluctuating  # [time, column]
    block_steps: float
    ranges: Floats | float = 0.0  # by column: how far a rare event changes a sample. Moments need none.
    usual: float = np.inf  # later times are noisier, and are used only if a slow mode calls for them
    lags: Floats = field(default_factory=lambda: np.zeros(0))  # of a correlator's columns, in imaginary time
    fitted_lags: Sequence[int] = ()  # the indices of those from which levels are read
    momenta: Sequence[float] = ()  # of any propagators from which a mass is read, counted from the Fermi point

    def until(self, count: int) -> "Projected":
        """Return it with the first `count` times."""
        return replace(self, times=self.times[:count], means=self.means[:count])


@dataclass(frozen=True, kw_only=True)
class StoredStates(Projections):
    """Occupations at those times, which are read from the files only when they are needed.

    `read` gives, for each chain, the packed states by [reading, time, state, word] and the weights by [reading, time].
    """

    read: Callable[[], Sequence[tuple[Floats, Floats]]]
    reading_steps: int


class Sampled(ABC):
    """The measurements of some replicas that have the same settings, and so can be pooled.

    It is either one replica with any number of chains, or several replicas that are one chain each.
    """

    point: Point
    columns = Columns()  # of the moments

    @property
    @abstractmethod
    def steps(self) -> Sequence[int]:
        """The steps that count in each replica, summed over its chains."""

    @abstractmethod
    def monitors(self) -> list[Monitors]:
        """Return those of each replica."""

    @abstractmethod
    def without(self, blocks: Sequence[int]) -> "Sampled":
        """Return it without so many first blocks of each replica's monitors."""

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
    dropped_steps = 0  # that were measured, and do not count
    effort = 1.0  # of one step, by which replicas with other settings are weighted
    time_spanned = np.inf  # the imaginary time within which two states can be told apart by their energies
    relaxation_time = 0.0  # in imaginary time, of a mode that is known to exist
    step_time = 0.0  # the imaginary time of a step, if steps follow it
    steps_to_relax = 0.0  # that each chain must make for that mode
    hop_rate = 0.0  # −⟨kinetic energy⟩
    cluster_steps = 0.0  # that the sampler needs to move a bound cluster of all flavours, if that is slow
    is_split = False  # chains or walkers that began in different states still differ
    has_rivals = False  # the search for starts has found several states
    energy_spread = 0.0  # of the total energy, between starts that still differ
    rounding = ROUNDING  # relative, of its arithmetic
    has_kinetic_energy = False  # in the moments, with its sign reversed, in place of the potential energy

    @property
    def relaxation_steps(self) -> float:
        return self.relaxation_time / self.step_time if self.step_time else 0.0
