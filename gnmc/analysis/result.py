"""This module defines the `Analysis` that a solver returns, and the `Result` that a user gets for one point."""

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
    """This is the outcome of comparing a Monte Carlo result with a deterministic method.

    Attributes
    ----------
    method : str
        The name of the deterministic method.
    energy : Estimate
        That method's total energy.
    largest_pull : float
        The largest distance between the two methods' values, in their combined errors.
    replaced : tuple of str
        The quantities for which the result reports that method's values.
    """

    method: str
    energy: Estimate
    largest_pull: float
    replaced: tuple[str, ...]


@dataclass(frozen=True)
class Analysis:
    """An analysis holds what a solver finds in the replicas of one model.

    A solver may extend it with its own details.
    """

    energy: Estimate | None  # per flavour
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    uncorrected_energy: Estimate | None = None
    parameters: dict[str, Estimate] = field(default_factory=dict)
    diagnostics: Mapping[str, float | None] = field(default_factory=dict)  # for the JSON
    # These are for the terminal. Each title maps to this point's row of that table.
    tables: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    effective_masses: dict[str, EffectiveMass] = field(default_factory=dict)  # of the dispersions, by value
    snapshots: Snapshots | None = None
    state: Callable[[], object] | None = None  # loads the ground state
    cross_check: CrossCheck | None = None


class Budgeted(Quantities):
    """This base class gives a result the parts of its errors, and its upper limits."""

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
    """A result holds all that is known about one point, by any solver, with its replicas and partners merged.

    A point is one model with one choice of settings. Its partners are the models whose energies its gaps need.

    Attributes
    ----------
    point : Point
        The model and the settings.
    energy_per_flavor, energy, energy_per_site : Estimate or None
        The energy per flavour, in total, and per site. They are None until enough steps have been measured, or if the
        energy is unresolved.
    estimates : dict of str to Estimate
        Every value of the observables, by name.
    observables : dict of str to Estimate
        The same, without the values that are given only in `arrays`.
    arrays : dict of str to EstimateArray
        The observables that have several values, with their axes. `array(name)` returns one of them.
    hops : int
        The number of hops that walkers or world lines have counted, in all of the point's files.
    cpu_seconds : float
        The CPU time of all replicas and partners.
    complete : bool
        Whether all replicas and partners have finished.
    warning_details : list of Diagnostic
        The reasons why some values are missing, or may be wrong by more than their errors.
    notes : list of Diagnostic
        Explanations of values that are sound, such as why one is only an upper limit.
    measured_steps : int
        The steps after the warm-up, summed over the replicas, without the partners.
    progress : float
        An estimate of the fraction of the work that is done, from 0 to 1.
    own : Analysis
        What the solver alone has found, without the partners and before any cross-check.
    recordings : sequence of Trace
        The recorded series of the model's own replicas.
    cross_check : CrossCheck or None
        The outcome of the comparison with a deterministic method, if one was made.
    unresolved : tuple of str
        The quantities that have no value, for a reason that a warning gives.
    """

    point: Point
    energy_per_flavor: Estimate | None
    estimates: dict[str, Estimate]
    hops: int
    cpu_seconds: float
    complete: bool
    warning_details: list[Diagnostic]
    notes: list[Diagnostic]
    measured_steps: int
    progress: float
    own: Analysis = field(repr=False, compare=False)
    recordings: Sequence[Trace] = field(repr=False, compare=False)
    cross_check: CrossCheck | None = None
    unresolved: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self.point.model

    @property
    def method(self) -> str:
        """The name of the solver's method, such as "walkers"."""
        return self.point.method

    @property
    def guide(self) -> Any:
        """The walkers' guide, or None. Its type belongs to that solver."""
        return getattr(self.point, "guide", None)

    @property
    def walk(self) -> Walk:
        """The settings from the spec's table `[walk]`."""
        return self.point.walk

    @property
    def uncorrected_energy_per_flavor(self) -> Estimate | None:
        """The walkers' energy per flavour before their population bias is removed, or None for other methods."""
        return self.own.uncorrected_energy

    @property
    def parameters(self) -> dict[str, Estimate]:
        """The parameters of the walkers' guide, by name. Other methods have none."""
        return self.own.parameters

    @property
    def diagnostics(self) -> Mapping[str, float | None]:
        """The solver's own figures about the run, such as its autocorrelation time, by name."""
        return self.own.diagnostics

    @property
    def times(self) -> tuple[float, ...]:
        """The imaginary times of any correlators."""
        return self.point.measure.times

    @property
    def warnings(self) -> list[str]:
        """The text of each warning."""
        return list(map(str, self.warning_details))

    @cached_property
    def state(self) -> Any:
        """The ground state: a `StateVector` from diagonalization, or a `MatrixProductState` from DMRG.

        Raises
        ------
        InputError
            If the method gives no state, the model has a temperature, or the point is not solved yet.
        """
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
        """Stored occupations by [sample, flavour, site]. With `snapshot_weights`, they follow the true distribution.

        Raises
        ------
        InputError
            If the run has stored no snapshots.
        """
        return self._snapshots.states

    @property
    def snapshot_weights(self) -> Floats:
        """The weight of each snapshot. Their mean is 1."""
        return self._snapshots.weights

    def expect(self, function: Callable[[Array], Any]) -> Any:
        """Return the mean of any function of the occupations over the snapshots, with its error.

        Parameters
        ----------
        function : callable
            It takes occupations by [sample, flavour, site], and returns a real number or an array for each sample.

        Returns
        -------
        Estimate or EstimateArray
            The mean, in the shape of the function's value for one sample.

        Raises
        ------
        InputError
            If the run has no snapshots, or the function does not give finite, real values for each sample.
        """
        found, run = self._snapshots.expect(function), run_name(self.recordings)
        estimates = np.reshape([one.from_run(run) for one in found.flat], found.shape)
        axes = {f"axis_{axis}": np.arange(length) for axis, length in enumerate(found.shape)}
        return EstimateArray(axes, estimates) if axes else estimates.item()
