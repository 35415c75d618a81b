"""What a solver is given to analyse, what it finds, and all that is then known about one point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gnmc.analysis.gap import EffectiveMass
from gnmc.analysis.snapshots import Snapshots
from gnmc.analysis.trace import Trace, from_run, run_name
from gnmc.base.arrays import Array, Floats
from gnmc.base.diagnostic import ENERGIES, Diagnostic
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.observables.arrays import EstimateArray, Quantities
from gnmc.observables.series import is_array_only
from gnmc.physics.model import Model
from gnmc.spec.settings import Point, Walk


@dataclass(frozen=True)
class Analysis:
    """What a solver finds in the replicas of one model. A solver may derive a class with details of its own."""

    energy: Estimate | None  # per flavour
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    uncorrected_energy: Estimate | None = None
    parameters: dict[str, Estimate] = field(default_factory=dict)
    diagnostics: Mapping[str, float | None] = field(default_factory=dict)  # for the JSON
    tables: Mapping[str, Mapping[str, object]] = field(default_factory=dict)  # for the terminal: a row by title
    effective_masses: dict[str, EffectiveMass] = field(default_factory=dict)  # of the dispersions, by value
    snapshots: Snapshots | None = None
    state: Callable[[], object] | None = None  # loads the ground state


@dataclass(frozen=True)
class Result(Quantities):
    """All that is known about one point, by any solver, with its replicas and partners merged."""

    point: Point
    energy_per_flavor: Estimate | None  # None until two steps have been measured
    estimates: dict[str, Estimate]
    hops: int
    cpu_seconds: float
    complete: bool
    warning_details: list[Diagnostic]
    notes: list[Diagnostic]
    measured_steps: int
    progress: float  # from 0 to 1
    own: Analysis = field(repr=False, compare=False)  # without the partners
    recordings: Sequence[Trace] = field(repr=False, compare=False)

    @property
    def model(self) -> Model:
        return self.point.model

    @property
    def method(self) -> str:
        return self.point.method

    @property
    def guide(self) -> Any:
        """The walkers' guide, or None. Its type belongs to that solver."""
        return getattr(self.point, "guide", None)

    @property
    def walk(self) -> Walk:
        return self.point.walk

    @property
    def uncorrected_energy_per_flavor(self) -> Estimate | None:
        return self.own.uncorrected_energy

    @property
    def parameters(self) -> dict[str, Estimate]:
        return self.own.parameters

    @property
    def diagnostics(self) -> Mapping[str, float | None]:
        return self.own.diagnostics

    @property
    def times(self) -> tuple[float, ...]:
        return self.point.measure.times

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.warning_details))

    @property
    def bounds(self) -> dict[str, float]:
        """By quantity, the part of its error that is a bound on a bias, and not statistical. An array without flat
        names has its largest."""
        bounds: dict[str, float] = {}
        for name, estimate in ({name: getattr(self, name) for name in ENERGIES} | self.estimates).items():
            if estimate and estimate.bound:
                name = stem(name) if is_array_only(name) else name
                bounds[name] = max(bounds.get(name, 0), estimate.bound)
        return bounds

    @cached_property
    def state(self) -> Any:
        """The ground state: from `exact` a vector with its basis, and from DMRG an MPS with the order of its sites."""
        if (state := self.own.state and self.own.state()) is None:
            raise InputError(
                f'{self.point} has no state. Only a solved point of method = "exact" or method = "dmrg" has one.'
            )
        return state

    @property
    def _snapshots(self) -> Snapshots:
        if not self.own.snapshots:
            is_asked = self.point.measure.needs_snapshots
            cure = (
                "Raise walk.steps" if is_asked else 'Add "snapshots" to measure.observables, and run it in a new folder'
            )
            raise InputError(f"{self.point} has no snapshots. {cure}.")
        return self.own.snapshots

    @property
    def snapshots(self) -> Array:
        """Occupations by [sample, flavour, site], drawn from the true distribution if each counts with its weight."""
        return self._snapshots.states

    @property
    def snapshot_weights(self) -> Floats:
        return self._snapshots.weights

    def expect(self, function: Callable[[Array], Any]) -> Any:
        """The mean of a function that takes such occupations to a value, or a row, for each sample. It is an estimate,
        or an array of them."""
        found, run = self._snapshots.expect(function), run_name(self.recordings)
        estimates = np.reshape([from_run(one, run) for one in found.flat], found.shape)
        axes = {f"axis_{axis}": np.arange(length) for axis, length in enumerate(found.shape)}
        return EstimateArray(axes, estimates) if axes else estimates.item()
