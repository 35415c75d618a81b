"""What a solver is given to analyse, what it finds, and all that is then known about one point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.diagnostic import ENERGIES, Diagnostic
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.physics.arrays import EstimateArray, Quantities
from gnmc.physics.series import is_array_only
from gnmc.spec.settings import Point
from gnmc.spec.tasks import Task

_Point = TypeVar("_Point", bound=Point, covariant=True)


class Trace(Protocol[_Point]):
    """What one task has recorded."""

    attributes: Mapping[str, Any]
    steps: int  # warm-up included
    hops: int

    @property
    def task(self) -> Task[_Point]: ...

    def read(self, name: str, start: int, stop: int, stride: int = 1) -> Floats: ...


def measured_steps(trace: Trace) -> int:
    """Each replica may have a warm-up of its own."""
    return max(trace.steps - trace.task.point.walk.warmup, 0)


def run_name(traces: Sequence[Trace]) -> str:
    return " ".join(trace.task.stream[:16] for trace in traces)


def from_run(estimate: Estimate, run: str) -> Estimate:
    return estimate.sharing({(run, source): part for source, part in estimate.shared.items()})


@dataclass(frozen=True)
class Analysis:
    """Of the replicas of one model."""

    energy: Estimate | None  # per flavour
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    uncorrected_energy: Estimate | None = None
    parameters: dict[str, Estimate] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)  # for the JSON
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)  # for the terminal: a row by title
    details: Any = None  # the solver's own, of the energy
    observable_details: Any = None
    effective_masses: dict[str, Any] = field(default_factory=dict)  # of the dispersions, by value
    snapshots: Any = None  # a `Snapshots`, if there are any


class _AnalysedEnergy(Estimate):
    """Scripts may read a result's analysis through its energy, as in `result.energy.variance`."""

    def __init__(self, total: Estimate, analysis: Any) -> None:
        vars(self).update(vars(total), _analysis=analysis)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as when it is copied or pickled
            raise AttributeError(name)
        return getattr(self._analysis, name)

    def __repr__(self) -> str:
        return repr(Estimate(self.value, self.error))


@dataclass(frozen=True)
class Result(Quantities):
    """With its replicas and partners merged."""

    point: Any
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

    model = property(lambda self: self.point.model)
    method = property(lambda self: self.point.method)
    guide = property(lambda self: getattr(self.point, "guide", None))
    walk = property(lambda self: self.point.walk)
    uncorrected_energy_per_flavor = property(lambda self: self.own.uncorrected_energy)
    parameters = property(lambda self: self.own.parameters)
    diagnostics = property(lambda self: self.own.diagnostics)
    analysis = property(lambda self: self.own.details)
    forward = property(lambda self: self.own.observable_details)
    times = property(lambda self: self.point.measure.times)
    warnings = property(lambda self: list(map(str, self.warning_details)))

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

    @property
    def _snapshots(self) -> Any:
        if not self.own.snapshots:
            is_asked = "snapshots" in self.point.measure.observables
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

    @property
    def energy(self) -> Estimate | None:
        total = super().energy
        return total and _AnalysedEnergy(total, self.analysis)
