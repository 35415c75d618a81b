"""This module sets a run's grid in imaginary time, and all other constants on which the meaning of its series rests.

A *unit* is the time of two kicks at the longer of the two time steps. A *block* is the time after which the orbitals
are recombined. Measurements are made on *slices*, whose distance in units is a power of two. The projection time
consists of 32 *strips*, each a whole number of slices.
"""

import math
from collections import Counter
from dataclasses import dataclass

from gnmc.observables.kinds import Need
from gnmc.observables.lookup import columns_for
from gnmc.physics.correlators import common_step
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.moments import Columns
from gnmc.solvers.fields.scales import scales_of
from gnmc.spec.settings import Measure

STRIPS = 32
MARGINS = (1, 2, 3, 4, 6, 8, 12)  # the strips that each reading leaves out at either end of the projection
PATH_MARGINS, POLE_MARGINS = (2, 4, 8), MARGINS[:-1]  # the margins for correlators, and for the pole mass
PROBE_LAGS = (2, 8)  # the separations, in strips, at which the probes' covariances are measured
# A round has this many steps. Each step makes a trajectory at the main time step, and the last one also makes one at
# the second time step.
ROUND = 4
LONGEST_STEP = 1.0

_STEP_TIMES_RATE = 0.55
# Between these numbers of flavours the noise falls as 1/Nf. So ε falls as Nf^(−1/4), to keep its error in step.
_FEW_FLAVORS, _MANY_FLAVORS = 4, 256
# The extrapolation in ε⁴ adds this fraction of its correction to the error. docs/fields.md has the measurement.
_REST_OF_THE_SHIFT = 0.5
# Within a block the orbitals' norms move apart by at most e^8.5, which leaves three digits of single precision.
_BLOCK_TIMES_RATE = 8.5
_SLICE_TIMES_ENERGY = 0.5
_TIME_TIMES_ENERGY, _TIME_TIMES_ENERGY_WITHOUT_A_GAP = 28.0, 12.0
# The field has at least this many kicks, and kicks × sites. With fewer, Python's overhead would dominate.
_FEWEST_KICKS, _SMALLEST_FIELD = 384, 6000
_POLE_LAGS, _POLE_REACH = 12, 4.8  # the number of lags for the pole mass, and the longest one in units of 1/mass
_SIGMA_LAGS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # in slices


@dataclass(frozen=True)
class Species:
    """A species is a group of flavours with the same number of particles, which share one determinant."""

    particles: int
    flavors: int
    seam: int  # the sign of a hop from the last site to the first, or 0 on an open chain


def species_of(model: GrossNeveu) -> list[Species]:
    """Return the species in the order of `flavor_orbits`, with the fewest particles first."""

    def seam(count: int) -> int:
        return 0 if not model.is_ring else -1 if model.is_antiperiodic_at(count) else 1

    return [Species(count, flavors, seam(count)) for count, flavors in sorted(Counter(model.particles).items())]


@dataclass(frozen=True)
class FieldPlan:
    """A plan holds the time steps and the grid of a run. It is stored with the run."""

    step: float  # the main time step
    second_step: float
    is_extrapolated: bool  # if false, results are those of the main step, and the second only measures their bias
    rest_of_the_shift: float
    slice_units: int
    slices: int  # the number at the start, which the warm-up may double
    margins: tuple[int, ...]
    path_margins: tuple[int, ...]
    pole_margins: tuple[int, ...]
    probe_lags: tuple[int, ...]
    strips: int
    columns: Columns
    pole_lags: tuple[int, ...]  # in slices; none unless the fermion's mass is read from its propagator
    sigma_lags: tuple[int, ...]

    @property
    def unit(self) -> float:
        return 2 * max(self.step, self.second_step)

    @property
    def spacing(self) -> float:
        """The time between slices."""
        return self.unit * self.slice_units

    def kicks(self, step: float, slices: int) -> int:
        """Return the number of kicks in `slices` slices, at the time step `step`."""
        return round(slices * self.spacing / step)


def _power_of_two_below(value: float) -> int:
    return 1 << max(math.floor(math.log2(value) + 1e-9), 0)


def divides(part: float, whole: float) -> bool:
    return math.isclose(round(whole / part) * part, whole, rel_tol=1e-6)


