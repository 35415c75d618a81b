"""When walkers record their states, and how those paths are read."""

import math
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.observables.kinds import Need
from gnmc.physics.correlators import channels_in, row_length, usual_times
from gnmc.physics.model import Model
from gnmc.physics.packing import packed_length
from gnmc.spec.settings import Measure

_PROJECTIONS = (1, 2, 4, 8)  # in bins
_FEWEST_STEPS, _FEWEST_BINS = 48, 2  # between readings, each of which rebuilds the walkers
_ORIGINS, _PATHS = 8, 64  # of the correlators in a reading
_SNAPSHOTS_PER_STEP = 8


@dataclass(frozen=True)
class PathPlan:
    """Each walker remembers its ancestors' states in a ring. Some time back, that is a path drawn from ψ₀²."""

    sample_steps: int
    bin_samples: int
    reading_bins: int
    channels: tuple[str, ...]
    lags: tuple[int, ...]  # in samples
    snapshots: int  # walkers that give one for each bin
    paths: int  # walkers that give correlators
    state_bytes: int
    fitted_lags: tuple[int, ...]  # those from which dispersions are read
    projections: tuple[int, ...]  # in bins
    origins: int  # at most, of the correlators in a reading

    @property
    def length(self) -> int:
        return (self.projections[-1] + self.reading_bins) * self.bin_samples + max(self.lags, default=0)

    @property
    def reading_steps(self) -> int:
        return self.reading_bins * self.bin_samples * self.sample_steps

    @property
    def filling_steps(self) -> int:
        """After the warm-up, until the first reading's own steps begin."""
        return self.length * self.sample_steps - self.reading_steps

    def ages(self, count: int) -> Ints:
        """[projection, origin]: so many samples, spread evenly over the time since the last reading."""
        span = self.reading_bins * self.bin_samples
        return np.array(self.projections)[:, None] * self.bin_samples + np.arange(count) * span // count

    @property
    def pair_ages(self) -> Ints:
        """[projection, origin, lag]"""
        return self.ages(min(self.origins, self.reading_bins * self.bin_samples))[..., None] + self.lags

    def shapes(self, model: Model) -> dict[str, tuple[int, ...]]:
        return {
            "correlators": (len(self.projections), row_length(model, len(self.channels), len(self.lags))),
            "snapshots": (len(self.projections), self.reading_bins * self.snapshots, packed_length(model)),
        }


def plan_paths(model: Model, measure: Measure, bin_steps: int, walkers: int, beta: float) -> PathPlan | None:
    channels, rate = tuple(channels_in(measure.observables)), measure.snapshots_per_step or _SNAPSHOTS_PER_STEP
    needs_states = measure.needs_snapshots or Need.DENSITY_PAIRS in measure.needs
    if not (channels or needs_states):
        return None
    lags = sorted({round(time / beta) for time in (*measure.times, *usual_times(model))}) if channels else []
    sample_steps = math.gcd(bin_steps, *lags)
    return PathPlan(
        sample_steps,
        bin_steps // sample_steps,
        max(_FEWEST_BINS, -(-_FEWEST_STEPS // bin_steps)),
        channels,
        tuple(lag // sample_steps for lag in lags),
        min(math.ceil(rate * bin_steps), walkers) if needs_states else 0,
        min(_PATHS, walkers) if channels else 0,
        -(-model.flavors * model.sites // 8),
        tuple(sorted({round(time / beta) // sample_steps for time in usual_times(model)})) if channels else (),
        _PROJECTIONS,
        _ORIGINS,
    )
