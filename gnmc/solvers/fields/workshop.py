"""A workshop holds the arrays that one thread needs to move and measure a field. Markov chains use it in turn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.errors import Stopped
from gnmc.observables.kinds import FromColumns, Need
from gnmc.observables.lookup import of_kind
from gnmc.solvers.fields.action import Action, Field
from gnmc.solvers.fields.determinant import Determinant, trial_state
from gnmc.solvers.fields.measurements.controls import Shells, Walls
from gnmc.solvers.fields.measurements.equal_time import EqualTime, Local, local_values
from gnmc.solvers.fields.measurements.in_time import InTime, Poles
from gnmc.solvers.fields.measurements.probes import Probes
from gnmc.solvers.fields.measurements.slices import Slices, window_weights
from gnmc.solvers.fields.plan import Species, species_of
from gnmc.solvers.fields.scales import scales_of
from gnmc.solvers.fields.settings import ENERGY, HOP_RATE, SQUARED_ENERGY, TOTALS, FieldPoint
from gnmc.solvers.fields.tunnelling import Tunnelling

MAIN, SECOND = range(2)  # the two time steps


class Workshop:
    """A workshop holds the actions, the determinants and the measurements for one projection time.

    There are two sets of determinants. `quick` has blocks as long as precision allows, and serves within a trajectory.
    `measured` has blocks of at most one slice, since measurements need the states on every slice.
    """

    def __init__(self, point: FieldPoint, slices: int, block_units: int, interrupt: Ints) -> None:
        self.point, self.slices, self.interrupt = point, slices, interrupt
        model, plan = point.model, point.plan
        self.actions = [Action(model, step, plan.kicks(step, slices)) for step in (plan.step, plan.second_step)]
        self.tunnelling = Tunnelling(model, species_of(model)[0].seam) if scales_of(model).tunnels else None
        # The tunnelling move needs a trial state with the move's symmetry, so the potential is then left out.
        self._trial_potential = model.site_energies * (self.tunnelling is None)
        self._units = min(block_units, plan.slice_units)
        self.measured = self._determinants(species_of(model), self._units)
        self.quick = self.measured if block_units == self._units else self._determinants(species_of(model), block_units)
        self._probes = Probes(model, plan, slices)

    def _determinants(self, species: Sequence[Species], units: int, sign: int = 1) -> list[Determinant]:
        blocks = self.slices * self.point.plan.slice_units // units
        kicks = max(action.shape[0] for action in self.actions) // blocks
        return [Determinant(one, trial_state(one, sign * self._trial_potential), blocks, kicks) for one in species]

    def field(self, which: int, modes: Array, is_measured: bool = True) -> Field:
        """Evaluate the action at the time step `which`. If `is_measured`, the states stay in `self.measured`."""
        if self.interrupt[0]:
            raise Stopped
        return self.actions[which](modes, self.measured if is_measured else self.quick)

    def rounding(self, field: Field, random: np.random.Generator, is_measured: bool = True) -> float:
        """Estimate the rounding error of a field's action at the main time step, in one of the sets of determinants."""
        self.field(MAIN, field.modes, is_measured)
        determinants, steps = self.measured if is_measured else self.quick, self.actions[MAIN].steps
        return sum(one.rounding(steps, int(random.integers(one.blocks))) for one in determinants)

    def _on_slices(self, which: int, determinants: Sequence[Determinant], sign: int = 1) -> list[Slices]:
        plan, blocks = self.point.plan, self.point.plan.slice_units // self._units
        growth = blocks * self.actions[which].log_scale(blocks * self.slices)
        growth -= sign * plan.spacing * self.point.model.site_energies.mean()
        for one in determinants:
            one.normalise()
        return [Slices(one, blocks, growth) for one in determinants]

    def watch(self, which: int) -> dict[str, Floats]:
        """Return the energy and the probes of the field whose states are in `self.measured`."""
        return self._watched(local_values(self.point.model, self._on_slices(which, self.measured)))

    def _watched(self, local: Local) -> dict[str, Floats]:
        totals = np.zeros(len(TOTALS))
        totals[ENERGY] = local.energy.mean()  # H commutes with the projection, so all slices can be used
        totals[SQUARED_ENERGY] = totals[ENERGY] ** 2
        totals[HOP_RATE] = local.hop_rates[self.slices // 4 : -(self.slices // 4)].sum(axis=1).mean()
        return {"totals": totals, "probes": self._probes(local)}

    @cached_property
    def _holes(self) -> list[Determinant]:
        """The determinants after the particle-hole transformation c_n → (−1)ⁿ c†_n, which reverses the field."""
        sites = self.point.model.sites
        holes = [
            replace(one, particles=sites - one.particles, seam=one.seam * (-1) ** sites)
            for one in species_of(self.point.model)
        ]
        return self._determinants(holes, self._units, -1)

    @cached_property
    def _shells(self) -> list[Shells]:
        """The control variates from bands of Fourier modes, for each time step.

        Their weights in time rise around each margin, over the time in which the fermions respond to the field.
        """
        plan, time = self.point.plan, self.slices * self.point.plan.spacing
        ramp = min(2 / plan.strips, 1.5 / (scales_of(self.point.model).lowest_energy * time))
        starts = np.array(plan.margins[: None if self.point.needs_moments else 1]) / plan.strips - ramp / 2
        return [Shells(self.point.model, action.shape[0], time, starts, ramp) for action in self.actions]

    @cached_property
    def _walls(self) -> list[Walls]:
        plan, time = self.point.plan, self.slices * self.point.plan.spacing
        starts, ramp = np.array(plan.pole_margins) / plan.strips, plan.pole_lags[-1] / self.slices / 2
        return [Walls(self.point.model, action.shape[0], time, starts, ramp) for action in self.actions]

    @cached_property
    def _in_time(self) -> InTime:
        return InTime(self.point, self.slices)

    @cached_property
    def _poles(self) -> Poles:
        return Poles(self.point.model, self.point.plan, self.slices)

    def measure(self, which: int, field: Field) -> dict[str, Floats]:
        """Return the row of each series for this field, whose states must be in `self.measured`."""
        point, plan, species = self.point, self.point.plan, self._on_slices(which, self.measured)
        local = local_values(point.model, species)
        found = self._watched(local)
        found["controls"] = self._shells[which](field)
        if point.needs_moments:
            weights = window_weights(np.arange(self.slices + 1), self.slices, plan.margins, plan.strips)
            means = EqualTime(point.model, species, local, weights)
            found["moments"] = means.moments(plan.columns, "binder" in point.measure.observables)
            found |= {"green": means.green()} if Need.ONE_BODY in point.measure.needs else {}
            found |= {one.name: means.columns(one.need) for one in of_kind(point.measure.observables, FromColumns)}
        if plan.pole_lags:
            found |= {"poles": self._poles(species[0]), "pole_controls": self._walls[which](field)}
        if point.needs_holes:
            self.actions[which].propagate(-self.actions[which].on_sites(field.modes), self._holes)
            found |= self._in_time(species, self._on_slices(which, self._holes, -1), local)
        return found
