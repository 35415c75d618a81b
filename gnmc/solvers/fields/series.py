"""This module hands the series of one replica to the common analysis.

Each replica has found its own projection time, so replicas are not pooled.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gnmc.analysis.sampled import Memory, Monitors, Projected, Sampled
from gnmc.analysis.trace import measured_steps
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, Remedy, raising
from gnmc.observables.kinds import FromColumns, Need
from gnmc.observables.lookup import of_kind
from gnmc.solvers.fields.measurements.probes import MEAN, SQUARED_MEAN, are_varying, covariances
from gnmc.solvers.fields.scales import scales_of
from gnmc.solvers.fields.settings import ENERGY, HOP_RATE, SQUARED_ENERGY, SQUARED_ROUNDING, FieldPoint, FieldTrace
from gnmc.solvers.projection import EqualBins, too_warm
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.controls import controlled
from gnmc.stats.pareto import has_heavy_tail
from gnmc.stats.thresholds import HARMFUL_ROUNDING, SINGLE_PRECISION

_ORDER = 4  # the error of the time step ε is proportional to this power of ε


class SampledFields(Sampled):
    """This class gives a replica's means, with control variates subtracted and the time step's error estimated."""

    point: FieldPoint
    has_kinetic_energy = True
    rounding = SINGLE_PRECISION

    def __init__(self, point: FieldPoint, trace: FieldTrace, first: int = 0) -> None:
        self.point, self.bins = replace(point, stored_plan=trace.task.stored_plan), EqualBins(trace, first)
        self.plan, self.columns = self.point.plan, self.point.plan.columns
        self.effort = self.time_spanned = float(self.bins.tuning[0] * self.plan.spacing)
        self._strip = self.time_spanned / self.plan.strips
        self.dropped_steps = measured_steps(trace) - self.bins.count * self.bins.length
        self.totals = self._main("totals")
        self.hop_rate = float(self.totals[..., HOP_RATE].mean())

    @property
    def steps(self) -> list[int]:
        return [self.bins.sweeps]

    def _main(self, name: str) -> Floats:
        """Return a series at the main time step, by [bin, chain, ...]."""
        return self.bins.read(name)[:, :, :-1].mean(axis=2)

    @cached_property
    def _probes(self) -> Floats:
        probes = self._main("probes")
        return probes[..., are_varying(probes.mean(axis=(0, 1)))]

    def monitors(self) -> list[Monitors]:
        """Return the energy and the probes."""
        values = np.dstack([self.totals[..., ENERGY], self._probes[:, :, MEAN]])
        squares = np.dstack([self.totals[..., SQUARED_ENERGY], self._probes[:, :, SQUARED_MEAN]]).mean(axis=(0, 1))
        variances = squares - values.mean(axis=(0, 1)) ** 2
        return [Monitors(values, variances * (variances > SINGLE_PRECISION**2 * squares), self.bins.length)]

    def without(self, blocks: Sequence[int]) -> "SampledFields":
        return SampledFields(self.point, self.bins.trace, self.bins.first + blocks[0])

    def _controls(self, name: str, margins: Sequence[int]) -> Floats:
        """Return the control variates of a series that has these margins, by [bin, chain, slot, reading, control]."""
        if name == "poles":
            return self.bins.read("pole_controls")
        return self.bins.read("controls")[:, :, :, np.searchsorted(self.plan.margins, margins)]

    def _extrapolated(self, slots: Floats, controls: Floats) -> Fluctuating:
        """Subtract the control variates from a series by [bin, chain, slot, reading, ...], and return its mean.

        The last slot belongs to the second time step. Its difference from the others gives the error c ε⁴, which is
        subtracted if the plan extrapolates. What may remain of it becomes the mean's `step_bias`.
        """
        plan = self.plan
        if slots.shape[2] < controls.shape[2]:
            controls = np.stack([controls[:, :, :-1].mean(axis=2), controls[:, :, -1]], axis=2)
        for reading in range(slots.shape[3]):
            slots[:, :, :, reading] = controlled(
                slots[:, :, :, reading], controls[:, :, :, reading], slots.shape[2] - 1
            )
        main = slots[:, :, :-1].mean(axis=2)
        shifts = (main - slots[:, :, -1]) / ((plan.second_step / plan.step) ** _ORDER - 1)
        means, share = (main + shifts, plan.rest_of_the_shift) if plan.is_extrapolated else (main, 1.0)
        return replace(Fluctuating.of_chains(means), step_bias=share * shifts.mean(axis=(0, 1)))

    def _projected(self, name: str, margins: Sequence[int], lags: Sequence[float] = ()) -> Projected:
        return Projected(
            times=np.array(margins) * self._strip,
            longest=scales_of(self.point.model).longest_relaxation,
            means=self._extrapolated(self.bins.read(name), self._controls(name, margins)),
            block_steps=self.bins.length,
            span=self.time_spanned,
            lags=np.array(lags, float),
        )

    def energy(self) -> Projected:
        controls = self._controls("totals", self.plan.margins[:1])
        means = self._extrapolated(self.bins.read("totals")[..., None, [ENERGY]], controls)
        return Projected(times=np.array([self.time_spanned]), means=means, block_steps=self.bins.length)

    def wave_memory(self) -> Memory | None:
        if not self._probes.size:
            return None
        found = Fluctuating.of_chains(self._probes).apply(covariances)
        return Memory(np.array([0, *self.plan.probe_lags]) * self._strip, found.mean, found.errors())

    def series(self, need: Need, window: float) -> Projected | Diagnostic:
        plan, times = self.plan, self.point.lags
        if need is Need.MOMENTS and not self.point.needs_moments:
            return Diagnostic("no_measurements", "This run has measured no moments.")
        if need in (Need.MOMENTS, Need.ONE_BODY):
            return self._projected("moments" if need is Need.MOMENTS else "green", plan.margins)
        for one in of_kind(self.point.measure.observables, FromColumns):
            if one.need is need:
                return self._projected(one.name, plan.margins)
        if need is Need.SIGMA_IN_TIME:
            return self._projected("sigmas", plan.path_margins, [plan.spacing * lag for lag in plan.sigma_lags])
        if need is Need.PARTNERS:
            series = self._projected("poles", plan.pole_margins, [plan.spacing * lag for lag in plan.pole_lags])
            return replace(series, momenta=(np.pi / self.point.model.sites, 3 * np.pi / self.point.model.sites))
        series = self._projected(
            "correlators" if need is Need.WAVES_IN_TIME else "propagators", plan.path_margins, times
        )
        return replace(series, fitted_lags=range(len(times)))

    def no_plateau(self, need: Need | None) -> Diagnostic:
        return too_warm(self.time_spanned)

    def doubts(self) -> list[Diagnostic]:
        warnings = []
        if self.totals[..., SQUARED_ROUNDING].mean() > HARMFUL_ROUNDING**2:
            remedy = Remedy("Give a shorter walk.time_step, or use walkers.")
            warnings.append(Diagnostic("rounding", "Single precision is too coarse for this action.", remedy=remedy))
        if self.plan.pole_lags:
            latest = self.bins.read("poles")[:, :, :-1, 0, 0, -1]
            if has_heavy_tail(np.log(np.abs(latest[latest != 0]))):
                cause = "The fermion's propagator rests on a few fields, so its variance may be infinite."
                warnings.append(Diagnostic("heavy_tail", cause, ("fermion_mass",), raising(STEPS)))
        return warnings
