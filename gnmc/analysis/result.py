"""What a solver is given to analyse, what it finds, and all that is then known about one point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gnmc.analysis.gap import EffectiveMass
from gnmc.analysis.snapshots import Snapshots
from gnmc.analysis.trace import Trace, run_name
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
class CrossCheck:
    """The outcome of holding a Monte Carlo result against a deterministic method."""

    method: str
    energy: Estimate  # that method's total energy
    largest_pull: float  # the largest distance between the two methods' values, in their combined errors
    replaced: tuple[str, ...]  # the quantities that are reported from that method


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
    cross_check: CrossCheck | None = None


class Budgeted(Quantities):
    """The parts of a result's errors, and its upper limits."""

    estimates: dict[str, Estimate]

    @property
    def _all_estimates(self) -> dict[str, Estimate]:
        return {name: energy for name in ENERGIES if (energy := getattr(self, name, None))} | self.estimates

    @property
    def bounds(self) -> dict[str, float]:
        """The part of each quantity's error that is not noise. An array without flat names gives its largest."""
        bounds: dict[str, float] = {}
        for name, estimate in self._all_estimates.items():
            if bound := estimate.bound:
                name = stem(name) if is_array_only(name) else name
                bounds[name] = max(bounds.get(name, 0), bound)
        return bounds

    @property
    def budget(self) -> dict[str, dict[str, Any]]:
        """The parts of each quantity's error, by source. An array without flat names has an array for each source."""
        estimates = self._all_estimates
        budget: dict[str, dict[str, Any]] = {
            key: one.budget for key, one in estimates.items() if not is_array_only(key)
        }
        for name in dict.fromkeys(stem(key) for key in estimates if is_array_only(key)):
            budget[name] = self.array(name).budget
        return budget

    @property
    def upper_limits(self) -> dict[str, float]:
        """The limits on the quantities that are known only from above. Each value of an array has its own name."""
        return {name: one.upper_limit for name, one in self.estimates.items() if one.upper_limit is not None}


@dataclass(frozen=True)
class Result(Budgeted):
    """All that is known about one point, by any solver, with its replicas and partners merged."""

    point: Point
    energy_per_flavor: Estimate | None  # None until two steps have been measured, or if it is unresolved
    estimates: dict[str, Estimate]
    hops: int
    cpu_seconds: float
    complete: bool
    warning_details: list[Diagnostic]
    notes: list[Diagnostic]
    measured_steps: int
    progress: float  # from 0 to 1
    own: Analysis = field(repr=False, compare=False)  # by the solver alone, and without the partners
    recordings: Sequence[Trace] = field(repr=False, compare=False)
    cross_check: CrossCheck | None = None
    unresolved: tuple[str, ...] = ()  # the quantities that have no value, for a reason that a warning gives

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
        estimates = np.reshape([one.from_run(run) for one in found.flat], found.shape)
        axes = {f"axis_{axis}": np.arange(length) for axis, length in enumerate(found.shape)}
        return EstimateArray(axes, estimates) if axes else estimates.item()
