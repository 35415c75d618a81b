"""When a walk samples its moments, and for how long it projects them. Stored runs rest on these values."""

import functools
from dataclasses import asdict, dataclass

from gnmc.physics.model import Model
from gnmc.physics.moments import Columns, farthest
from gnmc.physics.observables import Observable, columns_for, needs_moments

_SAMPLE_TIME = 0.5
_PROJECTIONS = (0, 1, 2, 3, 4, 6, 8, 12)
_SEPARATIONS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48)
_TIERS = 9


@dataclass(frozen=True)
class ForwardPlan(Columns):
    """A row of results has the moments, then σ(t)σ(t − τ) for each separation τ, then the effective number of
    ancestors."""

    sample_steps: int  # steps between samples
    epoch_samples: int  # samples that are averaged into one epoch
    projections: tuple[int, ...]  # epochs for which an epoch's samples are carried along before they are read
    separations: tuple[int, ...]  # in samples
    tiers: int = 0  # for slow modes: tier k averages over 2^(k+1) epochs, and carries that along for twice as long
    green_distances: int = 0  # from 1
    green_rings: int = 1  # 2 if the Green function is also measured with a sign that tells the flavours' rings apart

    @property
    def epoch_steps(self) -> int:
        return self.sample_steps * self.epoch_samples

    @property
    def detour_steps(self) -> int:
        """The length of a detour for the Green function, and the time from one to the next."""
        return self.projections[-1] * self.epoch_steps

    @property
    def columns(self) -> int:
        return self.moments + len(self.separations) + 1

    @property
    def green_columns(self) -> int:
        return self.green_rings * self.green_distances

    @property
    def detour_shape(self) -> tuple[int, int]:
        """Of a detour's record, which `gnmc/walk/detour.py` describes."""
        return len(self.projections) + 2, self.green_columns + 2


@functools.lru_cache(maxsize=64)
def plan_forward_walking(model: Model, observables: tuple[Observable, ...], beta: float) -> ForwardPlan | None:
    if not needs_moments(observables):
        return None
    beta /= model.time_unit
    sample_steps = max(1, round(_SAMPLE_TIME / beta))
    epoch_time = max(2.0, model.sites / 12)  # the slowest modes relax in a time that grows like L
    return ForwardPlan(
        sample_steps,
        max(1, round(epoch_time / (sample_steps * beta))),
        _PROJECTIONS,
        _SEPARATIONS if "chiral_gap" in observables else (),
        _TIERS,
        farthest(model) * ("green_function" in observables),
        2 if "green_function" in observables and model.has_both_rings else 1,
        **asdict(columns_for(model, observables)),
    )
