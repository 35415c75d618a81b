"""When a walk samples its moments, and for how long it projects them."""

import functools
from dataclasses import asdict, dataclass

from gnmc.observables.kinds import Need
from gnmc.observables.lookup import columns_for, needs_of, needs_the_state
from gnmc.physics.model import Model
from gnmc.physics.moments import Columns
from gnmc.physics.symmetries import flavor_orbits

_SAMPLE_TIME = 0.5
_PROJECTIONS = (0, 1, 2, 3, 4, 6, 8, 12)
_SEPARATIONS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48)
_LEVELS = 9


@dataclass(frozen=True)
class ForwardPlan(Columns):
    """A row of results has the moments, then σ(t)σ(t − τ) for each separation τ, then the effective number of
    ancestors."""

    sample_steps: int  # steps between samples
    bin_samples: int  # samples that are averaged into one bin
    projections: tuple[int, ...]  # bins for which a bin's samples are carried along before they are read
    separations: tuple[int, ...]  # in samples
    levels: int = 0  # for slow modes: level k averages over 2^(k+1) bins, and carries that along for twice as long
    green_distances: int = 0  # from 1
    green_rings: int = 1  # 2 if the Green function is also measured with a sign that tells the flavours' rings apart
    green_orbits: int = 0  # the sets of equal flavours whose own Green functions follow those

    @property
    def bin_steps(self) -> int:
        return self.sample_steps * self.bin_samples

    @property
    def side_walk_steps(self) -> int:
        """The length of a side walk for the Green function, and the time from one to the next."""
        return self.projections[-1] * self.bin_steps

    def window_steps(self, steps: float) -> int:
        """Of the correction before a sample, for an energy that needs that many."""
        return max(round(steps), 2 * self.bin_steps)

    @property
    def columns(self) -> int:
        return self.moments + len(self.separations) + 1

    @property
    def green_columns(self) -> int:
        return (self.green_rings + self.green_orbits) * self.green_distances

    @property
    def side_walk_shape(self) -> tuple[int, int]:
        """Return the shape of a side walk's record, which `gnmc/solvers/walkers/population/side_walk.py` describes."""
        return len(self.projections) + 2, self.green_columns + 2


@functools.lru_cache(maxsize=64)
def plan_forward_walking(model: Model, observables: tuple[str, ...], beta: float) -> ForwardPlan | None:
    if not needs_the_state(observables):
        return None
    beta /= model.time_unit
    sample_steps = max(1, round(_SAMPLE_TIME / beta))
    bin_time = max(2.0, model.sites / 12)  # the slowest modes relax in a time that grows like L
    bin_samples = max(1, round(bin_time / (sample_steps * beta)))
    orbits = int(flavor_orbits(model).max() + 1) if Need.FLAVOR_ONE_BODY in needs_of(observables) else 0
    has_green = orbits > 0 or Need.ONE_BODY in needs_of(observables)
    green = model.farthest if has_green else 0, 2 if has_green and model.has_both_rings else 1, orbits
    separations, columns = (
        _SEPARATIONS if Need.SIGMA_IN_TIME in needs_of(observables) else (),
        asdict(columns_for(model, observables)),
    )
    return ForwardPlan(sample_steps, bin_samples, _PROJECTIONS, separations, _LEVELS, *green, **columns)
