"""Gaps from the decay of a correlator in imaginary time: that of the condensate σ, and that of an added fermion."""

from dataclasses import dataclass, field

import numpy as np

from gnmc.analysis.panel import Curve, Panel
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import NO_REMEDY, STEPS, Diagnostic, Remedy, raising
from gnmc.base.estimate import DECAY, Estimate
from gnmc.physics.model import Model
from gnmc.physics.moments import condensate, fixed_condensate
from gnmc.spec.settings import Point
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.decay import Limit, find_limit
from gnmc.stats.thresholds import ALARM, LEAST_DECAY, LIKELY, REACH, ROUNDING


@dataclass(frozen=True)
class EffectiveMass:
    """−d ln C / dτ between each separation and the next."""

    separations: list[float]
    masses: list[Estimate]
    chosen: int

    @property
    def lowest(self) -> Estimate:
        """The best upper bound on the level."""
        return min(self.masses, key=lambda mass: mass.value + LIKELY * mass.error)

    def panel(self, name: str, gap: Estimate) -> Panel:
        curve = Curve(np.convolve(self.separations, [0.5, 0.5], "valid"), self.masses)
        return Panel(
            r"$\tau$", "effective mass", [curve], (gap, f"{name} {'= ' if gap.upper_limit is None else ''}{gap}")
        )


@dataclass(frozen=True)
class Gap:
    estimate: Estimate | None
    curve: EffectiveMass | None
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)


def resolved_times(correlator: Fluctuating) -> int:
    """Beyond so many, its logarithm is not Gaussian."""
    return int(np.cumprod(correlator.mean > ALARM * correlator.errors()).sum())


def _effective_masses(model: Model, times: Floats, correlator: Fluctuating) -> tuple[EffectiveMass, Estimate, bool]:
    """Return the effective masses, their limit, and whether they reach it."""
    masses = correlator.apply(lambda values: -np.diff(np.log(values)) / np.diff(times))
    shortest = min(2 * model.time_unit, 1 / max(masses.mean[0], 1e-9))
    limit = find_limit(np.convolve(times, [0.5, 0.5], "valid"), masses[:, None], shortest)
    return (
        EffectiveMass(times.tolist(), masses.estimates(), limit.index),
        _with_bias(masses[:, None], limit),
        limit.is_reached,
    )


def level_of(times: Floats, masses: Fluctuating, shortest: float) -> tuple[Estimate, Limit]:
    """Return the level of a decay that soon has only one. A reading is the mean of the masses from one time on."""
    weights = np.triu(np.tile(masses.errors() ** -2, (len(times), 1)))
    readings = masses.apply(lambda row: row @ (weights.T / weights.sum(axis=1)))[:-1, None]
    limit = find_limit(times[:-1], readings, shortest, falls=True)
    return _with_bias(readings, limit), limit


def _with_bias(curve: Fluctuating, limit: Limit) -> Estimate:
    return limit.read(curve)[0].estimate().widened(np.hypot(limit.bias[0], limit.bias_error[0]), DECAY)


def analyse_mass(times: Floats, correlator: Fluctuating, no_plateau: Diagnostic) -> Gap:
    """Return the mass of a particle whose correlator is known at these evenly spaced times."""
    resolved = resolved_times(correlator)
    if 2 * resolved <= len(times):
        cause = "The fermion's correlator is lost in noise before it shows its decay."
        return Gap(None, None, [Diagnostic("gap_lost", cause, remedy=raising(STEPS))])
    times = times[:resolved]
    masses = correlator[:resolved].apply(lambda values: -np.diff(np.log(values)) / np.diff(times))
    mass, limit = level_of(times[:-1], masses, 1 / np.average(masses.mean, weights=masses.errors() ** -2))
    return Gap(
        mass, EffectiveMass(times.tolist(), masses.estimates(), limit.index), [] if limit.is_reached else [no_plateau]
    )


def analyse_gap(point: Point, times: Floats, means: Fluctuating, hop_rate: float, is_projected: bool) -> Gap:
    """Return the chiral gap. `means` has ⟨σ⟩, and then ⟨σ(τ) σ(0)⟩ at each time from 0 on.

    `is_projected` is false if those may not be the ground state's.
    """
    model, cure = point.model, raising(STEPS, point.width_key)
    correlator = means.apply(lambda row: row[..., 1:] - condensate(model, row)[..., None] ** 2)
    resolved = resolved_times(correlator)
    if resolved == 0:
        message = "The correlator of the condensate is lost in noise."
        return Gap(None, None, warnings=[Diagnostic("gap_lost", message, remedy=cure, is_inherent=True)])
    first_moment = 2 * hop_rate / (model.sites * model.flavors) ** 2  # the sum rule: a hop changes σ by 2 / (L Nf)
    if resolved == 1:
        return _limit(first_moment / correlator[0].estimate(), None, "The correlator decays within one sample")

    reaches_the_end, times = resolved == len(times), times[:resolved]
    curve, gap, is_reached = _effective_masses(model, times, correlator[:resolved])
    is_symmetric, lowest = fixed_condensate(model) is not None, curve.lowest
    barely_decays = reaches_the_end and (gap.value < REACH * gap.error or gap.value * times[-1] < LEAST_DECAY)
    if barely_decays and is_symmetric:
        splitting = gap.widened(LEAST_DECAY / times[-1] / REACH, DECAY)
        return _limit(
            splitting, curve, "The run rarely passes between the vacua, whose splitting is too small to resolve"
        )
    if barely_decays or not (is_projected or is_symmetric):
        # A run that lingers in a higher state adds a constant to the correlator, so only its fall is sure.
        fall = (correlator[0] - correlator[resolved - 1]).estimate()
        return _limit(limit_from_fall(first_moment, fall), curve, "The run rarely passes between its states")
    if not model.has_staggered_vacua or model.terms or not is_symmetric or model.hamiltonian.pair[0, 0] > 0:
        return _limit(lowest, curve, "Here σ may barely connect to the lowest level")
    if not (is_projected and is_reached):
        return _limit(lowest, curve, "The effective mass reaches no plateau", cure)
    return Gap(gap, curve)


def limit_from_fall(first_moment: float, fall: Estimate) -> Estimate:
    """Return the mean level among those that make a correlator fall by so much, or more. Its first slope is given."""
    return (
        first_moment / fall
        if fall.value > REACH * fall.error
        else Estimate(first_moment / max(fall.error, ROUNDING), 0)
    )


def _limit(mass: Estimate, curve: EffectiveMass | None, reason: str, cure: Remedy = NO_REMEDY) -> Gap:
    """Return an effective mass as an upper limit, since it is never below the gap."""
    note = Diagnostic("gap_bound", f"{reason}, so the gap is known only as an upper limit.", (), cure, is_inherent=True)
    return Gap(mass.as_upper_limit(REACH), curve, notes=[note])