def block_units(model: GrossNeveu, unit: float) -> int:
    """Return the length of a block at the start of a run, in units.

    Rounding errors are harmless as long as the field's fluctuations make them random. So a very weak coupling, which
    hardly changes the kicks, gets the shortest blocks.
    """
    reach = min(_BLOCK_TIMES_RATE, math.log1p(1e5 * model.coupling / math.sqrt(model.flavors)))
    return _power_of_two_below(max(reach / scales_of(model).orbital_rate / unit, 1))


def reads_pole(model: GrossNeveu, measure: Measure) -> bool:
    """Return whether the fermion's mass is asked for, and can be read from the pole of its propagator."""
    return "fermion_mass" in measure.observables and scales_of(model).has_pole


def _steps(model: GrossNeveu, grid: float, given: float | None) -> tuple[float, float]:
    """Return the main and the second time step.

    `grid` is the common step of the correlators' times, or 0 if there are none. It must be a whole number of units.
    `given` is the spec's `time_step`.
    """
    refinement = (min(max(model.flavors, _FEW_FLAVORS), _MANY_FLAVORS) / _FEW_FLAVORS) ** 0.25
    longest = min(_STEP_TIMES_RATE / scales_of(model).highest_rate, LONGEST_STEP / 2)
    if given:  # beyond twice the longest default, the error no longer grows as ε⁴, and would be underestimated
        can_double = given <= longest and divides(4 * given, grid)
        return given, 2 * given if can_double else given / 2
    step = min(float(f"{_STEP_TIMES_RATE / refinement / scales_of(model).highest_rate:.2g}"), LONGEST_STEP / 2)
    step = grid / (4 * math.ceil(grid / (4 * step) - 1e-9)) if grid else step
    return step, 2 * step


def _first_time(model: GrossNeveu, step: float) -> float:
    """Return the projection time with which the warm-up begins."""
    decays = _TIME_TIMES_ENERGY if model.is_half_filled else _TIME_TIMES_ENERGY_WITHOUT_A_GAP
    return max(decays / scales_of(model).lowest_energy, step * max(_FEWEST_KICKS, _SMALLEST_FIELD / model.sites))


def _smooth_number(least: int) -> int:
    """Return the first number from `least` on that has no prime factor above 5, for a fast cosine transform."""
    return next(count for count in range(least, 2 * least + 1) if 30 ** count.bit_length() % count == 0)


def make_plan(model: GrossNeveu, measure: Measure, given_step: float | None, given_time: float | None) -> FieldPlan:
    """Choose the plan of a run. `given_step` and `given_time` are the spec's time step and projection time, if any."""
    scales, grid = scales_of(model), common_step(measure.times) if any(measure.times) else 0.0
    step, second = _steps(model, grid, given_step)
    unit, time = 2 * max(step, second), max(given_time or _first_time(model, step), 4 * max(measure.times, default=0))
    widest = min(_SLICE_TIMES_ENERGY / scales.lowest_energy, time / (1.5 * STRIPS))
    slice_units = min(_power_of_two_below(widest / unit), block_units(model, unit))
    while not divides(slice_units * unit, grid) and slice_units > 1:
        slice_units //= 2
    spacing = slice_units * unit
    slices = STRIPS * _smooth_number(math.ceil(time / (STRIPS * spacing) - 1e-9))

    pole_lags: tuple[int, ...] = ()
    if reads_pole(model, measure):
        stride = max(min(round(_POLE_REACH / scales.mass / spacing / _POLE_LAGS), slices // (4 * _POLE_LAGS)), 1)
        pole_lags = tuple(range(0, min(_POLE_LAGS * stride, slices // 4) + 1, stride))
    return FieldPlan(
        step=step,
        second_step=second,
        is_extrapolated=given_step is None,
        rest_of_the_shift=_REST_OF_THE_SHIFT,
        slice_units=slice_units,
        slices=slices,
        margins=MARGINS,
        path_margins=PATH_MARGINS,
        pole_margins=POLE_MARGINS,
        probe_lags=PROBE_LAGS,
        strips=STRIPS,
        columns=columns_for(model, measure.observables),
        pole_lags=pole_lags,
        sigma_lags=tuple(lag for lag in _SIGMA_LAGS if 4 * lag <= slices and Need.SIGMA_IN_TIME in measure.needs),
    )
